"""Find the pairs of a wide table that could be strongly related, without estimating every pair.

Two bounds hold in a mixture with component z, and both come from one pass over each variable:

    I(x : y) ≤ min(I(x : z), I(y : z))                      by data processing, and
    I(x : y) ≤ log(1 + χ²),  χ² = ⟨Cov q(x), Cov q(y)⟩      by Jensen, with q as in `pairs`.

A draw that gives its own pairs needs no bounds: its largest values are kept, with a margin for their error.
But in a large mixture, the bounds cost less.
"""

from collections.abc import Callable, Iterable, Sequence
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


NO_CANDIDATES = Candidates(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.float32), 0.0)


def connected_groups(
    graph: Graph, query: QueryState, variables: Array, bounded: bool
) -> list[ConnectedGroup]:
    """Return the connected groups of two or more `variables`, with the terms of the bounds if `bounded`."""
    subgraphs = (members for members in group_rows(graph.subgraph_of_variable[variables]) if len(members) > 1)
    groups = []
    for members in subgraphs:
        names, largest = [graph.spec.names[position] for position in variables[members]], None
        if (block := graph.shared_block(names)) is not None:
            is_large_mixture = len(members) > _MAX_ESTIMATED_VARIABLES and block.offers("components")
            largest = (
                None if bounded and is_large_mixture else _largest(block, names, members, bounded, query)
            )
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
    best = NO_CANDIDATES
    for stripe in batches(np.arange(count), _STRIPE_CELLS // max(count, 1)):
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
            best = merged(best, rows[row], column, bounds[row, column])
    return by_falling_bound(best)


def _largest(
    block: Block, names: list[str], members: Array, bounded: bool, query: QueryState
) -> Candidates | None:
    """Return the pairs of `members` with the most information or any dependence, if their draw tells."""
    best = NO_CANDIDATES
    for start in range(0, len(names), _VARIABLES_AT_ONCE):
        rows, later = names[start : start + _VARIABLES_AT_ONCE], names[start:]
        dependent = block.pairwise_dependence(rows, later)
        if dependent is None and not bounded:
            return None
        first, second = np.nonzero(
            np.triu(np.ones((len(rows), len(later))) if dependent is None else dependent, 1)
        )
        bounds = np.ones(first.size, np.float32)
        if bounded:
            if (found := block.pair_information(later, first, second, _DRAWS, query.rng)) is None:
                return None
            margins = np.where(found[1] > 0, (_MARGIN - 1) * found[0] + _STANDARD_ERRORS * found[1], 0)
            bounds[:] = np.nan_to_num(np.maximum(found[0] + margins, 1e-12), nan=np.inf)
        kept = bounds > best.rest
        best = merged(best, members[start + first[kept]], members[start + second[kept]], bounds[kept])
    return best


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


def by_falling_bound(found: Candidates) -> Candidates:
    """Sort candidates."""
    order = np.argsort(-found.bounds, kind="stable")
    return Candidates(found.first[order], found.second[order], found.bounds[order], found.rest)


def merged(best: Candidates, first: Array, second: Array, bounds: Array) -> Candidates:
    """Add candidates, in no order, and keep as many of the highest as may be listed."""
    first, second, bounds = map(np.concatenate, zip(best[:3], (first, second, bounds), strict=True))
    if len(bounds) <= MAX_CANDIDATES:
        return Candidates(first, second, bounds, best.rest)
    rest = np.partition(bounds, -MAX_CANDIDATES)[-MAX_CANDIDATES]
    kept = bounds > rest
    return Candidates(first[kept], second[kept], bounds[kept], float(rest))


def united(found: Sequence[Candidates], count: int, floor: float, ceiling: float) -> Candidates:
    """Join several members' candidates among `count` variables, each screened at floor / len(found).

    A pair's bound is the sum of the members' bounds, up to `ceiling`. The largest would not do: each member
    may hold the relation in just those chains that it is drawn from.
    """
    each = [one.first.astype(np.int64) * count + one.second for one in found]
    keys = np.sort(np.concatenate(each))  # for millions of keys, `np.unique` is many times as slow
    keys = keys[np.diff(keys, prepend=-1) > 0]
    unlisted = [max(one.rest, floor / len(found)) for one in found]
    bounds = np.zeros(len(keys))
    for one, own, default in zip(found, each, unlisted, strict=True):
        term = np.full(len(keys), default)
        term[np.searchsorted(keys, own)] = one.bounds
        bounds += term
    order = np.argsort(-bounds, kind="stable")
    rest = min(sum(unlisted), ceiling) if any(one.rest for one in found) else 0.0
    # No listed bound may fall below `rest`, since a search takes the next one for a bound on all the others.
    return Candidates(keys[order] // count, keys[order] % count, bounds[order].clip(rest, ceiling), rest)
