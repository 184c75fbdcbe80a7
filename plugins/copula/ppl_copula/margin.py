"""Maps a column's values to normal scores, and back."""

import numpy as np
import scipy

from ppl.plugin import Array, Error, StatType, Variable

_MAX_TAIL_SCORE = 1000.0  # how far the map extends past the data; beyond that the density is taken to be 0
_TINY = np.finfo(float).tiny
_MAX_ABS_LOG = 700  # the exponential of a number within it is positive and finite


class Margin:
    """An increasing, piecewise linear map from a column's quantiles to those of a standard normal.

    A magnitude is mapped by its logarithm. For n values there are about 2 n^(1/3) pieces, which is the
    number of bins in Rice's rule for a histogram.
    """

    def __init__(self, variable: Variable, column: Array) -> None:
        self._logged = variable.stattype is StatType.MAGNITUDE
        seen = self._log_if_magnitude(column[~np.isnan(column)])
        if len(np.unique(seen)) < 2:
            raise Error(f"gaussian_copula needs at least two different values of {variable.name!r}.")
        ndtr, ndtri = scipy.special.ndtr, scipy.special.ndtri
        edge = -ndtri(0.5 / len(seen))
        even_scores = np.linspace(-edge, edge, 2 + round(2 * len(seen) ** (1 / 3)))
        quantiles = np.quantile(seen, ndtr(even_scores), method="hazen")
        quantiles[[0, -1]] = seen.min(), seen.max()
        # Tied quantiles become one knot, at the score of their middle rank.
        knots, first, ties = np.unique(quantiles, return_index=True, return_counts=True)
        scores = ndtri((ndtr(even_scores[first]) + ndtr(even_scores[first + ties - 1])) / 2)
        # The tails keep the outer slopes, but no steeper than the average: extremes may be close by chance.
        slopes = np.diff(scores) / np.diff(knots)
        left, right = np.minimum(slopes[[0, -1]], np.ptp(scores) / np.ptp(knots))
        self._scores = np.r_[scores[0] - _MAX_TAIL_SCORE, scores, scores[-1] + _MAX_TAIL_SCORE]
        self._knots = np.r_[knots[0] - _MAX_TAIL_SCORE / left, knots, knots[-1] + _MAX_TAIL_SCORE / right]
        self._log_slopes = np.r_[-np.inf, np.log(np.r_[left, slopes, right]), -np.inf]

    def to_score(self, x: Array) -> Array:
        """Return the normal score of each value. NaN stays NaN."""
        return np.interp(self._log_if_magnitude(x), self._knots, self._scores)

    def from_score(self, z: Array) -> Array:
        """Return the value that has each normal score. This is the inverse of `to_score`."""
        linear = np.interp(z, self._scores, self._knots)
        return np.exp(np.clip(linear, -_MAX_ABS_LOG, _MAX_ABS_LOG)) if self._logged else linear

    def log_jacobian(self, x: Array) -> Array:
        """Return log dz/dx, which turns a density of scores z into one in the column's own units."""
        linear = self._log_if_magnitude(x)
        log_slope = self._log_slopes[np.searchsorted(self._knots, linear)]
        return np.where(x > 0, log_slope - linear, -np.inf) if self._logged else log_slope

    def _log_if_magnitude(self, x: Array) -> Array:
        return np.log(np.maximum(x, _TINY)) if self._logged else x
