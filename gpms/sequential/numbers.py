"""The distribution of a number or a grade, on the scale of its latent normal.

One expert is a regression on the predictors' best guess, with a warp and a changing spread. The others spread
the forest's donors a little, and so can take any shape. Trees flatten a slope, so donors are moved until
their mean is that guess. One expert leaves them where they are, for values that repeat exactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from gpms.columns.margins import Boxes
from gpms.sequential.donors import Donors
from gpms.sequential.heaps import HeapedMargin
from gpms.sequential.predictors import Hints, OutputModel, Predictors, choose
from gpms.sequential.table import Table, scores_of
from gpms.smooth_regression.column import Column
from gpms.smooth_regression.regression import Regression, Target, fit_regression
from gpms.smooth_regression.terms import Bases, BasisRange, RegressionTerm
from ppl.plugin import Array

# All values here are judgments. A donor covers at least this much of the latent normal, narrowly or widely.
_WIDTHS = np.array([[0.03], [0.25]])
_MIN_GAIN = 2.0
_PENALTIES = np.array([0.01, 0.15, 0.15, 0.15, 0.15])  # on the weights of the guesses
# The regression is credited with so many more rows, since it alone keeps a weak slope whole.
_HEAD_START, _STACKING_STEPS = 10, 60
_TERMS = [
    RegressionTerm((BasisRange("mean", 0, 1),), waits=False),
    *(RegressionTerm((BasisRange("spread", at, at + 1),), is_spread=True) for at in range(5)),
]


class Reading(NamedTuple):
    """What the hints come to in some rows."""

    features: Array  # (6, rows): the best guess of the score, and then what may tell of its error
    shifts: Array  # (2, rows): by how much that guess exceeds the fine and the coarse donors' mean

    @property
    def bases(self) -> Bases:
        """The features as a regression takes them."""
        return {"mean": self.features[:1], "spread": self.features[1:].clip(-4, 4)}


@dataclass(frozen=True)
class Summary:
    """Blends the guesses of the regression and the donors."""

    values: Array  # (training rows, 4): each score, its residual, that one's size, and the score's square
    blend: Array  # the weights of the guesses
    intercept: float = 0.0
    centers: Array | float = 0.0
    scales: Array | float = 1.0

    @classmethod
    def fit(cls, scores: Array, residuals: Array, hints: Hints) -> "Summary":
        """Fit the blend to the first training rows, each left out."""
        values, seen = (
            np.column_stack([scores, residuals, np.abs(residuals), scores**2]),
            scores[: len(hints.linear)],
        )
        guesses = _guesses(values, hints)[0].T
        padded = np.vstack([guesses - guesses.mean(axis=0), scores.std() * np.diag(_PENALTIES)])
        # With no signal, a guess that leaves a row out runs against that row. So no weight may be negative.
        blend = nnls(padded, np.append(seen - seen.mean(), 0 * _PENALTIES), maxiter=200)[0]
        fitted = cls(values, blend, seen.mean() - guesses.mean(axis=0) @ blend)
        raw = fitted.read(hints).features
        return replace(
            fitted, centers=raw.mean(axis=1)[:, None], scales=np.maximum(raw.std(axis=1), 0.05)[:, None]
        )

    def read(self, hints: Hints) -> Reading:
        """Return what the hints come to."""
        guesses, errors = _guesses(self.values, hints)
        guess = self.intercept + self.blend @ guesses
        near = guess.clip(-3, 3)
        raw = np.array([guess, near, near**2, *np.log(errors + 0.02), hints.unknown])
        return Reading((raw - self.centers) / self.scales, guess - guesses[[1, 3]])


def _guesses(values: Array, hints: Hints) -> tuple[Array, Array]:
    """Return the regression's score, and the donors' mean scores and residuals. Then two sizes of error."""
    fine, (score, residual, size, square) = hints.fine.means(values[:, :2]), hints.coarse.means(values)
    return np.array([hints.linear[:, 0], *fine, score, residual]), np.array(
        [size, np.sqrt(np.abs(square - score**2))]
    )


@dataclass(frozen=True)
class NumberModel(OutputModel):
    """A number's mixture. Its last expert is the column's own distribution, which has one row's share."""

    margin: HeapedMargin
    summary: Summary
    regression: Regression
    spans: Array  # (2, widths, training rows): from and to where each donor is spread
    shares: Array

    @classmethod
    def fit(cls, table: Table, column: Column, given: Sequence[str]) -> "NumberModel":
        """Fit the predictors, and then the experts and their shares to rows that those did not see."""
        rows, margin = np.flatnonzero(column.is_seen), HeapedMargin.of(column)
        target = margin.training_target().take(rows)
        scores = scores_of(Boxes(target.low[None], target.high[None], rows))
        predictors, hints = Predictors.fit(table, given, rows, scores[:, None], None)
        summary = Summary.fit(scores[: predictors.rows.size], predictors.residuals[:, 0], hints)
        seen, is_binary = target.take(np.arange(len(hints.linear))), column.outcomes <= 2
        regression = fit_regression(
            seen, column.hinges, summary.read(hints).bases, _TERMS, _MIN_GAIN, is_binary
        )
        # A point mass or a grade lends its own value and no other, about as far as its tail is likely.
        low, high = np.array(target)[:, : predictors.rows.size]
        low, high = np.maximum(low, np.minimum(high, 0) - 2), np.minimum(high, np.maximum(low, 0) + 2)
        padding = np.maximum(_WIDTHS - (high - low), 0) / 2
        fitted = cls(
            column, predictors, margin, summary, regression, np.array([low - padding, high + padding]), low
        )
        return replace(fitted, shares=_stacked(np.exp(fitted._log_densities(seen, hints))))

    def logpdf(self, values: Array, hints: Hints) -> Array:
        target, log_jacobian = self.margin.encode(values)
        terms = np.nan_to_num(self._log_densities(target, hints), nan=0, neginf=-np.inf)
        is_own = (hints.left_out >= 0) & (self.column.values[self.predictors.rows[hints.left_out]] == values)
        own = np.where(is_own, self.margin.own_part(values), 0)
        return np.logaddexp.reduce(terms + np.log(self.shares)[:, None]) + log_jacobian - own

    def generate(self, uniforms: Array, rows: Array, hints: Hints, rng: np.random.Generator) -> Array:
        experts, uniforms = choose(self.shares[None], np.zeros(rows.size, np.intp), uniforms)
        latent, own, reading = ndtri(uniforms), experts == 0, self.summary.read(hints)
        mean, log_spread = self.regression.predict(reading.bases, len(hints.linear))
        latent[own] = self.regression.restore(latent[own], mean[rows[own]], log_spread[rows[own]])
        for expert, (donors, spans, shifts) in enumerate(self._donor_experts(hints, reading), 1):
            own = experts == expert
            picked, left = donors.pick(rows[own], uniforms[own])
            low, high = spans[:, picked]
            latent[own] = low + left * (high - low) + shifts[rows[own]]
        return self.margin.decode(latent, rng)

    def _donor_experts(self, hints: Hints, reading: Reading) -> Iterator[tuple[Donors, Array, Array]]:
        """Yield each one's donors, the spans of all the training rows, and how far each row's are moved."""
        (fine, coarse), (narrow, wide) = reading.shifts, self.spans.swapaxes(0, 1)
        yield hints.fine, narrow, 0 * fine
        yield hints.fine, wide, fine
        yield hints.coarse, narrow, coarse
        yield hints.coarse, wide, coarse

    def _log_densities(self, target: Target, hints: Hints) -> Array:
        """Return each expert's log density of a point, or log probability of an interval, (experts, rows)."""
        reading = self.summary.read(hints)
        predicted = self.regression.predict(reading.bases, target.low.size)
        residuals, log_jacobian = self.regression.standardize(target, *predicted)
        covered = [
            donors.coverage(spans, *(np.nan_to_num(end) - shifts for end in target))
            for donors, spans, shifts in self._donor_experts(hints, reading)
        ]
        with np.errstate(divide="ignore"):
            return np.array(
                [residuals.log_likelihood() + log_jacobian, *np.log(covered), target.log_likelihood()]
            )


def _stacked(densities: Array) -> Array:
    """Return the experts' shares in the best mixture of them, from their densities, (experts, rows)."""
    credit, is_fitted = (
        np.r_[_HEAD_START, np.full(len(densities) - 2, 0.1), 1],
        np.arange(len(densities))[::-1] > 0,
    )
    shares = credit / credit.sum()
    for _ in range(_STACKING_STEPS):
        shares = credit + is_fitted * shares * (densities @ (1 / (shares @ densities + 1e-300)))
        shares /= shares.sum()
    return shares
