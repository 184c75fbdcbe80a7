"""Evaluate an integral over hidden variables: by enumeration, or by adaptive importance sampling."""

from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import Graph
from ppl.inference.query.integrals import (
    Integral,
    batches,
    enumerate_hidden,
    gather_rows,
    group_rows,
    particle_log_weights,
    propose,
)
from ppl.inference.query.logspace import log, logsumexp, relative_weights
from ppl.inference.query.query_state import QueryState

# Particles for each row. These values are judgments about effort, with no tuning recorded.
_MIN_PARTICLES = 16
_EXPLORATION = 4096  # the most that a pilot run starts with
_MAX_PARTICLES = 1 << 22
_PILOT_SIZE = 6  # effective particles that are enough to tell how many are needed


class WeightSums(NamedTuple):
    """For each row, log Σ w and log Σ w² over its particles."""

    total: Array
    squares: Array

    def plus(self, other: "WeightSums") -> "WeightSums":
        """Return the sums over both sets of particles."""
        return WeightSums(np.logaddexp(self.total, other.total), np.logaddexp(self.squares, other.squares))

    def effective_size(self) -> Array:
        """Return each row's effective sample size (Σ w)² / Σ w², or 0 if every weight is 0."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.nan_to_num(np.exp(2 * self.total - self.squares), nan=0.0, posinf=1.0)


def exact_log_value(graph: Graph, integral: Integral, columns: Columns, n: int, ranges: Ranges) -> Array:
    """Return the log of the integral for each of n rows, summing over all values of what is hidden."""
    if not integral.hidden:
        step = integral.steps[0]
        return step.block.logpdf(step.observed, step.given, columns)
    result = np.empty(n)
    for rows, log_joint in enumerate_hidden(integral, columns, n, ranges, graph.spec.domains):
        result[rows] = logsumexp(log_joint)
    return result


def sampled_log_value(
    integral: Integral,
    columns: Columns,
    n: int,
    ranges: Ranges,
    query: QueryState,
    size: float,
    budget: float,
) -> tuple[Array, Array]:
    """Estimate the log of the integral for each of n rows, aiming at `size` effective particles.

    Return the estimates and the effective sample sizes that were reached within `budget`.
    """
    nothing = np.full(n, -np.inf)
    # With no generating particle to show it, only sheer numbers can find a rare region of great weight.
    min_particles = int(np.clip(budget / 16 / integral.cost / n, _MIN_PARTICLES, _EXPLORATION))
    sums, counts = _sample(
        integral, columns, ranges, query, size, budget, WeightSums(nothing, nothing), min_particles
    )
    return sums.total - np.log(counts), sums.effective_size()


def bounded_log_value(
    integral: Integral,
    columns: Columns,
    n: int,
    ranges: Ranges,
    query: QueryState,
    size: float,
    budget: float,
) -> tuple[Array, Array]:
    """Return a lower and an upper estimate of the log of the integral, for each of n rows.

    The rows must have been simulated together with their hidden values, which `columns` holds too.
    Without the particle that generated a row, the log of the mean weight is too low in expectation.
    With it, it is too high, and to first order by as much. (Poole et al. 2019, "On Variational Bounds
    of Mutual Information"; Foster et al. 2020, "A Unified Stochastic Gradient Approach".)
    """
    own = particle_log_weights(integral, columns, ranges, n)
    sums, counts = _sample(
        integral, columns, ranges, query, size, budget, WeightSums(own, 2 * own), _MIN_PARTICLES
    )
    return sums.total - np.log(counts), np.logaddexp(sums.total, own) - np.log(counts + 1)


def _sample(
    integral: Integral,
    columns: Columns,
    ranges: Ranges,
    query: QueryState,
    size: float,
    budget: float,
    pilot: WeightSums,
    min_particles: int,
) -> tuple[WeightSums, Array]:
    """Return each row's weight sums and particle count.

    A pilot run finds how many particles each row needs. A fresh run then avoids the bias of stopping.
    """
    n = len(pilot.total)
    pilot = WeightSums(pilot.total.copy(), pilot.squares.copy())
    particles = budget / integral.cost / 2
    tried, rows, count, left = np.zeros(n), np.arange(n), min_particles, particles
    while True:
        more = _sums(integral, columns, rows, count, ranges, query)
        pilot.total[rows], pilot.squares[rows] = more.plus(WeightSums(pilot.total[rows], pilot.squares[rows]))
        tried[rows] += count
        left -= count * len(rows)
        rows, count = rows[pilot.effective_size()[rows] < _PILOT_SIZE], count * 3
        if not len(rows) or count * len(rows) > left or count > _MAX_PARTICLES:
            break

    counts = 2 ** np.round(np.log2(size * tried / np.maximum(pilot.effective_size(), 1)))
    ceiling = _MAX_PARTICLES
    while ceiling >= 2 * min_particles and np.minimum(counts, ceiling).sum() > particles + max(left, 0):
        ceiling //= 2
    counts = np.clip(counts, min_particles, ceiling).astype(np.int64)
    result = WeightSums(np.empty(n), np.empty(n))
    for rows in group_rows(counts):
        result.total[rows], result.squares[rows] = _sums(
            integral, columns, rows, counts[rows[0]], ranges, query
        )
    return result, counts


def _sums(
    integral: Integral, columns: Columns, rows: Array, count: int, ranges: Ranges, query: QueryState
) -> WeightSums:
    query.spent += len(rows) * count * integral.cost
    parts = []
    for some in batches(rows, integral.batch // count):
        sums = WeightSums(np.full(len(some), -np.inf), np.full(len(some), -np.inf))
        for start in range(0, count, integral.batch):
            copies = min(integral.batch, count - start)
            particles = gather_rows(integral, columns, some, copies)
            log_weights = propose(integral, particles, ranges, len(some) * copies, query.rng)
            weights, top = relative_weights(log_weights.reshape(-1, copies))
            with np.errstate(over="ignore"):
                sums = sums.plus(
                    WeightSums(top + log(weights.sum(1)), 2 * top + log((weights * weights).sum(1)))
                )
        parts.append(sums)
    return WeightSums(*map(np.concatenate, zip(*parts, strict=True)))
