"""Find the pairs of a wide table that could be strongly related, without estimating every pair.

Two bounds hold in a mixture with component z, and both come from one pass over each variable:

    I(x : y) ≤ min(I(x : z), I(y : z))                      by data processing, and
    I(x : y) ≤ log(1 + χ²),  χ² = ⟨Cov q(x), Cov q(y)⟩      by Jensen, with q as in `pairs`.

A draw that gives the matrix of its pairs needs no bounds: its largest entries are kept. Nor does a small
group whose draw estimates its own pairs, since a quick estimate with a margin costs less and is tighter.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from ppl.contract import Array
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Block, Graph
from ppl.inference.query.integrals import batches, group_rows
from ppl.inference.query.pairs import MixtureBlock, NotAMixture
from ppl.inference.query.query_state import QueryState

# The bounds are themselves estimated from this many draws, and widened by the margin for their Monte Carlo
# error. Both values are judgments, with no tuning recorded.
_DRAWS = 500
_MARGIN = 1.25  # for the Monte Carlo error of the bounds themselves
_STANDARD_ERRORS = 4  # added to a quick estimate, beside the margin
_MAX_ESTIMATED_VARIABLES = 100  # of a group
# Limits on memory.
_VARIABLES_AT_ONCE = 512
_STRIPE_CELLS = 1 << 27
MAX_CANDIDATES = 1 << 21


class ConnectedGroup(NamedTuple):
    """Variables that are connected in one chain. `covariances` or `largest` may bound their information."""

    members: Array  # ascending positions among the screened variables
    covariances: Array | None = None  # (members, components · (components + 1) / 2)
    informations: Array | None = None  # (members,): I(x : z)
    largest: "Candidates | None" = None  # pairs of positions among the screened variables, in no order


class Candidates(NamedTuple):
    """Pairs with first < second, by falling bound. No other pair's bound exceeds `rest`."""

    first: Array
    second: Array
    bounds: Array
    rest: float


_NO_CANDIDATES = Candidates(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.float32), 0.0)


def connected_groups(
    graph: Graph, query: QueryState, variables: Array, bounded: bool
) -> list[ConnectedGroup]:
    """Return the connected groups of two or more `variables`, with the terms of the bounds if `bounded`."""
    subgraphs = (members for members in group_rows(graph.subgraph_of_variable[variables]) if len(members) > 1)
    groups = []
    for members in subgraphs:
        names, largest = [graph.spec.names[position] for position in variables[members]], None
        if (block := graph.shared_block(names)) is not None:
            largest = _largest_entries(block, names, members, bounded)
            if bounded and largest is None:
                largest = _quick_estimates(block, names, members, query)
        terms = _bounds(graph, query, variables[members]) if bounded and largest is None else ()
        covariances, informations = terms or (None, None)
        groups.append(ConnectedGroup(members, covariances, informations, largest))
    return groups


def candidates(
    groups_by_chain: Callable[[], Iterable[list[ConnectedGroup]]],
    count: int,
    threshold: float | None,
    floor: float,
) -> Candidates:
    """Bound the mean information of each pair, or the share of chains in which it exceeds `threshold`.

    The matrix of `count` variables is filled a stripe of rows at a time, and `groups_by_chain` is called anew
    for each stripe. Pairs whose bound is below `floor` are left out.
    """
    best = _NO_CANDIDATES
    for stripe in batches(np.arange(count), _STRIPE_CELLS // count):
        totals, seen = np.zeros((len(stripe), count), dtype=np.float32), 0
        for groups in groups_by_chain():
            seen += 1
            for group in groups:
                _accumulate(totals, stripe[0], group, threshold)
        for rows in batches(stripe, _VARIABLES_AT_ONCE):
            bounds = totals[rows - stripe[0]] / np.float32(seen)
            wanted = (
                (bounds > best.rest) & (bounds >= floor * (1 - 1e-6)) & (np.arange(count) > rows[:, None])
            )
            row, column = np.nonzero(wanted)
            best = _merge(best, rows[row], column, bounds[row, column])
    order = np.argsort(-best.bounds, kind="stable")
    return Candidates(best.first[order], best.second[order], best.bounds[order], best.rest)


def _largest_entries(block: Block, names: list[str], members: Array, bounded: bool) -> Candidates | None:
    """Return the pairs of `members` with the most information or any dependence, if their draw tells."""
    method, best = "pairwise_information" if bounded else "pairwise_dependence", _NO_CANDIDATES
    for start in range(0, len(names), _VARIABLES_AT_ONCE):
        matrix = block.pairwise(method, names[start : start + _VARIABLES_AT_ONCE], names[start:])
        if matrix is None:
            return None
        row, column = np.nonzero(np.triu(matrix > best.rest, 1))
        best = _merge(
            best, members[start + row], members[start + column], matrix[row, column].astype(np.float32)
        )
    return best


def _quick_estimates(block: Block, names: list[str], members: Array, query: QueryState) -> Candidates | None:
    """Return all the pairs of a small group, with what their information is unlikely to exceed, or None."""
    if len(members) > _MAX_ESTIMATED_VARIABLES:
        return None
    first, second = _all_pairs(len(names))
    if (moments := block.sample_information(names, first, second, _DRAWS, query.rng)) is None:
        return None
    bounds = _MARGIN * np.maximum(moments[0], 1e-12) + _STANDARD_ERRORS * np.sqrt(moments[1] / _DRAWS)
    return Candidates(members[first], members[second], bounds.astype(np.float32), 0.0)


@cache
def _all_pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count, 1)


def _bounds(graph: Graph, query: QueryState, variables: Array) -> tuple[Array, ...]:
    """The covariances and informations of variables that form a mixture, and otherwise nothing."""
    blocks = np.unique(graph.block_of_variable[variables])
    mixture = MixtureBlock.of(graph, graph.blocks[blocks[0]], Conditions()) if len(blocks) == 1 else None
    if mixture is None:
        return ()
    try:
        parts = [
            _summarize(mixture, tuple(graph.spec.names[i] for i in some), query.rng)
            for some in batches(variables, _VARIABLES_AT_ONCE)
        ]
    except NotAMixture:
        return ()
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _summarize(
    mixture: MixtureBlock, names: tuple[str, ...], rng: np.random.Generator
) -> tuple[Array, Array]:
    weights, ratios = mixture.table(names, _DRAWS, rng)
    roots = np.sqrt(np.maximum(weights[0], 1e-30)).astype(np.float32)
    informations = (ratios * roots * np.log(np.maximum(ratios / roots, 1e-30))).sum(axis=2).mean(axis=0)
    centered = (ratios - roots).transpose(1, 0, 2)
    covariances = centered.transpose(0, 2, 1) @ centered / _DRAWS
    row, column = np.triu_indices(len(roots))
    return covariances[:, row, column] * np.where(row == column, 1, np.sqrt(2)).astype(
        np.float32
    ), informations


def _accumulate(totals: Array, start: int, group: ConnectedGroup, threshold: float | None) -> None:
    members = group.members
    in_stripe = np.flatnonzero((members >= start) & (members < start + len(totals)))
    unlisted = np.asarray(np.inf if group.largest is None else group.largest.rest)
    if group.largest is not None:
        first, second, listed, _ = group.largest
        here = (first >= start) & (first < start + len(totals))
        totals[first[here] - start, second[here]] += _share(listed[here], threshold) - _share(
            unlisted, threshold
        )
        if not _share(unlisted, threshold):
            return
    for rows in batches(in_stripe, _VARIABLES_AT_ONCE):
        later = slice(rows[0], None)
        bounds = unlisted
        if group.covariances is not None and group.informations is not None:
            bounds = np.log1p(np.maximum(group.covariances[rows] @ group.covariances[later].T, 0))
            np.minimum(bounds, group.informations[rows, None], out=bounds)
            np.minimum(bounds, group.informations[later], out=bounds)
            bounds = np.maximum(bounds * np.float32(_MARGIN), np.float32(1e-12))
        totals[np.ix_(members[rows] - start, members[later])] += _share(bounds, threshold)


def _share(bounds: Array, threshold: float | None) -> Array:
    """Return what one chain adds to a pair's total: its bound, or 1 if that may pass the threshold."""
    return bounds if threshold is None else ((bounds >= threshold) & (bounds > 0)).astype(np.float32)


def _merge(best: Candidates, first: Array, second: Array, bounds: Array) -> Candidates:
    first, second, bounds = map(np.concatenate, zip(best[:3], (first, second, bounds), strict=True))
    if len(bounds) <= MAX_CANDIDATES:
        return Candidates(first, second, bounds, best.rest)
    rest = np.partition(bounds, -MAX_CANDIDATES)[-MAX_CANDIDATES]
    kept = bounds > rest
    return Candidates(first[kept], second[kept], bounds[kept], float(rest))
