"""Answers queries of one posterior draw, in which columns and named factors are jointly normal."""

from collections.abc import Sequence

import numpy as np

from ppl.plugin import Array, Columns, Draw, State
from ppl_factor_analysis.standardizer import Standardizer


class FactorDraw(Draw):
    """The distribution of new rows in one state: standardized columns are N(B u, W Wᵀ + diag ψ)."""

    def __init__(self, standardizer: Standardizer, factors: Sequence[str], state: State) -> None:
        self._standardizer = standardizer
        self._position = {name: i for i, name in enumerate([*standardizer.columns, *factors])}
        # A named factor is one more column, which loads on itself alone and has no noise.
        loadings = np.vstack([state["loadings"], np.eye(len(factors), state["loadings"].shape[1])])
        self._covariance = loadings @ loadings.T + np.diag(np.pad(state["noise"], (0, len(factors))))
        self._coefficients = np.pad(state["coefficients"], ((0, len(factors)), (0, 0)))

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        mean, root = self._conditional(targets, given, n)
        z = mean + root @ rng.standard_normal(mean.shape)
        return {name: self._standardizer.restore(name, row) for name, row in zip(targets, z, strict=True)}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        z = np.array([self._standardizer.standardize(name, x) for name, x in values.items()])
        mean, root = self._conditional(list(values), given, z.shape[1])
        errors = np.linalg.solve(root, z - mean)
        log_jacobian = sum(self._standardizer.log_jacobian(name, x) for name, x in values.items())
        return log_jacobian - (errors**2 + np.log(2 * np.pi)).sum(axis=0) / 2 - np.log(root.diagonal()).sum()

    def _conditional(self, targets: Sequence[str], given: Columns, n: int) -> tuple[Array, Array]:
        """Return the targets' conditional mean, (targets, n), and the Cholesky root of their covariance."""
        known = [name for name in given if name in self._position]
        order, k = [self._position[name] for name in (*known, *targets)], len(known)
        mean = self._coefficients[order] @ self._standardizer.design(given, n).T
        root = np.linalg.cholesky(self._covariance[np.ix_(order, order)])
        z = np.reshape([self._standardizer.standardize(name, given[name]) for name in known], (k, n))
        return mean[k:] + root[k:, :k] @ np.linalg.solve(root[:k, :k], z - mean[:k]), root[k:, k:]
