"""Ridges: curves of weighted sums of the inputs, as in projection pursuit (Friedman and Stuetzle 1981).

A curve of a sum of six inputs has interactions of every order, which products of two or three cannot follow.
What they leave of it is in both sides' residuals, and looks like a relation between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpms.smooth_regression.terms import Bases, BasisRange, RegressionTerm, Tiers, gram_schmidt
from ppl.plugin import Array

# Judgments, which were tried on the tuning mechanisms of benchmarks/generators/mechanisms.py.
_MAX_RIDGES, _ROWS_PER_FEATURE, _MAX_ITERATIONS = 4, 10, 25
_MIN_LINES, _MAX_INPUTS, _MAX_ROWS = 2, 16, 2000  # the upper ones are limits on time
_HEIGHT_PRECISION = 0.01  # of the prior of a ridge's height, in units of the noise; a weight's is 1
_SETTLED = 0.2  # a fall in χ² that no choice turns on


@dataclass(frozen=True)
class RidgeTerm(RegressionTerm):
    """The tanh of some weighted sums of the spans' lines, and its derivatives in the weights.

    The derivatives let the regression turn each ridge a little, and so carry the doubt about its direction.
    """

    directions: tuple[tuple[float, ...], ...] = ()  # for each ridge, its offset and then its weights

    def features(self, bases: Bases) -> Array:
        lines = _lines(self.spans, bases)
        return _with_derivatives(np.tanh(np.array(self.directions) @ lines), lines, 1.0, 1.0)

    def combined(self, bases: Bases, coefficients: Array) -> Array:
        return coefficients @ self.features(bases)


class _RidgeFit(NamedTuple):
    """Some directions, and the best heights for their curves."""

    directions: Array  # (ridges, lines)
    curves: Array  # (ridges, rows)
    heights: Array
    left: Array  # (rows,): what neither they nor the other features explain
    misfit: float  # its χ², with the priors' penalties


class RidgeFinder:
    """Looks for the weighted sums of the numerical inputs whose curves explain most."""

    def __init__(self, inputs: Sequence[Tiers], bases: Bases) -> None:
        numbers = [one for one in inputs if one.is_number][:_MAX_INPUTS]
        self._spans = tuple(one.leading for one in numbers) + tuple(
            one.unwarped for one in numbers if one.unwarped
        )
        self._is_useful = len(numbers) >= _MIN_LINES
        self._curves = [one.plain for one in numbers]
        self.bases = bases

    def best(self, response: Array, scale: Array, others: Array) -> RidgeTerm | None:
        """Fit ridges by Levenberg and Marquardt's method, beside the features in `others`, (features, rows).

        `response` is in units of the noise, and `scale` turns a mean into those units. Both are (rows,).
        """
        count = min(_MAX_RIDGES, response.size // (_ROWS_PER_FEATURE * (len(self._spans) + 2)))
        if not self._is_useful or not count:
            return None
        rows = np.random.default_rng(0).permutation(response.size)[:_MAX_ROWS]
        lines, scale = _lines(self._spans, self.bases)[:, rows], scale[rows]
        # Curves of single inputs have terms of their own, and would use the ridges up.
        others = np.vstack([others, *(self.bases[key][start:stop] for key, start, stop in self._curves)])
        known = others[:, rows] * scale
        known = (gram_schmidt(known)[0] @ known).T

        def beyond(values: Array) -> Array:
            return values - values @ known @ known.T

        def gram_beyond(features: Array) -> Array:
            overlaps = features @ known
            return features @ features.T - overlaps @ overlaps.T

        def fit_heights(directions: Array) -> _RidgeFit:
            curves = np.tanh(directions @ lines)
            scaled = curves * scale
            heights = np.linalg.solve(gram_beyond(scaled) + height_prior, scaled @ target)
            left = target - beyond(heights @ scaled)
            misfit = left @ left + _HEIGHT_PRECISION * heights @ heights + np.vdot(directions, directions)
            return _RidgeFit(directions, curves, heights, left, misfit)

        target, height_prior = beyond(response[rows]), _HEIGHT_PRECISION * np.eye(count)
        fit, damping = fit_heights(_starts(lines, target * scale, count)), 1.0
        penalty = np.append(np.full(count, _HEIGHT_PRECISION), np.ones(fit.directions.size))
        for _ in range(_MAX_ITERATIONS):
            jacobian = _with_derivatives(fit.curves, lines, fit.heights[:, None], scale)
            curvature = gram_beyond(jacobian)
            gradient = jacobian @ fit.left - penalty * np.append(fit.heights, fit.directions)
            while damping < 1e6:
                step = np.linalg.solve(curvature + np.diag(penalty + damping), gradient)
                moved = fit_heights(fit.directions + step[count:].reshape(count, -1))
                if moved.misfit < fit.misfit:
                    break
                damping *= 8
            else:
                break
            fall, fit, damping = fit.misfit - moved.misfit, moved, damping / 4
            if fall < _SETTLED:
                break
        return RidgeTerm(self._spans, waits=False, directions=tuple(map(tuple, fit.directions.tolist())))


def _lines(spans: Sequence[BasisRange], bases: Bases) -> Array:
    """Return a row of ones and then each span's line, (spans + 1, rows)."""
    lines = [bases[span.key][span.start] for span in spans]
    return np.vstack([np.ones(lines[0].size), *lines])


def _with_derivatives(curves: Array, lines: Array, heights: Array | float, scale: Array | float) -> Array:
    """Return the curves and then, at these heights, their derivatives in the weights, all times `scale`.

    `curves` is (ridges, rows), and the result is (ridges + ridges × lines, rows).
    """
    count, rows = curves.shape
    result = np.empty((count * (1 + len(lines)), rows))
    np.multiply(curves, scale, out=result[:count])
    slopes = heights * (1 - curves**2) * scale
    np.multiply(slopes[:, None], lines, out=result[count:].reshape(count, len(lines), rows))
    return result


def _starts(lines: Array, scores: Array, count: int) -> Array:
    """Start in pairs, along the directions in which the response bends most (Li 1992)."""
    bends, axes = np.linalg.eigh(lines[1:] * scores @ lines[1:].T)
    axes = axes.T[np.argsort(-np.abs(bends))]
    places = np.arange(count)
    return np.column_stack([np.where(places % 2, 0.7, -0.7), 0.7 * axes[places // 2]])
