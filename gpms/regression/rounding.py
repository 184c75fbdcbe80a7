"""Treats a count as a normal variable that was rounded and cut off at 0."""

import numpy as np

from ppl.plugin import Array


class RoundedNormal:
    """For each row, the interval of standard normal errors ε for which mean + noise × ε rounds to its count.

    `counts` and `mean` are (rows,). Everything below a half rounds to 0.
    """

    def __init__(self, counts: Array, mean: Array, noise: float) -> None:
        from scipy.special import log_ndtr

        low = np.where(counts > 0, (counts - 0.5 - mean) / noise, -np.inf)
        high = (counts + 0.5 - mean) / noise
        # The normal's cdf is precise only in the left tail, so intervals on the right are mirrored.
        self._sign = np.where(low > 0, -1, 1)
        self._log_upper = log_ndtr(np.where(low > 0, -low, high))
        self._share_inside = -np.expm1(log_ndtr(np.where(low > 0, -high, low)) - self._log_upper)

    def log_mass(self) -> Array:
        """Return the log probability of each count."""
        return self._log_upper + np.log(self._share_inside)

    def sample(self, rng: np.random.Generator) -> Array:
        """Draw each row's ε from the standard normal truncated to its interval."""
        from scipy.special import ndtri_exp

        skipped = rng.random(len(self._sign)) * self._share_inside
        return self._sign * ndtri_exp(self._log_upper + np.log1p(-skipped))
