"""Continuous parameters as a point to move, and a law's values as quantiles to hold still."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.mcmc.slice_sampler import LogDensity
from ppl.inference.model.conditional import Conditional
from ppl.inference.model.formula import Values
from ppl.inference.query.integrals import batches

_EXTREME_QUANTILE = 1e-12

Target = Callable[[Columns], Array]
"""From parameters, each as (count, 1) or a number, to count log densities."""


class Coordinates:
    """One for each of `priors`, with positive parameters on the log scale."""

    def __init__(self, priors: Sequence[Conditional], points_at_once: int) -> None:
        self.names = [prior.name for prior in priors]
        self.logarithmic = np.array([_is_positive(prior) for prior in priors], dtype=bool)
        self._points_at_once = points_at_once

    def point(self, values: Mapping[str, float]) -> Array:
        point = np.array([values[name] for name in self.names])
        point[self.logarithmic] = np.log(np.maximum(point[self.logarithmic], 1e-300))
        return point

    def values(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, self._natural(point).tolist(), strict=True))

    def log_density(self, target: Target, values: Mapping[str, float]) -> LogDensity:
        """The target as a density of the point, with the other parameters at `values`."""
        others = as_arrays(values)

        def log_density(points: Array) -> Array:
            densities = []
            with np.errstate(all="ignore"):
                for some in batches(points, self._points_at_once):
                    varied = dict(zip(self.names, self._natural(some).T[:, :, None], strict=True))
                    densities.append(target(others | varied) + some[:, self.logarithmic].sum(axis=1))
            result = np.concatenate(densities)
            return np.where(result < np.inf, result, -np.inf)

        return log_density

    def _natural(self, points: Array) -> Array:
        return np.exp(points, out=points.copy(), where=self.logarithmic)


def as_arrays(values: Mapping[str, float]) -> dict[str, Array]:
    return {name: np.asarray(value) for name, value in values.items()}


def quantile_of(conditional: Conditional, x: Array, columns: Columns) -> Array | None:
    """None if the law has no quantile function, or x is too far out to come back from one."""
    branch = conditional.branches[0]
    if not conditional.smooth or len(conditional.branches) > 1:
        return None
    with np.errstate(all="ignore"):
        values = Values(columns)
        arguments = [values[formula] for formula in branch.arguments]
        if branch.distribution.quantile(np.asarray(0.5), *arguments) is None:
            return None
        found = branch.distribution.cdf(branch.to_draw(x, *branch.affine(values)), *arguments)
    return found if found is not None and np.all(np.abs(found - 0.5) < 0.5 - _EXTREME_QUANTILE) else None


def at_quantile(conditional: Conditional, quantiles: Array, columns: Columns) -> Array:
    """Arguments out of range give some value or NaN here, and then zero density."""
    branch = conditional.branches[0]
    with np.errstate(all="ignore"):
        values = Values(columns)
        draws = branch.distribution.quantile(quantiles, *(values[formula] for formula in branch.arguments))
        return branch.to_variable(np.asarray(draws), *branch.affine(values))


def _is_positive(prior: Conditional) -> bool:
    return all(
        branch.scale is None and branch.shift is None and (support.low, support.high) == (0, np.inf)
        for branch in prior.branches
        for support in [branch.distribution.support]
    )
