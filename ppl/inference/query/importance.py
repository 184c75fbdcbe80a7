"""The value of an integral: exact where possible, else by importance sampling that sizes itself."""

from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import Graph
from ppl.inference.query.integrals import (
    Integral,
    batches,
    enumerate_hidden,
    group_rows,
    propose,
    take,
    weigh,
)
from ppl.inference.query.logspace import log, logsumexp, relative
from ppl.inference.query.query_state import QueryState

_FIRST_PARTICLES = 16
_EXPLORATION = 4096
_MAX_PARTICLES = 1 << 22
_PILOT_SIZE = 6  # effective particles that are enough to tell how many are needed


class Sums(NamedTuple):
    """For each row, log Σ w and log Σ w² over its particles."""

    total: Array
    squares: Array

    def plus(self, other: "Sums") -> "Sums":
        return Sums(np.logaddexp(self.total, other.total), np.logaddexp(self.squares, other.squares))

    def effective_size(self) -> Array:
        """(Σ w)² / Σ w², or 0 if every weight is 0."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.nan_to_num(np.exp(2 * self.total - self.squares), nan=0.0, posinf=1.0)


def exact_log_value(graph: Graph, integral: Integral, columns: Columns, n: int, ranges: Ranges) -> Array:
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
    """An estimate for each row from about `size` effective particles, and how many it really had."""
    nothing = np.full(n, -np.inf)
    # With no generating particle to show it, only sheer numbers can find a rare region of great weight.
    fewest = int(np.clip(budget / 16 / integral.cost / n, _FIRST_PARTICLES, _EXPLORATION))
    sums, counts = _sample(integral, columns, ranges, query, size, budget, Sums(nothing, nothing), fewest)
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
    """Two estimates for rows that were simulated together with the hidden values in `columns`.

    Without the particle that generated a row, the log of the mean weight is too low in expectation.
    With it, it is too high, and to first order by as much. (Poole et al. 2019, "On Variational Bounds
    of Mutual Information"; Foster et al. 2020, "A Unified Stochastic Gradient Approach".)
    """
    own = weigh(integral, columns, ranges, n)
    sums, counts = _sample(
        integral, columns, ranges, query, size, budget, Sums(own, 2 * own), _FIRST_PARTICLES
    )
    return sums.total - np.log(counts), np.logaddexp(sums.total, own) - np.log(counts + 1)


def _sample(
    integral: Integral,
    columns: Columns,
    ranges: Ranges,
    query: QueryState,
    size: float,
    budget: float,
    pilot: Sums,
    fewest: int,
) -> tuple[Sums, Array]:
    """A pilot run finds how many particles each row needs. A fresh run then avoids the bias of stopping."""
    n = len(pilot.total)
    pilot = Sums(pilot.total.copy(), pilot.squares.copy())
    particles = budget / integral.cost / 2
    tried, rows, count, left = np.zeros(n), np.arange(n), fewest, particles
    while True:
        more = _sums(integral, columns, rows, count, ranges, query)
        pilot.total[rows], pilot.squares[rows] = more.plus(Sums(pilot.total[rows], pilot.squares[rows]))
        tried[rows] += count
        left -= count * len(rows)
        rows, count = rows[pilot.effective_size()[rows] < _PILOT_SIZE], count * 3
        if not len(rows) or count * len(rows) > left or count > _MAX_PARTICLES:
            break

    counts = 2 ** np.round(np.log2(size * tried / np.maximum(pilot.effective_size(), 1)))
    ceiling = _MAX_PARTICLES
    while ceiling >= 2 * fewest and np.minimum(counts, ceiling).sum() > particles + max(left, 0):
        ceiling //= 2
    counts = np.clip(counts, fewest, ceiling).astype(np.int64)
    result = Sums(np.empty(n), np.empty(n))
    for rows in group_rows(counts):
        result.total[rows], result.squares[rows] = _sums(
            integral, columns, rows, counts[rows[0]], ranges, query
        )
    return result, counts


def _sums(
    integral: Integral, columns: Columns, rows: Array, count: int, ranges: Ranges, query: QueryState
) -> Sums:
    query.spent += len(rows) * count * integral.cost
    parts = []
    for some in batches(rows, integral.batch // count):
        sums = Sums(np.full(len(some), -np.inf), np.full(len(some), -np.inf))
        for start in range(0, count, integral.batch):
            copies = min(integral.batch, count - start)
            particles = take(integral, columns, some, copies)
            log_weights = propose(integral, particles, ranges, len(some) * copies, query.rng)
            weights, top = relative(log_weights.reshape(-1, copies))
            with np.errstate(over="ignore"):
                sums = sums.plus(Sums(top + log(weights.sum(1)), 2 * top + log((weights * weights).sum(1))))
        parts.append(sums)
    return Sums(*map(np.concatenate, zip(*parts, strict=True)))
