"""Standard units, in which one prior suits every column."""

from collections.abc import Sequence

import numpy as np

from ppl.plugin import Array, Columns, StatType, Variable

_TINY = np.finfo(float).tiny
_FARTHEST = 1e100  # standard deviations; its square is finite
_LOG_RANGE = 700  # the exponential of a number within it is positive and finite


class Units:
    """Gives each number mean 0 and variance 1 in the data, a magnitude on the log scale."""

    def __init__(self, columns: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        self.columns = [v.name for v in columns]
        self._inputs = inputs
        self._logged = {v.name for v in (*columns, *inputs) if v.stattype is StatType.MAGNITUDE}
        self._moments = {}
        for v in (*columns, *inputs):
            linear = self._linear(v.name, data[v.name])
            varies = np.nanmin(linear) < np.nanmax(linear)
            self._moments[v.name] = (np.nanmean(linear), np.nanstd(linear) if varies else 1.0)

    def standardize(self, name: str, x: Array) -> Array:
        """A name that is no column is a factor, which is standard already."""
        mean, sd = self._moments.get(name, (0.0, 1.0))
        return np.clip(self._linear(name, x) - mean, -_FARTHEST * sd, _FARTHEST * sd) / sd

    def restore(self, name: str, z: Array) -> Array:
        mean, sd = self._moments.get(name, (0.0, 1.0))
        return (
            np.exp(np.clip(mean + sd * z, -_LOG_RANGE, _LOG_RANGE)) if name in self._logged else mean + sd * z
        )

    def log_slope(self, name: str, x: Array) -> Array:
        """log dz/dx, which turns a density in standard units into one in the column's own."""
        _, sd = self._moments.get(name, (0.0, 1.0))
        return -np.log(sd) - (np.where(x > 0, self._linear(name, x), np.inf) if name in self._logged else 0)

    def design(self, given: Columns, n: int) -> Array:
        """A 1, then each numerical input and an indicator for each label of a nominal one: (rows, terms)."""
        terms = [
            given[v.name][:, None] == np.arange(len(v.labels))
            if v.stattype is StatType.NOMINAL
            else self.standardize(v.name, given[v.name])
            for v in self._inputs
        ]
        return np.column_stack([np.ones(n), *terms])

    def _linear(self, name: str, x: Array) -> Array:
        return np.log(np.maximum(x, _TINY)) if name in self._logged else x
