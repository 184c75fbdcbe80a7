"""The sequentially allocated split-merge move (Dahl 2003), on complete rows.

Two rows are picked as anchors. If they share a cluster, its other rows are divided between them in a
random order, each by its predictive density given those before it. Otherwise their clusters are to merge,
and the same procedure gives the probability of the reverse move.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, inlined, kernel
from gpms.full_covariance.marginal_likelihood import (
    CompletedRows,
    ConjugatePrior,
    SufficientStatistics,
    add_row,
    empty_statistics,
    factorize_posterior,
    log_cluster_marginal,
)
from gpms.numerics import solve
from ppl.plugin import Array

# The moves in one iteration. The constants here affect only speed and mixing, not the posterior. They are
# judgments; no tuning is recorded.
_MOVES = 30
# A side's predictive is recomputed once its rows have grown by this factor.
_GROWTH_BEFORE_REFIT = 1.15
# Bounds on the rows that a move handles on average, so that most moves go to small clusters and are cheap.
_MAX_SHARE_PER_MOVE = 0.15
_MAX_ROWS_PER_MOVE = 3000


class _SplitMergeWorkspace(NamedTuple):
    """Scratch arrays for one move."""

    members: Array  # (rows,): those of the anchors' clusters, the anchors first
    sides: Array  # (rows,): the anchor, 0 or 1, that each member goes with, or -1 while undecided
    statistics: SufficientStatistics  # of side 0, side 1 and both
    factors: Array  # (2, 1 + coordinates, 1 + coordinates): of each side's posterior, when last fitted
    fitted: Array  # (2,): the rows that it then had
    constants: Array  # (2,): of its Student t
    vector: Array  # (1 + coordinates,)


class _MoveRandomness(NamedTuple):
    """The random choices of the moves."""

    order: Array  # (rows,): the order in which rows are allocated
    anchors: Array  # (moves, 2)
    limits: Array  # (moves,): a move is skipped if it involves more rows than this
    uniforms: Array  # (moves, rows)


def split_and_merge(
    prior: ConjugatePrior, cells: CompletedRows, assignments: Array, rng: np.random.Generator
) -> Array:
    """Return the assignments, (rows,), after some split-merge moves. The clusters' numbers may have gaps."""
    rows, size = len(assignments), len(prior.moments)
    assignments = assignments.copy()
    if rows < 2:
        return assignments
    anchors = rng.integers([rows, rows - 1], size=(_MOVES, 2))
    anchors[:, 1] += anchors[:, 1] >= anchors[:, 0]
    # A split and its reverse involve the same rows, so skipping most large moves leaves the balance intact.
    limits = min(rows * _MAX_SHARE_PER_MOVE, _MAX_ROWS_PER_MOVE) / (1 - rng.random(_MOVES))
    plan = _MoveRandomness(rng.permutation(rows), anchors, limits, rng.random((_MOVES, rows)))
    members, sides = np.empty((2, rows), np.int64)
    fitted, constants = np.empty((2, 2))
    factors, vector = np.empty((2, size, size)), np.empty(size)
    work = _SplitMergeWorkspace(
        members, sides, empty_statistics(3, prior), factors, fitted, constants, vector
    )
    _make_moves(prior, cells, assignments, plan, work)
    return assignments


@helper
def _clear(statistics: SufficientStatistics) -> None:
    statistics.moments.fill(0.0)
    statistics.counts.fill(0.0)
    statistics.totals.fill(0.0)


@helper
def _refit(prior: ConjugatePrior, side: int, work: _SplitMergeWorkspace) -> None:
    """Work out the Student t that predicts a side's next row."""
    moments, width = work.statistics.moments[side], len(work.vector) - 1
    work.fitted[side] = moments[0, 0]
    power = 0.5 * (prior.degrees + moments[0, 0] + 1)
    work.constants[side] = (
        math.lgamma(power)
        - math.lgamma(power - 0.5 * width)
        - factorize_posterior(prior, moments, 1.0, work.factors[side])
        + (power - 0.5 * width) * math.log1p(1 / (prior.moments[0, 0] + moments[0, 0]))
    )


@inlined
def _log_predictive(
    prior: ConjugatePrior, cells: CompletedRows, row: int, side: int, work: _SplitMergeWorkspace
) -> float:
    """Return the log predictive density of a row on a side, up to a constant."""
    moments, counts, totals = work.statistics
    # A stale fit costs some accuracy in the proposal, and none in the posterior.
    if moments[side, 0, 0] > _GROWTH_BEFORE_REFIT * work.fitted[side]:
        _refit(prior, side, work)
    work.vector[0] = 1.0
    for coordinate in range(cells.values.shape[1]):
        work.vector[coordinate + 1] = cells.values[row, coordinate]
    leverage = solve(work.factors[side], work.vector, len(work.vector))
    score = work.constants[side] - 0.5 * (prior.degrees + work.fitted[side] + 1) * math.log(1 + leverage)
    for column in range(cells.levels.shape[1]):
        level = cells.levels[row, column]
        if level >= 0:
            seen = counts[side, level] + prior.pseudocounts[level]
            score += math.log(seen / (totals[side, column] + prior.strengths[column]))
    return score


@helper
def _allocate_sequentially(
    prior: ConjugatePrior, cells: CompletedRows, size: int, uniforms: Array, work: _SplitMergeWorkspace
) -> float:
    """Draw the undecided sides; return the log probability of all the sides."""
    _clear(work.statistics)
    work.fitted.fill(0.0)
    log_probability = 0.0
    for position in range(size):
        row = work.members[position]
        if position >= 2:
            log_odds = 0.0
            for side in range(2):
                log_odds = _log_predictive(prior, cells, row, side, work) - log_odds
            odds = math.exp(min(max(log_odds, -300.0), 300.0))
            odds *= work.statistics.moments[1, 0, 0] / work.statistics.moments[0, 0, 0]
            if work.sides[position] < 0:
                work.sides[position] = uniforms[position] * (1 + odds) < odds
            log_probability += math.log((odds if work.sides[position] else 1.0) / (1 + odds))
        add_row(work.statistics, work.sides[position], cells, row)
    return log_probability


@helper
def _summarize_sides(cells: CompletedRows, size: int, work: _SplitMergeWorkspace) -> None:
    _clear(work.statistics)
    for position in range(size):
        add_row(work.statistics, work.sides[position], cells, work.members[position])


@helper
def _join(totals: Array) -> None:
    for index in range(totals.shape[1]):
        totals[2, index] = totals[0, index] + totals[1, index]


@helper
def _log_split_odds(prior: ConjugatePrior, work: _SplitMergeWorkspace) -> float:
    """Return the log posterior odds that the two sides are two clusters, and not one."""
    moments = work.statistics.moments
    for one in range(len(work.vector)):
        for other in range(one + 1):
            moments[2, one, other] = moments[0, one, other] + moments[1, one, other]
    _join(work.statistics.counts)
    _join(work.statistics.totals)
    log_odds = 0.0
    for k in range(3):
        log_odds += (1 if k < 2 else -1) * log_cluster_marginal(prior, work.statistics, k, work.factors[0])
    return log_odds


@kernel
def _make_moves(
    prior: ConjugatePrior,
    cells: CompletedRows,
    assignments: Array,
    plan: _MoveRandomness,
    work: _SplitMergeWorkspace,
) -> None:
    """Propose each move and accept it by the Metropolis-Hastings rule, changing `assignments` in place."""
    for move in range(len(plan.anchors)):
        for side in range(2):
            work.members[side], work.sides[side] = plan.anchors[move, side], side
        first, second = assignments[work.members[0]], assignments[work.members[1]]
        size, unused = np.int64(2), 0
        for row in plan.order:
            unused = max(unused, assignments[row] + 1)
            is_anchor = row == work.members[0] or row == work.members[1]
            if (assignments[row] == first or assignments[row] == second) and not is_anchor:
                work.members[size] = row
                work.sides[size] = -1 if first == second else int(assignments[row] == second)
                size += 1
        if size > plan.limits[move]:
            continue
        uniforms = plan.uniforms[move]
        threshold = math.log(1 - uniforms[0])
        if first == second:
            threshold += _allocate_sequentially(prior, cells, size, uniforms, work)
            accepted = threshold < _log_split_odds(prior, work)
        else:
            # The reverse move has probability 1 at most, so most merges fail without working it out.
            _summarize_sides(cells, size, work)
            threshold += _log_split_odds(prior, work)
            accepted = threshold < 0 and threshold < _allocate_sequentially(
                prior, cells, size, uniforms, work
            )
        for position in range(size if accepted else 0):
            if work.sides[position] == 1:
                assignments[work.members[position]] = unused if first == second else first
