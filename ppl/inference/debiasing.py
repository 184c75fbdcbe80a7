"""Corrects a model's adjusted means by what the table's residuals still say of the cause.

A likelihood serves the bulk of a distribution, so a model can miss a mean that rare large values carry, and
it shrinks the effects of many labels. The residuals are therefore regressed on the cause, with the conditions
partialled out (Robinson 1988). That is a one-step correction, as in double machine learning (Chernozhukov and
others 2018), and its sandwich variance holds whether or not the model does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, StatType
from ppl.inference.model.spec import ModelSpec
from ppl.inference.tables import orthonormal_functions, ranks

# All values here are judgments. The model counts for so many rows, and this share of those that it alone
# used.
_PRIOR_ROWS, _WORTH_OF_INCOMPLETE = 4.0, 0.1
_FUNCTIONS, _SWEEPS = 4, 20


class Correction(NamedTuple):
    """What each row adds to each of some means, (means, rows). Its mean is about 0 if the model holds."""

    parts: Array
    inflation: float  # of the spread, for the residuals' having been fitted

    def difference(self) -> "Correction":
        """Return that of the second mean less the first."""
        return self._replace(parts=np.diff(self.parts, axis=0))

    def applied(self, values: Array, rng: np.random.Generator) -> Array:
        """Move the models' values, (means, models), and widen them if the residuals show more doubt."""
        variances = np.sum(self.parts**2, axis=1) * self.inflation**2
        noise = self.parts @ rng.standard_normal((self.parts.shape[1], values.shape[1]))
        noise -= noise.mean(axis=1, keepdims=True)
        lacking = np.maximum(variances - values.var(axis=1), 0) / (noise.var(axis=1) + 1e-300)
        return (
            values
            + self.parts.sum(axis=1, keepdims=True)
            + noise * np.sqrt(lacking * noise.any(axis=1))[:, None]
        )


def correction(
    spec: ModelSpec, rows: Columns, cause: str, settings: Sequence[float], residuals: Array, incomplete: int
) -> Correction:
    """Return the correction of the mean at each setting. `rows` holds the cause and the conditions."""
    if spec.variables[cause].labels:
        features, at_settings = (
            np.equal.outer(settings, rows[cause]) * 1.0,
            np.equal.outer(settings, settings) * 1.0,
        )
    else:  # in ranks, so that no far value of the cause decides
        features, at_settings = ranks(rows[cause])[None], ranks(np.array(settings), rows[cause])[None]
    n, centers = residuals.size, features.mean(axis=1, keepdims=True)
    conditions = {name: column for name, column in rows.items() if name != cause}
    left, freedom = _beyond(spec, conditions, np.vstack([features - centers, residuals - residuals.mean()]))
    prior = (_PRIOR_ROWS + _WORTH_OF_INCOMPLETE * incomplete) * features.var(axis=1).max()
    slopes = np.linalg.solve(
        left[:-1] @ left[:-1].T + (prior + 1e-12) * np.eye(len(features)), left[:-1] * left[-1]
    )
    parts = (at_settings - centers).T @ slopes + residuals / (
        n + _PRIOR_ROWS + _WORTH_OF_INCOMPLETE * incomplete
    )
    return Correction(parts, float(np.sqrt(n / max(n - freedom, n / 4))))


def _beyond(spec: ModelSpec, conditions: Columns, values: Array) -> tuple[Array, int]:
    """Take out of each row of `values` the conditions' curves and each label's mean. Also count those."""
    groups, curves = [], [np.empty((0, values.shape[1]))]
    for name, column in conditions.items():
        if spec.variables[name].stattype is StatType.NOMINAL:
            groups.append(np.unique(column, return_inverse=True, return_counts=True)[1:])
        else:
            curves.append(orthonormal_functions(column, False, _FUNCTIONS))
    design = np.vstack(curves)
    inverse = np.linalg.pinv(design @ design.T, hermitian=True)
    for _ in range(_SWEEPS if groups else 1):
        values = values - values @ design.T @ inverse @ design
        for label, counts in groups:
            values = values - np.array([np.bincount(label, one) / counts for one in values])[:, label]
    return values, int(design.any(axis=1).sum()) + sum(counts.size - 1 for _, counts in groups)
