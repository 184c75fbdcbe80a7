"""Extremely randomized trees (Geurts, Ernst and Wehenkel 2006) that answer with rows of the table.

Each tree gives a row three donors: one from its leaf, and two from the smallest node above it that is not
tiny. Their values are a sample from the row's conditional distribution, of whatever type or shape that is.
"""

from typing import NamedTuple

import numpy as np

from gpms.compiled import allocating_kernel, pasted
from ppl.plugin import Array

# The other values here are judgments. Each tree leaves out a third of the rows or more, and can so be scored
# on them.
TREES, _SHARE, _MAX_ROWS_PER_TREE = 96, 2 / 3, 2000
_MAX_LEAF_ROWS, _MIN_COARSE_ROWS = 2, 10
_TRIED = 24  # splits at each node; chosen from 8 to 32 on TARGETS in benchmarks/accuracy/labels.py
_MASK, _BLOCK = (1 << 31) - 1, 256


class DonorForest(NamedTuple):
    """All the trees' nodes. A leaf's `child` is -1 less its place in `donors`."""

    roots: Array
    feature: Array
    cut: Array  # a threshold, or for labels the key of a random division of them
    child: Array  # the left one, and the right one follows it
    donors: Array  # (leaves, 3)
    is_used: Array  # (rows, trees)
    numbers: int  # the features that come before the labels

    def donors_of(self, features: Array, left_out: Array) -> tuple[Array, Array]:
        """Return each row's fine donors and its coarse ones. A tree grown on its `left_out` gives -1."""
        fine, coarse = (np.empty((len(features), count * TREES), np.int32) for count in (1, 2))
        _descend(
            np.ascontiguousarray(features, np.float32), np.array(left_out, np.int64), *self, fine, coarse
        )
        return fine, coarse


def grow_forest(features: Array, numbers: int, targets: Array) -> tuple[DonorForest, Array]:
    """Grow trees that make the targets, (rows, targets), alike.

    Also return each feature's share of the gain from the splits of large nodes.
    """
    (n, width), rng = features.shape, np.random.default_rng(0)
    size = max(min(int(n * _SHARE), _MAX_ROWS_PER_TREE), 1)
    # Each row sits out the same number of trees, give or take a few.
    orders = np.repeat([rng.permutation(n) for _ in range(TREES // 3)], 3, axis=0)
    rows = np.array([np.roll(order, tree * n // 3)[:size] for tree, order in enumerate(orders)], np.int32)
    is_used = np.zeros((n, TREES), bool)
    is_used[rows, np.arange(TREES)[:, None]] = True
    roots, (feature, child) = np.empty(TREES, np.int32), np.empty((2, 2 * rows.size), np.int32)
    cut, donors = np.empty(2 * rows.size, np.float32), np.empty((rows.size, 3), np.int32)
    tried = min(_TRIED, 3 * width)
    columns, targets = (np.ascontiguousarray(one.T, np.float32) for one in (features, targets))
    gains = np.zeros(width)
    nodes, leaves = _grow(columns, numbers, targets, tried, rows, roots, feature, cut, child, donors, gains)
    kept = (one[:nodes].copy() for one in (feature, cut, child))
    forest = DonorForest(roots, *kept, donors[:leaves].copy(), is_used, numbers)  # type: ignore[call-arg, arg-type]
    return forest, gains / (gains.sum() + 1e-12)


@pasted
def _next(state: int) -> int:
    """Factor a Lehmer generator. Its high bits are random enough to pick a row."""
    return state * 48271 % _MASK


@pasted
def _goes_right(value: float, cut: float, is_label: bool) -> bool:
    if is_label:
        mixed = (np.int64(value) + 2) * np.int64(cut) & _MASK
        return (mixed ^ mixed >> 13) * 1_664_525 >> 19 & 1 == 1
    return value > cut


@allocating_kernel
def _grow(
    columns: Array,
    numbers: int,
    targets: Array,
    tried: int,
    bags: Array,
    roots: Array,
    feature: Array,
    cut: Array,
    child: Array,
    donors: Array,
    gains: Array,
) -> tuple[int, int]:
    size, state, nodes, leaves = bags.shape[1], 1, 0, 0
    pending = np.empty((size + 1, 5), np.int64)  # a node, its rows, and those of its coarse ancestor
    centered, sides = np.empty((len(targets), size), np.float32), np.empty(size, np.float32)
    for tree in range(len(bags)):
        rows, roots[tree], waiting = bags[tree], nodes, 1
        pending[0, 0], pending[0, 1], pending[0, 2], pending[0, 3], pending[0, 4] = nodes, 0, size, 0, size
        nodes += 1
        while waiting:
            waiting -= 1
            node, start, stop = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
            own, count, best = rows[start:stop], stop - start, 1e-9
            first, last = (
                (start, stop) if count >= _MIN_COARSE_ROWS else (pending[waiting, 3], pending[waiting, 4])
            )
            feature[node] = -1
            for target in range(len(targets)):
                mean = 0.0
                for at in range(count):
                    centered[target, at] = targets[target, own[at]]
                    mean += centered[target, at]
                for at in range(count):
                    centered[target, at] -= mean / count
            for _ in range(tried if count > _MAX_LEAF_ROWS else 0):
                state = _next(state)
                place = state % len(columns)
                values, is_label, one = columns[place], place >= numbers, _next(state)
                state = _next(one)
                low, high = values[own[one % count]], values[own[state % count]]
                threshold = np.float32(state % (1 << 23) | 1) if is_label else (low + high) / np.float32(2)
                right, gain = np.float32(0), 0.0
                for at in range(count):
                    sides[at] = _goes_right(values[own[at]], threshold, is_label)
                    right += sides[at]
                if not 0 < right < count:
                    continue
                for target in range(len(targets)):
                    total = np.float32(0)
                    for at in range(count):
                        total += sides[at] * centered[target, at]
                    gain += total * total * count / (right * (count - right))
                if gain > best:
                    best, feature[node], cut[node] = gain, place, threshold
            if feature[node] < 0:
                for donor in range(3):
                    state = _next(state)
                    donors[leaves, donor] = (
                        rows[first + state % (last - first)] if donor else own[state % count]
                    )
                child[node], leaves = -1 - leaves, leaves + 1
                continue
            gains[feature[node]] += best * (count >= _MIN_COARSE_ROWS)
            middle = 0
            for at in range(count):
                if not _goes_right(columns[feature[node], own[at]], cut[node], feature[node] >= numbers):
                    own[at], own[middle] = own[middle], own[at]
                    middle += 1
            child[node] = nodes
            for side in range(2):
                pending[waiting, 0], pending[waiting, 3], pending[waiting, 4] = nodes, first, last
                pending[waiting, 1] = start + middle * side
                pending[waiting, 2] = stop if side else start + middle
                nodes, waiting = nodes + 1, waiting + 1
    return nodes, leaves


@allocating_kernel
def _descend(
    features: Array,
    left_out: Array,
    roots: Array,
    feature: Array,
    cut: Array,
    child: Array,
    donors: Array,
    is_used: Array,
    numbers: int,
    fine: Array,
    coarse: Array,
) -> None:
    # A block of rows goes down one tree level by level, so that no row waits for the last one's comparison.
    nodes, moving = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    for start in range(0, len(features), _BLOCK):
        block, size = features[start:], min(_BLOCK, len(features) - start)
        for tree in range(len(roots)):
            count = 0
            for row in range(size):
                nodes[row], moving[count] = roots[tree], row
                count += child[roots[tree]] >= 0 and (
                    left_out[start + row] < 0 or not is_used[left_out[start + row], tree]
                )
            while count:
                count, before = 0, count
                for at in range(before):
                    own = moving[at]
                    node = nodes[own]
                    place = np.uint32(feature[node])
                    nodes[own] = child[node] + _goes_right(block[own, place], cut[node], place >= numbers)
                    moving[count] = own
                    count += child[nodes[own]] >= 0
            for row in range(start, start + size):
                if left_out[row] >= 0 and is_used[left_out[row], tree]:
                    fine[row, tree] = coarse[row, 2 * tree] = coarse[row, 2 * tree + 1] = -1
                else:
                    leaf = -1 - child[nodes[row - start]]
                    fine[row, tree] = donors[leaf, 0]
                    coarse[row, 2 * tree], coarse[row, 2 * tree + 1] = donors[leaf, 1], donors[leaf, 2]
