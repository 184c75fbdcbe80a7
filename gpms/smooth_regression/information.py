"""The information between the two sides of a draw, averaged over rows of the inputs.

For each row, many values of the first side are drawn, and the second side is drawn from a few of them. The
information is the mean divergence of the posterior over those values from their even prior. That is never
negative, and its noise shrinks with the information itself.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from gpms.smooth_regression.links import OutputFit
from gpms.smooth_regression.regression import Target, log_spread_of
from gpms.smooth_regression.residuals import residual_basis, residual_key
from gpms.smooth_regression.terms import Bases
from ppl.plugin import Array

# Rows of inputs, values of the first side for each, and draws of the second. M values cannot show more than
# log M nats, and fall short by about 1 / (2 × the number that the posterior spreads over). So a stage is left
# for the next if that number is below this bound. Values of one latent normal are stratified, and need fewer.
_STAGES = ((64, 48, 12), (24, 384, 24), (6, 4096, 48))
_MIN_SPREAD, _MIN_STRATIFIED_SPREAD = 30.0, 12.0
# More rows of inputs are taken until the error is this share of the posterior's standard deviation, which is
# about ρ / √n. The limit on time is a judgment.
_SHARE_OF_SPREAD, _MAX_ROUNDS = 0.4, 16
INPUT_ROWS = _STAGES[0][0] * _MAX_ROUNDS


def side_information(
    first: Sequence[OutputFit], second: Sequence[OutputFit], bases: Bases, n: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return I(first : second | inputs) and its standard error, for a fit to n rows.

    `bases` has random rows of the inputs.
    """
    is_stratified = sum(fit.column.margin.width for fit in first) == 1
    for rows, values, draws in _STAGES:
        each = _divergences(first, second, bases, np.arange(rows), values, draws, rng)
        if values * math.exp(-each.mean()) >= (_MIN_STRATIFIED_SPREAD if is_stratified else _MIN_SPREAD):
            break
    wanted = _SHARE_OF_SPREAD**2 * -math.expm1(-2 * max(each.mean(), 1 / n)) / n
    if (more := min(int(each.var() / wanted), rows * _MAX_ROUNDS) - rows) > rows // 4:
        each = np.append(each, _divergences(first, second, bases, rows + np.arange(more), values, draws, rng))
    return max(float(each.mean()), 0.0), float(each.std(ddof=1) / math.sqrt(each.size))


def _divergences(
    first: Sequence[OutputFit],
    second: Sequence[OutputFit],
    inputs: Bases,
    places: Array,
    values: int,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Estimate the information at each of these places among the rows of inputs."""
    rows, at = places.size, np.repeat(places, values)
    wide = {key: basis.take(at, axis=1, mode="wrap") for key, basis in inputs.items()}
    for fit in first:
        fit.pass_on(fit.generate(_stratified(fit, rows, values, rng), wide, rng), wide)
    # The second side is drawn from values spread evenly over the first side's leading latent normal.
    ranked = np.argsort(wide[residual_key(first[0].column)][0].reshape(rows, values), axis=1, kind="stable")
    picks = ((np.arange(draws) + rng.random((rows, 1))) * values / draws).astype(np.intp)
    sources = (np.take_along_axis(ranked, picks, axis=1) + np.arange(rows)[:, None] * values).ravel()
    narrow = {key: basis.take(sources, axis=1) for key, basis in wide.items()}
    keys = {residual_key(fit.column) for fit in first}

    log_likelihoods = np.zeros((rows, draws, values))
    for fit in second:
        drawn = fit.generate(_stratified(fit, rows, draws, rng), narrow, rng)
        residuals = fit.marginal.residuals(fit.column.encode(drawn)[0], narrow).ends
        for link, ends in zip(fit.links, residuals, strict=True):
            across = [any(span.key in keys for span in term.spans) for term in link.terms]
            sums = link.term_sums(narrow, sources.size), link.term_sums(wide, at.size, across)
            mean, log_scale = (
                (own - part[sources]).reshape(rows, draws, 1) + part.reshape(rows, 1, values)
                for own, part in zip(*sums, strict=True)
            )
            log_spread = log_spread_of(log_scale)
            low, high = (end.reshape(rows, draws, 1) for end in link.warp(ends)[0])
            sharpness = np.exp(-log_spread)
            standard = Target((low - mean) * sharpness, (high - mean) * sharpness)
            log_likelihoods += standard.log_likelihood() - (low == high) * log_spread
        narrow[residual_key(fit.column)] = residual_basis(fit.column, residuals)
    log_likelihoods -= log_likelihoods.max(axis=2, keepdims=True)
    weights = np.exp(log_likelihoods)
    means = weights.mean(axis=2)
    return np.mean((weights * log_likelihoods).mean(axis=2) / means - np.log(means), axis=1)


def _stratified(fit: OutputFit, rows: int, count: int, rng: np.random.Generator) -> Array:
    """Draw standard normals, (latent normals, rows × count), as a Latin hypercube in each row."""
    shape = (fit.column.margin.width, rows, count)
    shares = (rng.permuted(np.broadcast_to(np.arange(count), shape), axis=2) + rng.random(shape)) / count
    return ndtri(shares.clip(1e-12, 1 - 1e-12)).reshape(shape[0], -1)
