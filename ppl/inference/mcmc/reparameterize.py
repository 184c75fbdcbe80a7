"""Changes of variables for the parameter sampler: the log scale, and quantiles for non-centered moves."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.mcmc.slice_sampler import LogDensity
from ppl.inference.model.conditional import Conditional
from ppl.inference.model.formula import FormulaValues
from ppl.inference.query.integrals import batches

# Nearer to 1 than this, a double keeps fewer than four digits of the tail probability.
_EXTREME_QUANTILE = 1e-12

Target = Callable[[Columns], Array]
"""From parameters, each as (count, 1) or a number, to count log densities."""


class Coordinates:
    """Maps continuous parameters to a vector, with the positive ones on the log scale, and back."""

    def __init__(self, priors: Sequence[Conditional], points_at_once: int) -> None:
        self.names = [prior.name for prior in priors]
        self.logarithmic = np.array([_is_positive(prior) for prior in priors], dtype=bool)
        self._points_at_once = points_at_once

    def point(self, values: Mapping[str, float]) -> Array:
        """Return the vector for these values of the parameters."""
        point = np.array([values[name] for name in self.names])
        point[self.logarithmic] = np.log(np.maximum(point[self.logarithmic], 1e-300))
        return point

    def values(self, point: Array) -> dict[str, float]:
        """Return the values of the parameters at a vector."""
        return dict(zip(self.names, self._natural(point).tolist(), strict=True))

    def log_density(self, target: Target, values: Mapping[str, float]) -> LogDensity:
        """Return `target` as a density of the vector, Jacobian included. `values` fixes the rest."""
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
    """Convert each number to an array with no axes, which broadcasts against any column."""
    return {name: np.asarray(value) for name, value in values.items()}


def quantile_of(conditional: Conditional, x: Array, columns: Columns) -> Array | None:
    """Return the conditional's CDF at x, or None if `at_quantile` could not recover x from it."""
    branch = conditional.branches[0]
    if not conditional.smooth or len(conditional.branches) > 1:
        return None
    with np.errstate(all="ignore"):
        values = FormulaValues(columns)
        arguments = [values[formula] for formula in branch.arguments]
        if branch.distribution.quantile(np.asarray(0.5), *arguments) is None:
            return None
        found = branch.distribution.cdf(branch.to_draw(x, *branch.affine(values)), *arguments)
    return found if found is not None and np.all(np.abs(found - 0.5) < 0.5 - _EXTREME_QUANTILE) else None


def at_quantile(conditional: Conditional, quantiles: Array, columns: Columns) -> Array:
    """Return the conditional's inverse CDF at `quantiles`.

    Arguments out of range give NaN or an arbitrary value, to which the conditional gives zero density.
    """
    branch = conditional.branches[0]
    with np.errstate(all="ignore"):
        values = FormulaValues(columns)
        draws = branch.distribution.quantile(quantiles, *(values[formula] for formula in branch.arguments))
        return branch.to_variable(np.asarray(draws), *branch.affine(values))


def _is_positive(prior: Conditional) -> bool:
    return all(
        branch.scale is None and branch.shift is None and (support.low, support.high) == (0, np.inf)
        for branch in prior.branches
        for support in [branch.distribution.support]
    )
