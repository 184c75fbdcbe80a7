"""Standardizes columns and inputs, so that one prior suits them all."""

from collections.abc import Sequence

import numpy as np

from ppl.plugin import Array, Columns, StatType, Variable

_TINY = np.finfo(float).tiny
_MAX_STANDARDIZED = 1e100  # standard deviations; its square is finite
_MAX_ABS_LOG = 700  # the exponential of a number within it is positive and finite


class Standardizer:
    """Gives each variable mean 0 and variance 1 in the data, after taking the logarithm of a magnitude."""

    def __init__(self, columns: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        self.columns = [v.name for v in columns]
        self._inputs = inputs
        self._logged = {v.name for v in (*columns, *inputs) if v.stattype is StatType.MAGNITUDE}
        self._moments = {}
        for v in (*columns, *inputs):
            linear = self._log_if_magnitude(v.name, data[v.name])
            varies = np.nanmin(linear) < np.nanmax(linear)
            self._moments[v.name] = (np.nanmean(linear), np.nanstd(linear) if varies else 1.0)

    def standardize(self, name: str, x: Array) -> Array:
        """Return a variable's values in standard units. A factor is in standard units already."""
        mean, sd = self._moments.get(name, (0.0, 1.0))
        return (
            np.clip(self._log_if_magnitude(name, x) - mean, -_MAX_STANDARDIZED * sd, _MAX_STANDARDIZED * sd)
            / sd
        )

    def restore(self, name: str, z: Array) -> Array:
        """Return standardized values in the variable's own units. This is the inverse of `standardize`."""
        mean, sd = self._moments.get(name, (0.0, 1.0))
        return (
            np.exp(np.clip(mean + sd * z, -_MAX_ABS_LOG, _MAX_ABS_LOG))
            if name in self._logged
            else mean + sd * z
        )

    def log_jacobian(self, name: str, x: Array) -> Array:
        """Return log dz/dx, which turns a density in standard units z into one in the column's own."""
        _, sd = self._moments.get(name, (0.0, 1.0))
        return -np.log(sd) - (
            np.where(x > 0, self._log_if_magnitude(name, x), np.inf) if name in self._logged else 0
        )

    def design(self, given: Columns, n: int) -> Array:
        """Return the design matrix, (n, terms): a 1, each numerical input, and an indicator per label."""
        terms = [
            given[v.name][:, None] == np.arange(len(v.labels))
            if v.stattype is StatType.NOMINAL
            else self.standardize(v.name, given[v.name])
            for v in self._inputs
        ]
        return np.column_stack([np.ones(n), *terms])

    def _log_if_magnitude(self, name: str, x: Array) -> Array:
        return np.log(np.maximum(x, _TINY)) if name in self._logged else x
