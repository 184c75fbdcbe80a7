"""The first stage of a fit: one output regressed on the inputs alone, and functions of its residuals.

Each such function has mean 0 whatever the inputs are. So two of them, from different outputs, are correlated
only if those outputs are related given the inputs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpms.smooth_regression.column import Column
from gpms.smooth_regression.label_effects import LabelEffects
from gpms.smooth_regression.regression import Regression, Target, fit_regression
from gpms.smooth_regression.ridges import RidgeFinder
from gpms.smooth_regression.steps import StepFinder
from gpms.smooth_regression.terms import Bases, BasisRange, Tiers, input_terms, without_absent_labels
from ppl.plugin import Array

# A term joins for next to no gain: one too many costs a little power, but one too few can fake a relation.
_MIN_GAIN = 1.0
_MIN_SPLIT_ROWS = 10  # a judgment
# The functions of a residual e. 0 stands for e itself, -1 for e² - 1, and k for cos(k π Φ(e)).
_LINE, _SQUARE = 0, -1
FUNCTIONS = (_LINE, 2, 3, 1, _SQUARE, *range(4, 17))
_GROUP_ENDS = (1, 5, 8, len(FUNCTIONS))
_PLAIN_FUNCTIONS, _MAX_LEADING_SPLITS = 3, 10
# Residuals are held within these bounds, so that one outlier does not stand for a relation.
_MAX_RESIDUAL, _MAX_SQUARED_RESIDUAL = 5.0, 3.0


class Residuals(NamedTuple):
    """An output's residuals in some rows, with one entry for each of its latent normals."""

    ends: list[Target]
    log_jacobian: Array  # (rows,), of them all
    means: list[Array]
    log_spreads: list[Array]


@dataclass(frozen=True)
class MarginalFit:
    """The distribution of one output given the inputs: a regression for each of its latent normals."""

    column: Column
    regressions: tuple[Regression, ...]

    def sample(self, rng: np.random.Generator) -> "MarginalFit":
        """Draw the coefficients from their posterior."""
        return replace(self, regressions=tuple(one.sample(rng) for one in self.regressions))

    def residuals(self, targets: Sequence[Target], bases: Bases) -> Residuals:
        """Return the residuals of the latent normals in rows that have these bases."""
        n = targets[0].low.size
        result = Residuals([], np.zeros(n), [], [])
        for regression, target in zip(self.regressions, targets, strict=True):
            mean, log_spread = regression.predict(bases, n)
            ends, log_jacobian = regression.standardize(target, mean, log_spread)
            result.ends.append(ends)
            result.means.append(mean)
            result.log_spreads.append(log_spread)
            result.log_jacobian[:] += log_jacobian
        return result

    @property
    def grouped_by(self) -> set[object]:
        """The names of the inputs whose labels each got a random effect."""
        terms = (term for regression in self.regressions for term in regression.terms)
        return {term.spans[0].key for term in terms if isinstance(term, LabelEffects)}

    def restore(self, residuals: Sequence[Array], bases: Bases) -> Array:
        """Return the latent normals that have these residuals, (latent normals, rows)."""
        pairs = zip(self.regressions, residuals, strict=True)
        return np.array([one.restore(own, *one.predict(bases, own.size)) for one, own in pairs])


class InputRows(NamedTuple):
    """Values of the inputs, each given as a row of the table that holds it: its own, or one filled in."""

    columns: tuple[Column, ...]
    sources: tuple[Array, ...]  # for each column, (rows,)

    def take(self, rows: Array) -> "InputRows":
        """Return only these rows."""
        return InputRows(self.columns, tuple(source[rows] for source in self.sources))

    def bases(self) -> dict[object, Array]:
        """Return the basis of each input."""
        return {one.name: one.training_basis.take(at, axis=1) for one, at in zip(*self, strict=True)}

    def strata(self, n: int) -> Array:
        """Return a number for each of the n rows, which is the same where all the inputs are."""
        strata = np.zeros(n, np.intp)
        for column, source in zip(*self, strict=True):
            if strata.max(initial=0) > n:
                strata = np.unique(strata, return_inverse=True)[1]
            strata = strata * (column.levels + 1) + column.codes[source]
        return strata


def fit_marginal(column: Column, inputs: InputRows, usable: Array) -> MarginalFit:
    """Regress an output on the inputs, in those of the `usable` rows that have it."""
    tiers = [one.tiers for one in inputs.columns if one.tiers]
    kept = [term.identity for term in column.kept_terms]
    terms = [*column.kept_terms, *(term for term in input_terms(tiers) if term.identity not in kept)]
    labels = [
        (BasisRange(one.name, len(one.training_basis) - 1, len(one.training_basis)), one.levels)
        for one in inputs.columns
        if one.has_many_labels
    ]
    regressions = []
    for target in column.targets:
        rows, weights = np.flatnonzero(usable & ~np.isnan(target.low)), None
        if not labels and all(one.is_discrete for one in (column, *inputs.columns)):  # fit equal rows once
            outcomes = np.unique(target.low[rows], return_inverse=True)[1]
            keys = inputs.take(rows).strata(rows.size) * (outcomes.max(initial=0) + 1) + outcomes
            _, first, counts = np.unique(keys, return_index=True, return_counts=True)
            rows, weights = rows[first], counts.astype(float)
        bases, is_binary = inputs.take(rows).bases(), column.outcomes <= 2
        # The deep splits among rare labels are most of the work, and have next to nothing to learn from.
        is_rare = (
            len(column.targets) > 1 and (rows.size if weights is None else weights.sum()) < _MIN_SPLIT_ROWS
        )
        own = [] if is_rare else [without_absent_labels(term, bases) for term in terms]
        finders = () if is_rare else (StepFinder(tiers, bases), RidgeFinder(tiers, bases), labels)
        regressions.append(
            fit_regression(
                target.take(rows), column.hinges, bases, own, _MIN_GAIN, is_binary, weights, *finders
            )
        )
    return MarginalFit(column, tuple(regressions))


def residual_key(column: Column) -> tuple[str, str]:
    """Return the key, among the bases, of the functions of this output's residuals."""
    return "residual", column.name


def residual_tiers(column: Column) -> Tiers:
    """Return how `residual_basis` is divided."""
    key, size = residual_key(column), _function_count(column)
    if column.margin.width > 1:
        leading = BasisRange(key, 0, min(column.margin.width, _MAX_LEADING_SPLITS))
        return Tiers(leading, leading, (BasisRange(key, 0, column.margin.width),), False)
    bounds = zip((0, *_GROUP_ENDS), _GROUP_ENDS, strict=False)
    groups = tuple(BasisRange(key, start, min(stop, size)) for start, stop in bounds if start < size)
    return Tiers(groups[0], BasisRange(key, 0, min(_PLAIN_FUNCTIONS, size)), groups, not column.is_discrete)


def residual_basis(column: Column, ends: Sequence[Target]) -> Array:
    """Return the functions through which an output's residuals act on later outputs, (functions, rows)."""
    functions = FUNCTIONS[: _function_count(column)]
    return np.vstack([expected_functions(one, functions) for one in ends])


def _function_count(column: Column) -> int:
    return 1 if column.margin.width > 1 else min(max(column.levels, 1), len(FUNCTIONS))


def expected_functions(residuals: Target, functions: Sequence[int]) -> Array:
    """Return the mean of each of the functions within each residual's ends, (functions, rows). NaN gives 0.

    For a standard normal point, each has mean 0 and a variance of about 1.
    """
    low, high = (end.clip(-_MAX_RESIDUAL, _MAX_RESIDUAL) for end in residuals)
    below = ndtr(low)
    wide = np.flatnonzero(high - low > 1e-3)
    result = np.empty((len(functions), low.size))
    if wide.size < low.size:
        waves = _waves(below, max(functions))
        for row, k in zip(result, functions, strict=True):
            if k == _LINE:
                row[:] = low
            elif k == _SQUARE:
                row[:] = (np.minimum(low**2, _MAX_SQUARED_RESIDUAL**2) - 1) / math.sqrt(2)
            else:
                row[:] = math.sqrt(2) * waves[k].real
        result[:, np.isnan(low)] = 0
    if wide.size:
        low, high, below = low[wide], high[wide], below[wide]
        above = ndtr(high)
        at_low, at_high = (np.exp(-(end**2) / 2) / math.sqrt(2 * math.pi) for end in (low, high))
        ends = zip(_waves(below, max(functions)), _waves(above, max(functions)), strict=True)
        rises = [last.imag - first.imag for first, last in ends]
        for row, k in zip(result, functions, strict=True):
            if k == _LINE:
                integral = at_low - at_high
            elif k == _SQUARE:
                integral = (low * at_low - high * at_high) / math.sqrt(2)
            else:
                integral = rises[k] * (math.sqrt(2) / k / math.pi)
            row[wide] = integral / (above - below)
    return result


def _waves(shares: Array, most: int) -> list[Array]:
    """Return exp(i k π shares) for k from 0 to `most`. A product is far quicker than a sine."""
    waves = [np.ones(shares.size, complex)]
    for k in range(most):
        waves.append(waves[k] * waves[1] if k else np.exp(1j * math.pi * shares))
    return waves
