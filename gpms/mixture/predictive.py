"""The posterior predictive distribution of one column of a new row, in each cluster of its view."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, stdtr, stdtrit

from gpms.columns import Encoding
from gpms.mixture import priors, query_kernels
from ppl.plugin import Array, StatType

# Narrower than this many scales, an interval has density × width as its probability, and cdfs would cancel.
_NARROW_INTERVAL = 1e-4
MIN_SERIES_DOF = 400  # a Student t with more is drawn by the first term of its series in a normal
MIN_PROBABILITY = 1e-100  # a sampled probability may underflow, and its log must not
FLAT_CONCENTRATION = 1e40  # a concentration beside which counts vanish in rounding


class LeftOut(NamedTuple):
    """For each row of a batch, the table's row to leave out, and its cluster in the current view."""

    rows: Array
    clusters: Array


class RealPart:
    """The predictive of a real part: a Student t for each cluster, the unoccupied one last."""

    def __init__(
        self, x: Array, partition: Array, count: int, prior: Array | None, sampled: Array | None = None
    ) -> None:
        """`prior` is a column of the grid, or None if FLAT. `sampled`, if given, becomes `students`."""
        self._x, self._partition, self._count, self._prior = x, partition, count, prior
        self.students = self._student(self._moments) if sampled is None else sampled

    @cached_property
    def _moments(self) -> Array:
        moments = np.zeros((3, self._count + 1))
        # A copy is writable however the state was stored, so one compiled version serves.
        query_kernels.add_moments(self._x, np.array(self._partition), moments)
        return moments

    def log_tail(self, edge: float, side: int, left_out: LeftOut | None, n: int) -> Array:
        """Return each cluster's log probability of lying past `edge`, (clusters, n). `side` is -1 or 1."""
        table = np.repeat(_log_tail(edge, side, self.students)[:, None], n, axis=1)
        if left_out is not None:
            table[left_out.clusters, np.arange(n)] = _log_tail(edge, side, self._without(left_out))
        return table

    def tail_weights(self, edge: float, side: int) -> Array:
        """Return log w_k - log Σ w_j P_j(past `edge`), where w follows the clusters' sizes."""
        log_sizes = np.log(self._moments[0] + 1)
        return log_sizes - np.logaddexp.reduce(log_sizes + _log_tail(edge, side, self.students))

    def simulate_tail(self, edge: float, side: int, n: int, rng: Generator) -> Array:
        """Draw n warped values past `edge`, from the tail of the mixture with `tail_weights`."""
        log_tails = _log_tail(edge, side, self.students)
        shares = np.exp(self.tail_weights(edge, side) + log_tails)
        clusters = rng.choice(shares.size, n, p=shares / shares.sum())
        location, weight, dof, _ = self.students[:, clusters]
        beyond = -stdtrit(dof, np.exp(log_tails[clusters]) * (1 - rng.random(n)))
        return location + side * beyond / np.sqrt(weight * dof)

    def _student(self, moments: Array) -> Array:
        """Stack the location, 1 / (dof × scale²), the dof, and the log density at the location."""
        n, total, squares = moments
        if self._prior is None:
            dof = np.full(n.size, priors.flat_dof(self._x.size))
            location, weight = np.zeros(n.size), 1 / dof
        else:
            kappa, dof = self._prior[priors.KAPPA] + n, self._prior[priors.DOF] + n
            location = total / kappa
            weight = kappa / ((kappa + 1) * (self._prior[priors.SCATTER] + squares - total * location))
        return _stack(location, weight, dof)

    def _without(self, left_out: LeftOut) -> Array:
        x = self._x[left_out.rows]
        return self._student(self._moments[:, left_out.clusters] - np.nan_to_num([x * 0 + 1, x, x * x]))

    def log_density(self, z: Array, left_out: LeftOut | None) -> Array:
        """Return the log density of z, (rows,), in each cluster: (clusters, rows), and 0 where z is NaN."""
        table = np.empty((self.students.shape[1], z.size))
        query_kernels.student_log_density(z, self.students, table)
        if left_out is not None:
            own = _log_density(z, self._without(left_out))
            table[left_out.clusters, np.arange(z.size)] = np.where(np.isnan(z), 0, own)
        return table

    def log_mass(self, low: Array, high: Array, log_width: Array, left_out: LeftOut | None) -> Array:
        """Return the log probability of each row's interval (low, high) in each cluster, (clusters, rows)."""
        _, first, repeats = np.unique(low, return_index=True, return_inverse=True)
        table = _log_mass(low[first], high[first], log_width[first], self.students[:, :, None])[:, repeats]
        if left_out is not None:
            table[left_out.clusters, np.arange(low.size)] = _log_mass(
                low, high, log_width, self._without(left_out)
            )
        return table

    def simulate(self, clusters: Array, left_out: LeftOut | None, rng: Generator) -> Array:
        """Draw a warped value for each row from its cluster in `clusters`, (rows,)."""
        students = self.students[:3].take(clusters, axis=1)
        if left_out is not None:
            students = np.where(clusters == left_out.clusters, self._without(left_out)[:3], students)
        location, weight, dof = students
        t = rng.standard_normal(dof.size)
        t += t * (t * t + 1) / (4 * dof)
        if (heavy := np.flatnonzero(dof <= MIN_SERIES_DOF)).size:
            t[heavy] = rng.standard_t(dof[heavy])
        return location + t / np.sqrt(weight * dof)


def _stack(location: Array, weight: Array, dof: Array) -> Array:
    peak = gammaln((dof + 1) / 2) - gammaln(dof / 2) + np.log(weight / math.pi) / 2
    return np.array([location, weight, dof, peak])


def _log_density(z: Array, students: Array) -> Array:
    location, weight, dof, peak = students
    return peak - (dof + 1) / 2 * np.log1p(weight * (z - location) ** 2)


def _log_tail(edge: float, side: int, students: Array) -> Array:
    location, weight, dof, _ = students
    return np.log(np.maximum(stdtr(dof, side * (location - edge) * np.sqrt(weight * dof)), MIN_PROBABILITY))


def _log_mass(low: Array, high: Array, log_width: Array, students: Array) -> Array:
    location, weight, dof, _ = students
    a, b = ((end - location) * np.sqrt(weight * dof) for end in (low, high))
    # The cdf is precise in the lower tail, so mirror intervals of the upper one.
    mirrored = a > -b
    mass = stdtr(dof, np.where(mirrored, -a, b)) - stdtr(dof, np.where(mirrored, -b, a))
    resolved = (mass > 1e-300) & (b - a > _NARROW_INTERVAL * np.maximum(1, np.abs(b) / dof))
    middle = np.where(np.isfinite(low), (low + high) / 2, high)
    return np.where(resolved, np.log(np.maximum(mass, 1e-300)), _log_density(middle, students) + log_width)


class CategoricalPart:
    """The predictive of a categorical part: probabilities for each cluster, the unoccupied one last."""

    def __init__(self, codes: Array, weights: Array) -> None:
        """In each cluster, the probabilities are in proportion to its row of `weights`."""
        self._codes, self._weights = codes, weights
        self._running = self._weights.cumsum(axis=1)
        self._totals = self._running[:, -1]
        # The code -1 of an empty cell finds the zero at the end.
        self._with_empty = np.zeros((len(weights), weights.shape[1] + 1))
        self._with_empty[:, :-1] = np.log(self._weights / self._totals[:, None])

    @classmethod
    def of_posterior(
        cls, codes: Array, partition: Array, count: int, pseudocounts: Array
    ) -> "CategoricalPart":
        """Return the predictive with the clusters' probabilities integrated out."""
        width = pseudocounts.size + 1  # an empty cell is counted first, and dropped
        counts = np.bincount(partition.astype(int) * width + codes + 1, minlength=(count + 1) * width)
        return cls(codes, counts.reshape(count + 1, width)[:, 1:] + pseudocounts)

    def log_probability(self, codes: Array, left_out: LeftOut | None) -> Array:
        """Return the log probability of each row's code in each cluster: (clusters, rows), 0 for code -1."""
        table = self._with_empty.take(codes, axis=1)
        if left_out is not None:
            rows = np.flatnonzero((codes >= 0) & (self._codes[left_out.rows] >= 0))
            clusters, same = left_out.clusters[rows], codes[rows] == self._codes[left_out.rows[rows]]
            weights = self._weights[clusters, codes[rows]] - same
            table[clusters, rows] = np.log(weights / (self._totals[clusters] - 1))
        return table

    def simulate(self, clusters: Array, left_out: LeftOut | None, rng: Generator) -> Array:
        """Draw a category for each row from its cluster in `clusters`, (rows,)."""
        left_out_codes = np.full(clusters.size, -1, np.int32)
        if left_out is not None:
            left_out_codes = np.where(
                clusters == left_out.clusters, self._codes[left_out.rows], left_out_codes
            )
        codes = np.empty(clusters.size, np.int32)
        query_kernels.draw_categories(
            self._running, clusters, left_out_codes, rng.random(clusters.size), codes
        )
        return codes


class ColumnPredictive(NamedTuple):
    """The predictive of a whole column, which puts its parts together in the data's own units.

    Past the `edges`, each cluster keeps its own probability of getting there, but all share one shape. A
    value far from the data then says as much about its cluster as one at the edge does. Otherwise the
    unoccupied cluster, whose tails are the heaviest, would take every such row and forget its other columns.
    """

    encoding: Encoding
    real: RealPart | None
    categorical: CategoricalPart | None
    edges: tuple[float, float] = (-np.inf, np.inf)  # in the data's units

    def log_likelihoods(self, x: Array, left_out: LeftOut | None) -> tuple[Array, Array]:
        """Return log p(x | cluster) as two terms: a finite table, (clusters, rows), and a shared (rows,)."""
        codes, reals, log_jacobian = self.encoding.split(x)
        if self.real is None:
            assert self.categorical is not None
            return self.categorical.log_probability(codes, left_out), log_jacobian
        if self.encoding.stattype is StatType.COUNTS:
            return self._counts(x, codes, np.isfinite(log_jacobian), left_out)
        table = self.real.log_density(reals, left_out)
        self._share_tails(table, np.where(np.isnan(reals), np.nan, x), left_out)
        if self.categorical is not None:
            table += self.categorical.log_probability(codes, left_out)
        return table, log_jacobian

    def _counts(
        self, x: Array, codes: Array, possible: Array, left_out: LeftOut | None
    ) -> tuple[Array, Array]:
        assert self.real is not None and self.encoding.warp is not None
        scored = possible & ~np.isnan(x)
        counts = np.where(scored, x, 0)
        log_width = self.encoding.warp.forward(counts)[1]
        table = self.real.log_mass(*self.encoding.interval(counts), log_width, left_out)
        self._share_tails(table, np.where(scored, x, np.nan), left_out)
        if self.categorical is not None:
            other = self.encoding.atoms.size
            table += self.categorical.log_probability(np.full(x.size, other), left_out)
            at_atom = np.logaddexp(table, self.categorical.log_probability(codes, left_out))
            table = np.where(codes < other, at_atom, table)
        return np.ascontiguousarray(np.where(scored, table, 0)), np.where(possible, 0, -np.inf)

    def _tails(self) -> Iterator[tuple[int, float, float]]:
        """Yield the side, -1 or 1, of each edge that there is, with that edge and its warped value."""
        for side, edge in zip((-1, 1), self.edges, strict=True):
            if np.isfinite(edge) and self.encoding.warp is not None:
                yield side, edge, float(self.encoding.warp.forward(np.array([edge]))[0][0])

    def _share_tails(self, table: Array, x: Array, left_out: LeftOut | None) -> None:
        """Give the values past the edges the shared shape, in their log likelihoods (clusters, rows)."""
        assert self.real is not None
        if not ((x < self.edges[0]) | (x > self.edges[1])).any():
            return
        for side, edge, warped in self._tails():
            rows = np.flatnonzero(side * (x - edge) > 0)
            own = left_out and LeftOut(left_out.rows[rows], left_out.clusters[rows])
            whole = table[:, rows] if own is None else self._real_table(x[rows])
            shape = np.logaddexp.reduce(whole + self.real.tail_weights(warped, side)[:, None], axis=0)
            table[:, rows] = self.real.log_tail(warped, side, own, rows.size) + shape

    def _real_table(self, x: Array) -> Array:
        """Return the real part's log likelihoods of x in each cluster, with no row left out."""
        assert self.real is not None and self.encoding.warp is not None
        warped, log_width = self.encoding.warp.forward(x)
        if self.encoding.stattype is StatType.COUNTS:
            return self.real.log_mass(*self.encoding.interval(x), log_width, None)
        return self.real.log_density(warped, None)

    def simulate(self, clusters: Array, left_out: LeftOut | None, rng: Generator) -> Array:
        """Draw a value for each row from its cluster in `clusters`, (rows,)."""
        codes = self.categorical.simulate(clusters, left_out, rng) if self.categorical else None
        reals = self.real.simulate(clusters, left_out, rng) if self.real else None
        for side, _, edge in self._tails():
            assert self.real is not None and reals is not None
            if (rows := np.flatnonzero(side * (reals - edge) > 0)).size:
                reals[rows] = self.real.simulate_tail(edge, side, rows.size, rng)
        return self.encoding.join(codes, reals)
