"""The factor analysis GPM and its Gibbs sampler.

With each column standardized, and u a 1 followed by the inputs,

x = W f + B u + ε,    f ~ N(0, I),    ε_j ~ N(0, ψ_j),    W, B ~ N(0, 1),    ψ_j ~ InvGamma(1, 0.1)

A state holds W as "loadings", (columns, factors), B as "coefficients", (columns, terms), and ψ as "noise",
(columns,).
"""

from collections.abc import Sequence

import numpy as np

from ppl.plugin import GPM, Array, Columns, Draw, Error, State, StatType, Variable
from ppl_factor_analysis.draw import FactorDraw
from ppl_factor_analysis.standardizer import Standardizer

# These are judgments, with no tuning recorded. The prior on ψ has the weight of two rows, and its mode is at
# 5% of a column's variance, so the factors may explain nearly all of a column.
_NOISE_SHAPE, _NOISE_SCALE = 1.0, 0.1
_ITERATIONS = 200  # the default length of a chain, which starts near the posterior
_PRINCIPAL_AXIS_STEPS = 20  # a starting point need only be rough


class FactorAnalysis(GPM):
    """A GPM for numbers that share a few normal factors. An output with no data names a factor."""

    name = "factor_analysis"

    def __init__(
        self,
        outputs: Sequence[Variable],
        inputs: Sequence[Variable],
        data: Columns,
        *,
        factors: int | None = None,
    ) -> None:
        super().__init__(outputs, inputs, data)
        self._named = [v.name for v in outputs if np.isnan(data[v.name]).all()]
        columns = [v for v in outputs if v.name not in self._named]
        for v in columns:
            if v.stattype not in (StatType.NUMERICAL, StatType.MAGNITUDE):
                raise Error(
                    f"{self.name} cannot model {v.name!r} as {v.stattype}. "
                    "If it holds numbers, declare it NUMERICAL."
                )
        least = max(len(self._named), 1)
        self._factors = least if factors is None else factors
        if self._factors < least:
            raise Error(f"{self.name} needs factors = {least} or more here, but got {factors}.")
        if self._factors >= len(columns):
            raise Error(
                f"{self.name} needs more columns than factors, but has {len(columns)} and {self._factors}. "
                "Add columns, or ask for fewer factors."
            )
        self._standardizer = Standardizer(columns, inputs, data)
        x = np.column_stack([self._standardizer.standardize(v.name, data[v.name]) for v in columns])
        self._seen, self._x = ~np.isnan(x), np.nan_to_num(x)
        self._design = self._standardizer.design(data, len(x))
        self._reference = _varimax(self._estimate(np.arange(len(x)))["loadings"])

    def initialize(self, rng: np.random.Generator) -> State:
        # Where noise is small the sampler moves slowly, so chains start as far apart as bootstrap estimates.
        return self.advance(self._estimate(rng.integers(len(self._x), size=len(self._x))), rng)

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """Draw each row's factors, then each column's regression on them. Empty cells take no part."""
        x, seen, loadings, k = self._x, self._seen, state["loadings"], self._factors
        weights = seen / state["noise"]
        precisions = np.eye(k) + np.tensordot(weights, loadings[:, :, None] * loadings[:, None, :], 1)
        factors = _sample_normal(
            precisions, (weights * (x - self._design @ state["coefficients"].T)) @ loadings, rng
        )

        predictors = np.hstack([factors, self._design])
        precisions = np.array([(predictors.T * column) @ predictors for column in weights.T])
        slopes = _sample_normal(np.eye(predictors.shape[1]) + precisions, (weights * x).T @ predictors, rng)
        squares = (seen * (x - predictors @ slopes.T) ** 2).sum(axis=0)
        noise = (_NOISE_SCALE + squares / 2) / rng.gamma(_NOISE_SHAPE + seen.sum(axis=0) / 2)
        # The posterior is the same under any rotation of the factors. Turning every draw toward one
        # reference makes a named factor mean the same in all chains.
        loadings = slopes[:, :k] @ _nearest_rotation(slopes[:, :k].T @ self._reference)
        return {"loadings": loadings, "coefficients": slopes[:, k:], "noise": noise}

    def iterations(self) -> int:
        return _ITERATIONS

    def draw(self, state: State) -> Draw:
        return FactorDraw(self._standardizer, self._named, state)

    def _estimate(self, rows: Array) -> State:
        """Return a rough state for these rows of the data, by iterated principal axis factoring."""
        x, design = self._x[rows], self._design[rows]
        coefficients = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ x).T
        residuals = self._seen[rows] * (x - design @ coefficients.T)
        seen = self._seen[rows].astype(float)
        covariance = residuals.T @ residuals / np.maximum(seen.T @ seen, 1)
        noise = np.zeros(len(covariance))
        for _ in range(_PRINCIPAL_AXIS_STEPS):
            variances, axes = np.linalg.eigh(covariance - np.diag(noise))
            loadings = (axes * np.sqrt(np.maximum(variances, 1e-3)))[:, -self._factors :]
            noise = np.maximum(covariance.diagonal() - (loadings**2).sum(axis=1), 0.01)
        return {"loadings": loadings, "coefficients": coefficients, "noise": noise}


def _sample_normal(precisions: Array, shifts: Array, rng: np.random.Generator) -> Array:
    """Draw from N(P⁻¹ h, P⁻¹) for each precision P in (batch, k, k) and shift h in (batch, k)."""
    jitter = np.linalg.cholesky(precisions) @ rng.standard_normal((*shifts.shape, 1))
    return np.linalg.solve(precisions, shifts[..., None] + jitter)[..., 0]


def _nearest_rotation(matrix: Array) -> Array:
    """Return the orthogonal matrix nearest to a square one: U Vᵀ, from its singular value decomposition."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _varimax(loadings: Array) -> Array:
    """Rotate loadings, (columns, factors), so that each factor has few large ones (Kaiser's varimax).

    Each factor then rises with the first column that loads heavily on it, and the factors come in the order
    of those columns.
    """
    rotated = loadings
    for _ in range(100):
        gradient = rotated**3 - rotated * (rotated**2).mean(axis=0)
        rotated, previous = loadings @ _nearest_rotation(loadings.T @ gradient), rotated
        if np.abs(rotated - previous).max() < 1e-4:
            break
    leading = (np.abs(rotated) >= 0.7 * np.abs(rotated).max(axis=0)).argmax(axis=0)
    signs = np.sign(rotated[leading, np.arange(len(leading))])
    return (rotated * signs)[:, np.argsort(leading, kind="stable")]
