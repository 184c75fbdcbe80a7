"""Kernels that score and complete partly known rows under a finite mixture of Gaussians.

Take a cluster with mean μ and precision Λ, and let r be a row's residual x - μ, with zeros in its hidden
coordinates H. With L Lᵀ = Λ_HH and y = L⁻¹ (Λ r)_H,

    log p(known) = log |Λ|/2 - log |L| - (rᵀ Λ r - yᵀ y)/2 - (number known) log √2π,
    x_H | known  = μ_H + L⁻ᵀ (noise - y).

Back substitution yields the last coordinate of H first, so those known to lie in an interval go last, and
each is a truncated normal given the ones after it. The product of their masses is the probability of the
box: exact for one interval, and averaged over a lattice for more (Genz's separation of variables).
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, inlined, kernel
from gpms.numerics import (
    LOG_SQRT_2PI,
    accumulate,
    factorize,
    log_normal_mass,
    normal_quantile_between,
    search,
    solve,
)
from ppl.plugin import Array

# A Korobov lattice of prime size: point i has the coordinates i, 12 i, 12² i, ... modulo 31. The size is a
# judgment between time and accuracy; docs/full-covariance.md gives the resulting error.
_LATTICE_POINTS = 31
_LATTICE_GENERATOR = 12


class CensoredRows(NamedTuple):
    """Encoded rows, each coordinate an interval. It is known if low = high, and empty if they are NaN."""

    low: Array  # (rows, coordinates)
    high: Array  # (rows, coordinates)
    levels: Array  # (rows, labelled columns): an index into all columns' levels, or -1 if empty


class GaussianClusters(NamedTuple):
    """The parameters of some clusters: a multivariate Gaussian, and the probabilities of the levels."""

    means: Array  # (clusters, coordinates)
    precisions: Array  # (clusters, coordinates, coordinates)
    log_determinants: Array  # (clusters,): log |Λ|
    log_probabilities: Array  # (clusters, levels)


class _ConditioningWorkspace(NamedTuple):
    """Scratch arrays for one row in one cluster. What concerns H is in the order of `hidden`."""

    hidden: Array  # H: the empty coordinates, then the intervals
    residual: Array  # r
    factor: Array  # L
    shift: Array  # y
    box: Array  # (2, coordinates): the intervals' ends, less their means
    drawn: Array  # x_H - μ_H
    lattice: Array  # the running sums of its points' weights


def _allocate_workspace(width: int) -> _ConditioningWorkspace:
    residual, shift, drawn = np.empty((3, width))
    factor, box = np.empty((width, width)), np.empty((2, width))
    return _ConditioningWorkspace(
        np.empty(width, np.int64), residual, factor, shift, box, drawn, np.empty(_LATTICE_POINTS)
    )


def weigh_clusters(
    rows: CensoredRows,
    clusters: GaussianClusters,
    log_weights: Array,
    candidate_counts: Array,
    uniforms: Array,
) -> tuple[Array, Array]:
    """Draw a cluster k for each row in proportion to w_k p_k(row); return k and log Σ_k w_k p_k(row).

    Row i chooses among the first `candidate_counts[i]` clusters, by `uniforms[i]`. `log_weights` is
    (clusters,), and the other arrays and both results are (rows,).
    """
    count, width = rows.low.shape
    chosen, log_totals, scores = np.empty(count, np.int64), np.empty(count), np.empty(len(log_weights))
    work, offsets = _allocate_workspace(width), np.zeros(width)
    _weigh_clusters(
        rows, clusters, log_weights, candidate_counts, uniforms, work, offsets, scores, chosen, log_totals
    )
    return chosen, log_totals


def complete(
    rows: CensoredRows, clusters: GaussianClusters, assignments: Array, rng: np.random.Generator
) -> Array:
    """Draw each row's hidden coordinates given its known ones and its cluster in `assignments`, (rows,).

    Return all the coordinates, (rows, coordinates).
    """
    count, width = rows.low.shape
    values = rows.low.copy()
    normals, uniforms = rng.standard_normal((count, width)), rng.random((count, width + 1))
    _complete(rows, clusters, assignments, normals, uniforms, _allocate_workspace(width), values)
    return values


@inlined
def _list_hidden(rows: CensoredRows, row: int, hidden: Array) -> tuple[int, int]:
    """Put a row's empty coordinates into `hidden`, then its intervals; return where each run ends."""
    size = 0
    for coordinate in range(len(hidden)):
        if math.isnan(rows.low[row, coordinate]):
            hidden[size] = coordinate
            size += 1
    empty = size
    for coordinate in range(len(hidden)):
        if rows.low[row, coordinate] < rows.high[row, coordinate]:
            hidden[size] = coordinate
            size += 1
    return empty, size


@inlined
def _subtract_mean(
    rows: CensoredRows, row: int, mean: Array, size: int, work: _ConditioningWorkspace
) -> None:
    """Fill in `residual` and `box`."""
    for coordinate in range(len(mean)):
        work.residual[coordinate] = rows.low[row, coordinate] - mean[coordinate]
    for position in range(size):
        coordinate = work.hidden[position]
        work.box[0, position] = work.residual[coordinate]
        work.box[1, position] = rows.high[row, coordinate] - mean[coordinate]
        work.residual[coordinate] = 0.0


@helper
def _condition(precision: Array, size: int, work: _ConditioningWorkspace) -> float:
    """Fill in `factor` and `shift`; return yᵀ y / 2 - log |L|."""
    for position in range(size):
        precisions, total = precision[work.hidden[position]], 0.0
        for coordinate in range(len(precisions)):
            total += precisions[coordinate] * work.residual[coordinate]
        work.shift[position] = total
        for other in range(position + 1):
            work.factor[position, other] = precisions[work.hidden[other]]
    log_determinant = factorize(work.factor, size)
    return 0.5 * solve(work.factor, work.shift, size) - log_determinant


@inlined
def _center(position: int, size: int, work: _ConditioningWorkspace) -> float:
    """Return a hidden coordinate's mean residual given those after it, in standard deviations."""
    center = -work.shift[position]
    for later in range(position + 1, size):
        center -= work.factor[later, position] * work.drawn[later]
    return center


@helper
def _evaluate_lattice_point(
    point: int, offsets: Array, empty: int, size: int, drawing: bool, work: _ConditioningWorkspace
) -> float:
    """Return the log weight of a point of the lattice. If `drawing`, leave all of the point in `drawn`."""
    log_weight = 0.0
    for position in range(size - 1, empty - 1, -1):
        center, scale = _center(position, size, work), work.factor[position, position]
        low, high = work.box[0, position] * scale - center, work.box[1, position] * scale - center
        log_weight += log_normal_mass(low, high)
        if drawing or position > empty:
            share = ((point + 0.5) / _LATTICE_POINTS + offsets[position]) % 1.0
            work.drawn[position] = (center + normal_quantile_between(low, high, share)) / scale
            point = point * _LATTICE_GENERATOR % _LATTICE_POINTS
    return log_weight


@helper
def _integrate_box(offsets: Array, empty: int, size: int, work: _ConditioningWorkspace) -> tuple[int, float]:
    """Fill in `lattice`; return how many points it has, and the log probability of the box."""
    points = _LATTICE_POINTS if size > empty + 1 else 1
    for point in range(points):
        work.lattice[point] = _evaluate_lattice_point(point, offsets, empty, size, np.bool_(False), work)
    return points, accumulate(work.lattice, points) - math.log(points)


@inlined
def _repeats(matrix: Array, row: int) -> bool:
    """Return whether a row of the matrix equals the one before it."""
    for column in range(matrix.shape[1]):
        this, last = matrix[row, column], matrix[row - 1, column]
        if this != last and (this == this or last == last):  # NaN repeats NaN
            return False
    return True


@kernel
def _weigh_clusters(
    rows: CensoredRows,
    clusters: GaussianClusters,
    log_weights: Array,
    candidate_counts: Array,
    uniforms: Array,
    work: _ConditioningWorkspace,
    offsets: Array,
    scores: Array,
    chosen: Array,
    log_totals: Array,
) -> None:
    """Fill in `chosen` and `log_totals` for `weigh_clusters`, by the module's formula for log p(known).

    `offsets`, (coordinates,), shifts the lattice, and `scores`, (clusters,), is scratch space.
    """
    precisions, residual, levels = clusters.precisions, work.residual, rows.levels
    for row in range(len(candidate_counts)):
        # Queries often repeat one condition.
        if (
            row
            and candidate_counts[row] == candidate_counts[row - 1]
            and _repeats(rows.low, row)
            and _repeats(rows.high, row)
            and _repeats(levels, row)
        ):
            chosen[row], log_totals[row] = (
                search(scores, candidate_counts[row], uniforms[row]),
                log_totals[row - 1],
            )
            continue
        empty, size = _list_hidden(rows, row, work.hidden)
        for k in range(candidate_counts[row]):
            _subtract_mean(rows, row, clusters.means[k], size, work)
            score = (
                log_weights[k] + 0.5 * clusters.log_determinants[k] - (len(residual) - size) * LOG_SQRT_2PI
            )
            for one in range(len(residual)):
                total = 0.5 * precisions[k, one, one] * residual[one]
                for other in range(one):
                    total += precisions[k, one, other] * residual[other]
                score -= total * residual[one]
            for column in range(levels.shape[1]):
                if levels[row, column] >= 0:
                    score += clusters.log_probabilities[k, levels[row, column]]
            if size > 0:
                score += _condition(precisions[k], size, work)
            if size > empty:
                score += _integrate_box(offsets, empty, size, work)[1]
            scores[k] = score
        log_totals[row] = accumulate(scores, candidate_counts[row])
        chosen[row] = search(scores, candidate_counts[row], uniforms[row])


@kernel
def _complete(
    rows: CensoredRows,
    clusters: GaussianClusters,
    assignments: Array,
    normals: Array,
    uniforms: Array,
    work: _ConditioningWorkspace,
    values: Array,
) -> None:
    """Fill in the hidden cells of `values` for `complete`, by the module's formula for x_H.

    `values` and `normals` are (rows, coordinates), and `uniforms` is (rows, coordinates + 1).
    """
    for row in range(len(assignments)):
        mean, offsets = clusters.means[assignments[row]], uniforms[row]
        empty, size = _list_hidden(rows, row, work.hidden)
        _subtract_mean(rows, row, mean, size, work)
        _condition(clusters.precisions[assignments[row]], size, work)
        if size > empty:
            # The lattice is shifted at random, so this is importance resampling, and exact for one interval.
            point = search(work.lattice, _integrate_box(offsets, empty, size, work)[0], offsets[len(mean)])
            _evaluate_lattice_point(point, offsets, empty, size, np.bool_(True), work)
        for position in range(empty - 1, -1, -1):
            center = _center(position, size, work)
            work.drawn[position] = (center + normals[row, position]) / work.factor[position, position]
        for position in range(size):
            values[row, work.hidden[position]] = mean[work.hidden[position]] + work.drawn[position]
