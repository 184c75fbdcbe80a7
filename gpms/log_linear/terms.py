"""The posterior of a smooth or a grouped term, by Laplace's method, and of the information that it gives."""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import allocating
from gpms.log_linear.matrices import product, total
from gpms.log_linear.newton import (
    Interaction,
    Iterate,
    effects,
    free_share,
    log_posterior,
    moved,
    newton_step,
    point_at,
    rescaled,
)
from gpms.log_linear.prior import Average, Likelihood, about, averaged, traits_of, variances_of
from ppl.plugin import Array

# The first step from independence is the whole fit if the next term of the expansion is under this many nats.
_MAX_CUBIC_TERM = 1.0
# Newton's method starts from a normal regression that explains this share of the variance, with no less noise
# than this, and with the line's prior boosted at this rate. It ends when a step promises so few nats. All
# were chosen for speed, on Gapminder.
_MIN_EXPLAINED, _MIN_NOISE, _START_BOOST = 0.2, 0.003, 1.2
_SETTLED, _MAX_STEPS = 0.6, 25
# Where the rows determine many coefficients, more lie just beyond what they can show. They hold this share of
# what the determined ones add by their noise, give or take as much. Tuned with the constants of prior.py.
_UNSEEN = 0.4


class TableFit(NamedTuple):
    """A fitted table, and the posterior of its information."""

    log_ratios: Array  # (I, J): log p(i, j) / (p(i) p(j)) at the mode
    log_evidence: float  # against independence
    mean: float  # of the information, in nats
    variance: float
    freedom: float  # the effective number of coefficients
    mode: float  # the information at the mode
    scatter: float  # the variance of the log ratios there


@allocating
def independent(height: int, width: int) -> TableFit:
    """Return the fit that has no term."""
    return TableFit(np.zeros((height, width)), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@allocating
def term_of(counts: Array, offset: Array, left: Array, right: Array) -> Interaction:
    """Choose a term's coefficients and their priors. Products of two rough functions are left out."""
    count, depth = max(len(left), 1), len(right)
    features, width = np.empty((2, count * depth), np.int64), 0
    for k in range(count):
        for other in range(depth):
            if (k + 1) ** 2 + (other + 1) ** 2 <= max(count, depth) ** 2 + 2 * max(count, depth) + 1:
                features[0, width], features[1, width], width = k, other, width + 1
    return Interaction(counts, offset, left, right, features[:, :width].copy())


@allocating
def fit_term(term: Interaction, rows: Array, columns: Array, base: TableFit, shapes: Array) -> TableFit:
    """Add a term to `base`, whose log ratios are its offset. `rows` and `columns` are the table's margins.

    A term whose first step shows no evidence is not worth further steps.
    """
    n, traits, likelihood = (
        total(rows),
        traits_of(term.features),
        _first_likelihood(term, rows, columns, base),
    )
    average = averaged(likelihood, traits, shapes)
    variances, theta = variances_of(average.settings, traits), likelihood.scores.copy()
    for group in range(len(theta)):
        for c in range(variances.size):
            theta[group, c] *= variances[c] / (1 + variances[c] * likelihood.precisions[group, c])
    log_ratios, cubic, square = effects(term, theta), 0.0, 0.0
    for i in range(rows.size):
        for j in range(columns.size):
            square += rows[i] * columns[j] / n * log_ratios[i, j] ** 2
            cubic += rows[i] * columns[j] / n * log_ratios[i, j] ** 3 / 6
    if abs(cubic) + square**2 / n / 4 < _MAX_CUBIC_TERM or average.moments.log_evidence < 0:
        for i in range(rows.size):
            for j in range(columns.size):
                log_ratios[i, j] += term.offset[i, j] - square / n / 2
        signal = average.moments.signal / n
        fit = TableFit(log_ratios, 0.0, 0.0, 0.0, 0.0, base.mode + signal / 2, base.scatter + signal)
        return _with_term(base, fit, average, n)

    margin, settings = np.empty(columns.size), average.settings
    for j in range(columns.size):
        margin[j] = math.log(columns[j])
    point = point_at(term, np.zeros(theta.shape), margin)
    before, start = point.log_likelihood, rescaled(term, point_at(term, theta, margin))
    point = start if start.log_likelihood > before else point
    if not base.mode:
        point = _normal_start(term, point, likelihood.scores, rows, settings)
    for _ in range(_MAX_STEPS):
        variances = variances_of(settings, traits)
        step = newton_step(term, point, variances)
        average, settings, promised = about(step.likelihood, traits, settings)
        point = moved(term, point, step, variances)
        # With few rows, each coefficient's own noise hides more of what is left to gain.
        if step.gain + promised < _SETTLED * (1 + average.moments.freedom * min(15 / n, 0.1)):
            break
    log_evidence = log_posterior(point, variances) - step.log_occam - before
    return _with_term(base, _at_mode(point, rows, columns, log_evidence), average, n)


@allocating
def _first_likelihood(term: Interaction, rows: Array, columns: Array, base: TableFit) -> Likelihood:
    """Expand the likelihood about the offset. Under independence, that leaves the coefficients unrelated."""
    n, right = total(rows), term.right
    if len(term.left):
        sums = product(term.left, product(right, term.counts))
        scores, precisions = np.empty((1, term.features.shape[1])), np.empty((1, term.features.shape[1]))
        for c in range(scores.size):
            scores[0, c], precisions[0, c] = sums[term.features[0, c], term.features[1, c]], n
        return Likelihood(scores, precisions, 1.0)
    scores, precisions, share = (
        product(term.counts, right),
        np.empty((rows.size, len(right))),
        free_share(term),
    )
    chances = np.empty(columns.size)
    for i in range(rows.size):
        for j in range(columns.size):
            chances[j] = columns[j] * (math.exp(term.offset[i, j]) if base.mode else 1.0)
        mass = total(chances)
        for c in range(len(right)):
            mean = square = 0.0
            for j in range(columns.size):
                mean += chances[j] * right[c, j] / mass
                square += chances[j] * right[c, j] ** 2 / mass
            scores[i, c] -= rows[i] * mean
            precisions[i, c] = rows[i] * (1 - rows[i] / n) * max(square - mean**2, 0.0)
    return Likelihood(scores, precisions, share)


@allocating
def _normal_start(term: Interaction, point: Iterate, scores: Array, rows: Array, settings: Array) -> Iterate:
    """Start at the normal regression on the first axis, with `settings` to suit, if it explains much.

    Seen from independence, a close line looks like many curves, and a fit from there can end in that view.
    """
    n, theta, margin = total(rows), point.theta.copy(), point.margin.copy()
    explained = (scores[0, 0] / n) ** 2
    if not len(term.left):
        explained = 1.0 - rows.size
        for i in range(rows.size):
            explained += scores[i, 0] ** 2 / rows[i]
        explained /= max(n - rows.size, 1.0)
    if explained < _MIN_EXPLAINED:
        return point
    noise = max(1 - explained, _MIN_NOISE)
    for group in range(len(theta)):
        theta[group, 0] = (
            scores[group, 0] / noise / (n if len(term.left) else rows[group] + noise / explained)
        )
    for j in range(margin.size):
        margin[j] -= (1 / noise - 1) * term.right[0, j] ** 2 / 2
    settings[0] = math.log(max(explained / noise**2, math.exp(settings[0])))
    settings[1] += _START_BOOST * math.log(1 / noise)
    settings[2], settings[3] = max(settings[2], 2.0), max(settings[3], 2.0)
    start = rescaled(term, point_at(term, theta, margin))
    return start if start.log_likelihood > point.log_likelihood else point


@allocating
def _at_mode(point: Iterate, rows: Array, columns: Array, log_evidence: float) -> TableFit:
    n, log_ratios, mode, squares = total(rows), point.chances.copy(), 0.0, 0.0
    for i in range(rows.size):
        for j in range(columns.size):
            log_ratios[i, j] = math.log(point.chances[i, j] * n / columns[j])
            mode += rows[i] / n * point.chances[i, j] * log_ratios[i, j]
            squares += rows[i] / n * point.chances[i, j] * log_ratios[i, j] ** 2
    return TableFit(log_ratios, log_evidence, 0.0, 0.0, 0.0, mode, squares - mode**2)


@allocating
def _with_term(base: TableFit, fit: TableFit, average: Average, n: float) -> TableFit:
    """Complete a fit at the mode with the doubt about its coefficients and their prior.

    In the expectation parameters, information has the curvature of the likelihood. So each coefficient that
    the rows determine adds 1 / 2n to its mean, and a χ² to its spread.
    """
    sums = average.moments
    # The sums hold the margins fixed. The variance of the log ratios does not.
    widening = max(n * (fit.scatter - base.scatter), 0.0) / (sums.signal + 1e-9)
    unseen = _UNSEEN * sums.freedom / n / 2
    return TableFit(
        fit.log_ratios,
        base.log_evidence + fit.log_evidence + sums.log_evidence,
        base.mean + max(fit.mode - base.mode + sums.freedom / n / 2 + unseen, 1e-9),
        base.variance
        + (widening * sums.signal_noise + sums.freedom_noise + average.spread / 4) / n**2
        + unseen**2,
        base.freedom + sums.freedom,
        fit.mode,
        fit.scatter,
    )
