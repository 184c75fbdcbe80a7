"""One regression of a latent normal: its monotone warp, its mean and its spread, with a Laplace posterior.

The model is that of `newton.py`. Terms beyond the starting ones join only if the residuals call for them.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpms.numerics import LOG_SQRT_2PI
from gpms.smooth_regression import newton
from gpms.smooth_regression.doubt import Doubt
from gpms.smooth_regression.gains import promised_gains
from gpms.smooth_regression.label_effects import LabelEffects, label_effects
from gpms.smooth_regression.ridges import RidgeFinder
from gpms.smooth_regression.steps import StepFinder
from gpms.smooth_regression.terms import Bases, BasisRange, RegressionTerm, features_of
from ppl.plugin import Array

# All values here are judgments. Coefficients are in units of the noise, on features of about unit variance.
_MIN_VARIANCE, _MAX_SPREAD_VARIANCE = 1e-6, 2.0
# A probit whose outcome is certain has no best coefficient. This bound leaves it as good as certain.
_MAX_PROBIT_VARIANCE = 400.0
_MAX_ROUNDS, _MAX_COEFFICIENTS, _MAX_NEW_TERMS, _MAX_STEPS = 5, 400, 4, 6
# With fewer rows than this for each coefficient, some rows could be fitted with no noise at all.
_MIN_ROWS_PER_COEFFICIENT = 3
# Terms overlap, so one that promises this many times less than the best may only echo it.
_ECHO = 5


class Target(NamedTuple):
    """The ends of what is regressed, each (rows,). They are equal for a point, and NaN for an empty cell."""

    low: Array
    high: Array

    def take(self, rows: Array) -> "Target":
        """Return only these rows."""
        return Target(self.low[rows], self.high[rows])

    def log_likelihood(self) -> Array:
        """Return a standard normal's log density at a point, or log mass in an interval. NaN gives 0."""
        result = -(self.low**2) / 2 - LOG_SQRT_2PI
        if (is_interval := self.low < self.high).any():
            low, high = self.low[is_interval], self.high[is_interval]
            # Φ is precise only in its lower tail.
            near, far = np.minimum(high, -low), np.minimum(low, -high)
            result[is_interval] = np.log(np.maximum(ndtr(near) - ndtr(far), 1e-300))
        return np.where(np.isnan(self.low), 0, result)


@dataclass(frozen=True)
class Hinges:
    """The basis of a warp h(t) = t + hinges(t)·α that is straight between `knots`: t, and a hinge at each."""

    knots: Array

    @cached_property
    def slopes(self) -> Array:
        """The slope of each basis function in each piece, (pieces, α). Hinges open away from 0."""
        is_above = np.arange(self.knots.size + 1)[:, None] > np.arange(self.knots.size)
        return np.column_stack([np.ones(len(is_above)), is_above == (self.knots >= 0)])

    @cached_property
    def intercepts(self) -> Array:
        """The value at 0 of each basis function's line in each piece, (pieces, α)."""
        return -self.slopes * np.append(0, self.knots)

    def at(self, t: Array) -> tuple[Array, Array]:
        """Return the basis and its slopes at t, each (α, rows). The basis is 0 where t is infinite."""
        piece, finite = np.searchsorted(self.knots, t), np.isfinite(t)
        slopes = self.slopes.T.take(piece, axis=1)
        return (slopes * np.where(finite, t, 0) + self.intercepts.T.take(piece, axis=1)) * finite, slopes


@dataclass(frozen=True)
class Regression:
    """A regression with one value of its coefficients θ, and the covariance of their posterior."""

    hinges: Hinges
    terms: tuple[RegressionTerm, ...]
    sizes: tuple[int, ...]  # the number of features in each
    theta: Array  # α, the intercept, and each term's coefficients
    root: Array  # the posterior covariance is root @ root.T
    freedom: float  # the effective number of coefficients
    doubt: Doubt | None

    def sample(self, rng: np.random.Generator) -> "Regression":
        """Draw the terms and their coefficients. A draw whose warp would flatten is pulled back."""
        change, count = self.root @ rng.standard_normal(self.theta.size), self.hinges.slopes.shape[1]
        loss = np.max(-(self.hinges.slopes @ change[:count]) / self._lines[0])
        taken = self.doubt.sample(rng) if self.doubt else []
        return replace(
            self,
            terms=(*self.terms, *(term for term, _ in taken)),
            sizes=(*self.sizes, *(own.size for _, own in taken)),
            theta=np.concatenate([self.theta + change / max(loss / 0.9, 1), *(own for _, own in taken)]),
        )

    def predict(self, bases: Bases, n: int) -> tuple[Array, Array]:
        """Return the mean and the log of the spread in n rows."""
        mean, log_scale = self.term_sums(bases, n)
        return mean, log_spread_of(log_scale)

    def term_sums(self, bases: Bases, n: int, among: Sequence[bool] | None = None) -> Array:
        """Return x·β and z·γ in n rows, as (2, n), from the terms marked in `among` or all.

        The intercept counts only if all terms do.
        """
        start = self.hinges.slopes.shape[1] + 1
        sums = np.zeros((2, n))
        sums[0] = self.theta[start - 1] if among is None else 0
        for place, (term, size) in enumerate(zip(self.terms, self.sizes, strict=True)):
            if among is None or among[place]:
                sums[int(term.is_spread)] += term.combined(bases, self.theta[start : start + size])
            start += size
        return sums

    def warp(self, target: Target) -> tuple[Target, Array]:
        """Return h at both ends, and the log of its slope at the points. That is 0 for an interval."""
        slopes, intercepts = self._lines
        low, high = (np.searchsorted(self.hinges.knots, end) for end in target)
        warped = Target(
            slopes[low] * target.low + intercepts[low], slopes[high] * target.high + intercepts[high]
        )
        return warped, np.where(target.low == target.high, np.log(slopes)[low], 0)

    def standardize(self, target: Target, mean: Array, log_spread: Array) -> tuple[Target, Array]:
        """Return the residuals, which are standard normal under the model, and the log Jacobian."""
        (low, high), log_slope = self.warp(target)
        sharpness = np.exp(-log_spread)
        residuals = Target((low - mean) * sharpness, (high - mean) * sharpness)
        return residuals, log_slope - (target.low == target.high) * log_spread

    def restore(self, residuals: Array, mean: Array, log_spread: Array) -> Array:
        """Return the targets that have these residuals."""
        slopes, intercepts = self._lines
        warped = mean + residuals * np.exp(log_spread)
        piece = np.searchsorted(slopes[1:] * self.hinges.knots + intercepts[1:], warped)
        return (warped - intercepts[piece]) / slopes[piece]

    @cached_property
    def _lines(self) -> tuple[Array, Array]:
        alpha = self.theta[: self.hinges.slopes.shape[1]]
        return 1 + self.hinges.slopes @ alpha, self.hinges.intercepts @ alpha


def log_spread_of(log_scale: Array) -> Array:
    """Return log σ from z·γ, which is about the same until it nears the floor of the noise."""
    if not log_scale.any():
        return log_scale
    growth = np.exp(2 * np.minimum(log_scale, newton.MAX_LOG_SCALE))
    return np.log(newton.NOISE_FLOOR + (1 - newton.NOISE_FLOOR) * growth) / 2


def fit_regression(
    target: Target,
    hinges: Hinges,
    bases: Bases,
    terms: Sequence[RegressionTerm],
    min_gain: float,
    is_binary: bool,
    weights: Array | None = None,
    steps: StepFinder | None = None,
    ridges: RidgeFinder | None = None,
    labels: Sequence[tuple[BasisRange, int]] = (),
) -> Regression:
    """Fit a target that has no empty cells. A term that waits joins if it promises `min_gain` nats.

    A binary target says nothing of its spread, so it takes no such terms. `labels` has the numbers
    and the count of each input that has many labels.
    """
    n = target.low.size
    terms = [term for term in terms if not (is_binary and term.is_spread)]
    features, starts = features_of(terms, bases, n)
    (low_hinges, slopes), is_point = hinges.at(target.low), target.low == target.high
    problem = newton.Problem(
        *target,
        low_hinges,
        slopes if is_point.all() else np.where(is_point, slopes, hinges.at(target.high)[0]),
        hinges.slopes,
        features,
        features,
        np.ones(n) if weights is None else weights,
    )
    search = _TermSearch(problem, terms, features, starts, is_binary)
    search.refit()
    for span, count in labels:
        if search.add_label_effects(span, count, bases, min_gain):
            search.refit()
    rounds = 0
    while rounds < _MAX_ROUNDS:
        if steps and search.add_step(steps):
            search.refit()
        elif ridges and search.calls_for_interactions(min_gain):
            if search.add_ridges(ridges):
                search.refit()
            ridges = None
        elif search.add_terms(min_gain):
            search.refit()
            rounds += 1
        else:
            break
    active, size = np.flatnonzero(search.is_active), search.work.theta.size
    return Regression(
        hinges,
        tuple(search.terms[place] for place in active),
        tuple(search.sizes[active].tolist()),
        search.work.theta,
        search.work.inverse[:size, :size].T.copy(),
        search.freedom + sum(term.freedom for term in search.terms if isinstance(term, LabelEffects)),
        search.doubt,
    )


class _TermSearch:
    """Forward selection of terms. The groups are the warp's scale, its hinges, the intercept and terms."""

    def __init__(
        self,
        problem: newton.Problem,
        terms: Sequence[RegressionTerm],
        features: Array,
        starts: Array,
        is_binary: bool,
    ) -> None:
        self._problem, self._features = problem, features
        self.terms, self._steps = list(terms), 0
        self.doubt: Doubt | None = None
        self._sizes = np.concatenate([[1, len(problem.low_hinges) - 1, 1], np.diff(starts)])
        self._is_spread = np.array([term.is_spread for term in terms], bool)
        self.is_active = np.array([not term.waits for term in terms], bool)
        vague = max(problem.weights.sum(), 1) ** 2  # so that a few rows cannot be fitted without noise
        scale, most = (1.0, min(_MAX_PROBIT_VARIANCE, vague)) if is_binary else (vague, vague)
        self._floors = np.array([scale, _MIN_VARIANCE, most, *(max(t.floor, _MIN_VARIANCE) for t in terms)])
        self._ceilings = np.append([scale, most, most], np.where(self._is_spread, _MAX_SPREAD_VARIANCE, most))
        self._variances = np.maximum(self._floors, 0.1)
        self._theta = np.zeros(self._sizes.sum())
        self._max_size = min(_MAX_COEFFICIENTS, problem.weights.sum() / _MIN_ROWS_PER_COEFFICIENT)

    @property
    def sizes(self) -> Array:
        """The number of features in each term."""
        return self._sizes[3:]

    def refit(self) -> None:
        """Find the mode with the active terms, starting from the last one."""
        groups = np.concatenate([[True] * 3, self.is_active])
        used, chosen = groups.repeat(self._sizes), self.is_active.repeat(self.sizes).nonzero()[0]
        n, sizes, in_mean = self._problem.low.size, self._sizes[groups], self._count_in_mean(self.is_active)
        active = np.empty((1 + chosen.size, n))
        active[0] = 1
        self._features.take(chosen, axis=0, out=active[1:], mode="clip")  # the default mode would copy twice
        self._problem = self._problem._replace(means=active[: 1 + in_mean], spreads=active[1 + in_mean :])
        prior = newton.Prior(
            np.concatenate([[0], sizes.cumsum()]),
            self._variances[groups],
            self._floors[groups],
            self._ceilings[groups],
        )
        self.work = work = newton.allocate_work(self._theta[used], n)
        newton.find_mode(self._problem, prior, work)
        self._theta[used], self._variances[groups] = work.theta, prior.variances
        self.freedom = float(
            work.theta.size - work.vectors[newton.VARIANCES] @ work.vectors[newton.PRECISIONS]
        )
        self._waiting_gains = self._score_waiting_terms()

    def _count_in_mean(self, among: Array) -> int:
        """Return the number of features that the marked terms have in the mean. They precede the others."""
        return int(self.sizes @ (among & ~self._is_spread))

    def add_step(self, finder: StepFinder) -> bool:
        """Add the likeliest step, if it gains more than any waiting term and more than chance would."""
        rows = self.work.rows
        chance = np.log1p(rows.shape[1]) + 1
        found = finder.best(rows[newton.MEAN_SCORE], rows[newton.SHIFT_MEAN] ** 2)
        if found is None or found[1] < 2 * chance or self._steps == _MAX_STEPS:
            return False
        is_added = self._add_found(found[0], finder.bases, max(chance, self._waiting_gains[0].max(initial=0)))
        self._steps += is_added
        return is_added

    def add_label_effects(self, span: BasisRange, count: int, bases: Bases, min_gain: float) -> bool:
        """Add an effect for each of many labels, if their evidence is enough."""
        rows = self.work.rows
        term, gain = label_effects(span, count, bases, rows[newton.MEAN_SCORE], rows[newton.SHIFT_MEAN] ** 2)
        return gain > min_gain and self._add_found(term, bases, 0.0)

    def calls_for_interactions(self, min_gain: float) -> bool:
        """Return whether an interaction in the mean would be the next term to join."""
        gains = np.where(self._is_spread, -np.inf, self._waiting_gains[0])
        return bool(gains.size and gains.max() > min_gain and len(self.terms[gains.argmax()].spans) > 1)

    def add_ridges(self, finder: RidgeFinder) -> bool:
        """Add the ridges that fit the residuals best, unless a waiting term would gain far more."""
        scores, scale = self.work.rows[newton.MEAN_SCORE], np.abs(self.work.rows[newton.SHIFT_MEAN])
        found = finder.best(scores / np.maximum(scale, 1e-6), scale, self._problem.means)
        min_gain = self._waiting_gains[0].max(initial=0) / _ECHO
        return found is not None and self._add_found(found, finder.bases, min_gain)

    def _add_found(self, term: RegressionTerm, bases: Bases, min_gain: float) -> bool:
        """Put a term of the mean before all the others, if there is room and it promises `min_gain` nats."""
        features = term.features(bases)
        if self.work.theta.size + len(features) > self._max_size:
            return False
        size = len(features)
        gains, variances, *_ = promised_gains(
            self._problem, self.work, features, np.arange(size), np.array([size]), size
        )
        if gains[0] < min_gain:
            return False
        self.terms.insert(0, term)
        self._features = np.vstack([features, self._features])
        self._theta = np.insert(self._theta, self._sizes[:3].sum(), np.zeros(len(features)))
        self._sizes = np.insert(self._sizes, 3, len(features))
        self._is_spread, self.is_active = np.append(False, self._is_spread), np.append(True, self.is_active)
        self._floors = np.insert(self._floors, 3, _MIN_VARIANCE)
        self._ceilings = np.insert(self._ceilings, 3, self._ceilings[2])
        self._variances = np.insert(self._variances, 3, variances[0])
        return True

    def add_terms(self, min_gain: float) -> bool:
        """Activate the waiting terms that would raise the evidence most. Return whether any would."""
        best, variances = self._waiting_gains
        added = np.argsort(-best)[:_MAX_NEW_TERMS]
        added = added[best[added] > max(min_gain, best.max(initial=0) / _ECHO)]
        added = added[self.work.theta.size + np.cumsum(self.sizes[added]) <= self._max_size]
        for term in added:
            self.is_active[term] = True
            self._variances[3 + term] = variances[term]
        return bool(added.size)

    def _score_waiting_terms(self) -> tuple[Array, Array]:
        """Return `promised_gains` for each term, with -inf for one that is active or would not fit."""
        gains, variances = np.full(len(self.terms), -np.inf), np.zeros(len(self.terms))
        waits = ~self.is_active & (self.work.theta.size + self.sizes <= self._max_size)
        self.doubt = None
        if waits.any():
            chosen, in_mean = waits.repeat(self.sizes).nonzero()[0], self._count_in_mean(waits)
            found = promised_gains(
                self._problem, self.work, self._features, chosen, self.sizes[waits], in_mean
            )
            gains[waits], variances[waits] = found[:2]
            self.doubt = Doubt(list(itertools.compress(self.terms, waits)), self.sizes[waits], found)
        return gains, variances
