"""The Bayes factor for a relation between two groups of outputs, given the inputs.

Under independence, the sum over rows of f(a's residual) g(b's residual) w(inputs) is nearly normal with mean
0, for any functions f, g and w. Its variance is taken from the rows themselves, as in the generalized
covariance measure (Shah and Peters 2020). Each hypothesis of dependence gives some of these sums a normal
mean, and the Bayes factor follows in closed form. It is Laplace's approximation about independence: exact
for weak relations, and too low, though still decisive, for strong ones.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaincc

from gpms.smooth_regression.residuals import InputRows, MarginalFit, Residuals, expected_functions
from gpms.smooth_regression.terms import gram_schmidt
from ppl.plugin import Array

# The prior is a judgment, set before any table was tried. Given a relation, its size is equally likely to be
# any of these, in nats.
_SIZES = np.array([0.005, 0.02, 0.08, 0.32])
# How rough a function of a residual is: the residual itself, its magnitude, or anything else.
_STRAIGHT, _EVEN, _ROUGH = range(3)
_FUNCTIONS, _ROUGHNESS = (0, 2, 3, 4, 5, 6), (_STRAIGHT, _EVEN, _ROUGH, _ROUGH, _ROUGH, _ROUGH)
# Each hypothesis: the roughest functions of either side, whether the inputs modify the relation, its weight.
_HYPOTHESES = np.array(
    [
        (_STRAIGHT, _STRAIGHT, False, 0.40),
        (_EVEN, _STRAIGHT, False, 0.10),
        (_STRAIGHT, _EVEN, False, 0.10),
        (_EVEN, _EVEN, False, 0.08),
        (_ROUGH, _STRAIGHT, False, 0.04),
        (_STRAIGHT, _ROUGH, False, 0.04),
        (_ROUGH, _ROUGH, False, 0.04),
        (_STRAIGHT, _STRAIGHT, True, 0.10),
        (_EVEN, _EVEN, True, 0.04),
    ]
)
_SINGLE_SUM_WEIGHT = 0.06  # of the hypothesis that any one of the sums holds the whole relation
# The prior chance that a relation is too fine for any sum to show, and of the smallest size. Without it, few
# rows would rule out what they could not have seen. Tuned on the tuning tables of the populations benchmark.
_HIDDEN_WEIGHT = 0.25
# Limits on time and memory.
_NEGLIGIBLE = 1e-4  # a share of the posterior
_MAX_FUNCTIONS, _MAX_MODIFIED_FUNCTIONS, _MAX_MODIFIERS, _MAX_MULTIPLIED_OUTPUTS = 40, 8, 40, 4
# Labels are taken stratum by stratum if those have this many rows on average, and a function is removed or
# tried for each so many rows.
_ROWS_PER_STRATUM = _ROWS_PER_FUNCTION = 5


class Evidence(NamedTuple):
    """What the Bayes factor needs of one output, in all the rows of the table."""

    functions: Array  # (functions, rows), and 0 where the output is empty
    roughness: Array  # (functions,)
    fitted: Array  # (rows,): the fitted mean, squeezed into -1 to 1
    freedom: float  # the effective number of coefficients that were fitted
    grouped_by: set[object]  # see `MarginalFit`


class Relation(NamedTuple):
    """The posterior of a relation's size, as a mixture over the hypotheses. Each array is (components,)."""

    log_factor: float  # log p(rows | related) - log p(rows | independent)
    weights: Array = np.ones(1)
    means: Array = np.full(1, _SIZES.mean())  # of the size, in nats
    variances: Array = np.full(1, _SIZES.var())

    def probability_above(self, nats: float) -> float:
        """Return the probability that the sides are related by more than this, at even prior odds.

        Each component's size is a sum of squared normals, which is taken for a gamma (Satterthwaite 1946).
        """
        rates = self.means / self.variances
        share = self.weights @ gammaincc(self.means * rates, nats * rates) if nats else 1.0
        return float(expit(self.log_factor) * min(share, 1.0))

    def averaged_with(self, other: "Relation", share: float = 0.5) -> "Relation":
        """Return the posterior under a mean of two likelihoods, in which the other has this share."""
        parts = self.log_factor + np.log1p(-share), other.log_factor + np.log(share)
        total = float(np.logaddexp(*parts))
        if total == -np.inf:
            return self
        weights = [self.weights * np.exp(parts[0] - total), other.weights * np.exp(parts[1] - total)]
        moments = (np.append(*pair) for pair in zip(self[2:], other[2:], strict=True))
        return Relation(total, np.concatenate(weights), *moments)


def evidence_of(fit: MarginalFit, residuals: Residuals) -> Evidence:
    """Evaluate the functions of an output's residuals."""
    count = 1 if len(residuals.ends) > 1 else min(max(fit.column.levels, 1), len(_FUNCTIONS))
    functions = np.vstack([expected_functions(ends, _FUNCTIONS[:count]) for ends in residuals.ends])
    mean = residuals.means[0] - residuals.means[0].mean()
    fitted = np.tanh(mean / (2 * mean.std() + 1e-6))
    regression = fit.regressions[0]
    freedom = max(regression.freedom - regression.hinges.slopes.shape[1], 1)
    return Evidence(
        functions, np.tile(_ROUGHNESS[:count], len(residuals.ends)), fitted, freedom, fit.grouped_by
    )


def weigh_relation(
    first: Sequence[Evidence], second: Sequence[Evidence], inputs: InputRows, rows: Array
) -> Relation:
    """Weigh a relation between the sides in these rows. `inputs` has all the table's rows."""
    if rows.size < 3:
        return Relation(0.0)
    sides, inputs = [_functions(side, rows) for side in (first, second)], inputs.take(rows)
    grouped_by = set[object]().union(*(one.grouped_by for one in (*first, *second)))
    strata = inputs.strata(rows.size) if all(one.is_discrete for one in inputs.columns) else None
    if strata is not None and np.unique(strata).size * _ROWS_PER_STRATUM <= max(rows.size, _ROWS_PER_STRATUM):
        sums = _stratified_sums(sides, strata)
    elif groups := [pair for pair in zip(*inputs, strict=True) if pair[0].name in grouped_by]:
        # Estimated effects leave some of the true ones behind, which comparing within each label does not.
        column, source = max(groups, key=lambda pair: pair[0].levels)
        sums = _stratified_sums(sides, column.codes[source])
    else:
        sums = _smooth_sums(sides, [one.fitted[rows] for one in (*first, *second)], inputs)
        # Coefficients that were fitted to both sides leave fewer rows free, and so widen the sums.
        shared = min(max(one.freedom for one in side) for side in (first, second))
        shared = max(shared, len(_lines(inputs, rows.size)))
        sums = sums._replace(variances=sums.variances / max(1 - shared / rows.size, 0.1))
    seen = _weigh(sums, rows.size)
    hidden = Relation(0.0, means=_SIZES[:1], variances=_SIZES[:1] ** 2)
    return seen if seen.log_factor == -np.inf else seen.averaged_with(hidden, _HIDDEN_WEIGHT)


class _Functions(NamedTuple):
    values: Array  # (functions, rows)
    roughness: Array  # (functions,), in increasing order


class _Sums(NamedTuple):
    """Sums that are independent normals of mean 0 if the sides are independent. Each array is (sums,)."""

    totals: Array
    variances: Array
    first: Array  # the roughness of the first side's function
    second: Array
    is_modified: Array  # by the inputs


def _functions(side: Sequence[Evidence], rows: Array) -> _Functions:
    """Return the functions of a side's residuals, with the products of pairs of them."""
    values, roughness = [one.functions.take(rows, axis=1) for one in side], [one.roughness for one in side]
    products = [one[:1] * two[:1] for one, two in itertools.combinations(values[:_MAX_MULTIPLIED_OUTPUTS], 2)]
    values, roughness = values + products, [*roughness, np.full(len(products), _EVEN)]
    order = np.argsort(np.concatenate(roughness), kind="stable")
    order = order[: min(_MAX_FUNCTIONS, max(rows.size // _ROWS_PER_FUNCTION, 1))]
    return _Functions(np.vstack(values)[order], np.concatenate(roughness)[order])


def _orthonormal(functions: _Functions, nuisance: Array) -> _Functions:
    """Make functions orthogonal to the rows of `nuisance` and to each other, with mean squares of 1."""
    stacked = np.vstack([nuisance, functions.values])
    rotation, kept = gram_schmidt(stacked)
    is_own = kept >= len(nuisance)
    values = rotation[is_own] @ stacked * np.sqrt(stacked.shape[1])
    return _Functions(values, functions.roughness[kept[is_own] - len(nuisance)])


def _smooth_sums(sides: Sequence[_Functions], fitted: Sequence[Array], inputs: InputRows) -> _Sums:
    n = sides[0].values.shape[1]
    # What is left of a pattern along either side's fitted mean would show in both, and so is removed.
    constant, means = np.ones((1, n)), np.array(fitted)
    nuisance = np.vstack([constant, means, means**2, means**2 * means])[: max(n // _ROWS_PER_FUNCTION, 1)]
    a, b = (_orthonormal(side, np.vstack([nuisance, *_lines(inputs, n)])) for side in sides)
    bases = inputs.bases()
    plain = [bases[one.name][: one.tiers.plain.stop] for one in inputs.columns if one.tiers]
    ranks = np.concatenate([np.empty(0), *(np.arange(len(basis)) for basis in plain)])
    order = np.argsort(ranks, kind="stable")[: min(_MAX_MODIFIERS, n // _ROWS_PER_FUNCTION)]
    modifiers = _orthonormal(
        _Functions(np.vstack([constant[:0], *plain])[order], ranks[order]), constant
    ).values
    few_a, few_b = (_plainest(side, _EVEN) for side in (a, b))
    products = (few_a.values[:, None] * few_b.values).reshape(-1, n)
    return _joined(
        _listed(a, b, a.values @ b.values.T, a.values**2 @ (b.values**2).T, False),
        _listed(few_a, few_b, products @ modifiers.T, products**2 @ (modifiers**2).T, True),
    )


def _lines(inputs: InputRows, n: int) -> list[Array]:
    """Return each input's line. Shrinkage leaves a little of each in both sides, and many littles add up."""
    return [one.training_basis[0, source] for one, source in zip(*inputs, strict=True) if one.tiers][: n // 2]


def _stratified_sums(sides: Sequence[_Functions], strata: Array) -> _Sums:
    """Return the sums within strata, which need no regression to be right.

    A variance is the mean of the one that the rows show and the one that independence implies. For rare
    labels the first alone would miss a real coincidence, and the second would trust a chance one.
    """
    order = np.argsort(strata, kind="stable")
    starts = np.flatnonzero(np.diff(strata[order], prepend=-1))
    counts = np.diff(starts, append=order.size)

    def totals(values: Array) -> Array:
        return np.add.reduceat(values, starts, axis=-1)

    def centered(side: _Functions) -> _Functions:
        values = side.values.take(order, axis=1)
        values = values - np.repeat(totals(values) / counts, counts, axis=1)
        return _orthonormal(side._replace(values=values), values[:0])

    a, b = map(centered, sides)
    freedom, squares_a, squares_b = np.maximum(counts - 1, 1), a.values**2, b.values**2
    shown = squares_a * np.repeat(counts / freedom, counts) @ squares_b.T
    implied = totals(squares_a) / freedom @ totals(squares_b).T
    pooled = _listed(a, b, a.values @ b.values.T, (shown + implied) / 2, False)
    if counts.size == 1:
        return pooled
    few_a, few_b = (_plainest(side, _STRAIGHT) for side in (a, b))
    products = few_a.values[:, None] * few_b.values
    implied = totals(few_a.values**2)[:, None] * totals(few_b.values**2)
    within, variances = totals(products), (totals(products**2) * counts + implied) / freedom / 2
    # The pooled sum is counted already, so each stratum gives only its departure from that.
    shares = variances / np.maximum(variances.sum(axis=-1, keepdims=True), 1e-12)
    departures = within - shares * within.sum(axis=-1, keepdims=True)
    return _joined(pooled, _listed(few_a, few_b, departures, variances, True))


def _plainest(side: _Functions, roughest: int) -> _Functions:
    count = min(np.count_nonzero(side.roughness <= roughest), _MAX_MODIFIED_FUNCTIONS)
    return _Functions(side.values[:count], side.roughness[:count])


def _listed(a: _Functions, b: _Functions, totals: Array, variances: Array, is_modified: bool) -> _Sums:
    """List sums whose leading axes are a's functions and b's."""
    each = totals.size // max(a.roughness.size * b.roughness.size, 1)
    first, second = np.repeat(a.roughness, b.roughness.size * each), np.repeat(b.roughness, each)
    marks = np.full(totals.size, is_modified)
    return _Sums(totals.ravel(), variances.ravel(), first, np.tile(second, a.roughness.size), marks)


def _joined(one: _Sums, other: _Sums) -> _Sums:
    return _Sums(*map(np.concatenate, zip(one, other, strict=True)))


def _weigh(sums: _Sums, n: int) -> Relation:
    """Average the likelihood ratio over the hypotheses and the sizes.

    A relation of I nats gives the standardized sums means whose squares add up to about 2 n I.
    """
    sums = _Sums(*(column[sums.variances > 1e-6] for column in sums))
    if not sums.totals.size:
        return Relation(-np.inf)  # the inputs fix one side, which then has nothing left to share
    squares = sums.totals**2 / sums.variances
    first, second, is_modified, weights = _HYPOTHESES.T[:, :, None]
    shares = sums.variances * ((sums.first <= first) & (sums.second <= second))
    plain, modified = shares * ~sums.is_modified, shares * sums.is_modified * is_modified
    shares = _normalized(_normalized(plain) + _normalized(modified))
    signals = 2 * n * _SIZES[:, None, None] * np.vstack([shares, np.ones(squares.size)])
    kept = signals / (1 + signals)  # each mean's posterior variance, and the share of its sum that it keeps
    shifts = squares * kept**2
    # For each size: a component for each hypothesis, and one for each sum alone.
    log_ratios, means, variances = (
        np.hstack([each[:, :-1].sum(axis=2), each[:, -1]])
        for each in ((squares * kept - np.log1p(signals)) / 2, kept + shifts, 2 * kept * (kept + 2 * shifts))
    )
    prior = np.append(
        weights[:, 0] * shares.any(axis=1), np.full(squares.size, _SINGLE_SUM_WEIGHT / squares.size)
    )
    top = log_ratios[:, prior > 0].max()
    posterior = np.exp(np.minimum(log_ratios - top, 0)) * prior / prior.sum() / _SIZES.size
    total = posterior.sum()
    likely = posterior > _NEGLIGIBLE * total
    return Relation(
        float(top + np.log(total)),
        posterior[likely] / posterior[likely].sum(),
        means[likely] / (2 * n),
        variances[likely] / (2 * n) ** 2,
    )


def _normalized(shares: Array) -> Array:
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)
