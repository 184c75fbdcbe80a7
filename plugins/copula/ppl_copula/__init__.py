"""A Gaussian copula: each column is mapped to a normal score, and the scores are jointly normal.

This file has the GPM, its draw and the hook that announces it. `margin.py` has the map to scores. With d
columns, the scores of a row are z ~ N(0, Σ), and Σ ~ InvWishart(d + 1, I), the prior under which each
correlation is uniform on (-1, 1).
"""

from collections.abc import Sequence

import numpy as np
import scipy  # its parts load on first use, so an installed plugin does not slow start-up

from ppl.plugin import GPM, Array, Columns, Draw, Error, State, StatType, Variable, hookimpl
from ppl_copula.margin import Margin


class GaussianCopula(GPM):
    """A GPM for monotone relations among numbers, whatever the shape of each one's distribution."""

    name = "gaussian_copula"

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        super().__init__(outputs, inputs, data)
        for v in (*outputs, *inputs):
            if v.stattype is StatType.NOMINAL or (v.stattype is StatType.COUNTS and v in outputs):
                raise Error(
                    f"{self.name} cannot model {v.name!r} as {v.stattype}, only as NUMERICAL or MAGNITUDE."
                )
        self.margins = {v.name: Margin(v, data[v.name]) for v in (*outputs, *inputs)}
        self.scores = np.column_stack([m.to_score(data[name]) for name, m in self.margins.items()])
        self.empty = np.isnan(self.scores)

    def initialize(self, rng: np.random.Generator) -> State:
        return self._state(np.where(self.empty, rng.standard_normal(self.empty.shape), self.scores), rng)

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """Run a Gibbs sweep: redraw each column's missing scores given the others, then the covariance."""
        z = self.scores.copy()
        z[self.empty] = state["filled"]
        for j, precision in enumerate(np.linalg.inv(state["covariance"])):
            rows = self.empty[:, j]
            z[rows, j] += rng.normal(-z[rows] @ precision / precision[j], precision[j] ** -0.5)
        return self._state(z, rng)

    def _state(self, z: Array, rng: np.random.Generator) -> State:
        """Draw Σ from InvWishart(n + d + 1, I + zᵀz), its posterior given complete scores z, (n, d)."""
        n, d = z.shape
        covariance = scipy.stats.invwishart.rvs(n + d + 1, np.eye(d) + z.T @ z, random_state=rng)
        return {"covariance": np.atleast_2d(covariance), "filled": z[self.empty]}

    def iterations(self) -> int:
        """Return 1 for complete data, where a draw is exact, and otherwise 100, an untuned judgment."""
        return 100 if self.empty.any() else 1

    def draw(self, state: State) -> Draw:
        return CopulaDraw(self.margins, state["covariance"])


class CopulaDraw(Draw):
    """The distribution of new rows under one posterior draw of the scores' covariance."""

    def __init__(self, margins: dict[str, Margin], covariance: Array) -> None:
        self.margins, self.covariance = margins, covariance

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        mean, root = self._conditional(targets, given, n)
        z = mean + rng.standard_normal(mean.shape) @ root.T
        return {name: self.margins[name].from_score(z[:, i]) for i, name in enumerate(targets)}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        z = np.column_stack([self.margins[name].to_score(x) for name, x in values.items()])
        mean, root = self._conditional(list(values), given, len(z))
        errors = np.linalg.solve(root, (z - mean).T)
        log_jacobian = sum(self.margins[name].log_jacobian(x) for name, x in values.items())
        return log_jacobian - (errors**2 + np.log(2 * np.pi)).sum(axis=0) / 2 - np.log(root.diagonal()).sum()

    def _conditional(self, targets: Sequence[str], given: Columns, n: int) -> tuple[Array, Array]:
        """Return the mean of the targets' scores, (n, targets), and the Cholesky root of their covariance."""
        z = np.reshape([self.margins[name].to_score(x) for name, x in given.items()], (len(given), n)).T
        wanted, known = ([list(self.margins).index(name) for name in names] for names in (targets, given))
        cross = self.covariance[known][:, wanted]
        slopes = np.linalg.solve(self.covariance[known][:, known], cross)
        return z @ slopes, np.linalg.cholesky(self.covariance[wanted][:, wanted] - cross.T @ slopes)


@hookimpl
def ppl_gpms() -> list[type[GPM]]:
    """Announce this package's GPM to cmi-ppl."""
    return [GaussianCopula]
