"""A Gaussian copula: each column is mapped to a normal score, and the scores are jointly normal."""

from collections.abc import Sequence

import numpy as np
import scipy  # its parts load on first use, so an installed plugin does not slow start-up

from ppl.plugin import GPM, Array, Columns, Draw, Error, State, StatType, Variable, hookimpl
from ppl_copula.margin import Margin


class GaussianCopula(GPM):
    """Monotone relations among numbers, whatever the shape of each one's distribution."""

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

    def initialize(self, rng: np.random.Generator) -> State:
        return self.advance({"covariance": np.eye(len(self.margins))}, rng)

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """A Gibbs step: fill in the empty scores, then draw the covariance from its conjugate posterior."""
        z, empty = self.scores.copy(), np.isnan(self.scores)
        for pattern in np.unique(empty[empty.any(axis=1)], axis=0):
            rows, unknown, known = (empty == pattern).all(axis=1), *map(np.flatnonzero, (pattern, ~pattern))
            mean, root = conditional(state["covariance"], unknown, known, z[np.ix_(rows, known)])
            z[np.ix_(rows, unknown)] = mean + rng.standard_normal(mean.shape) @ root.T
        n, d = z.shape
        covariance = scipy.stats.invwishart.rvs(n + d + 1, np.eye(d) + z.T @ z, random_state=rng)
        return {"covariance": np.atleast_2d(covariance)}

    def iterations(self) -> int:
        return 50 if np.isnan(self.scores).any() else 1

    def draw(self, state: State) -> Draw:
        return CopulaDraw(self.margins, state["covariance"])


class CopulaDraw(Draw):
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
        log_jacobian = sum(self.margins[name].log_slope(x) for name, x in values.items())
        return log_jacobian - (errors**2 + np.log(2 * np.pi)).sum(axis=0) / 2 - np.log(root.diagonal()).sum()

    def _conditional(self, targets: Sequence[str], given: Columns, n: int) -> tuple[Array, Array]:
        z = np.reshape([self.margins[name].to_score(x) for name, x in given.items()], (len(given), n)).T
        position = list(self.margins).index
        unknown, known = (np.fromiter(map(position, names), int) for names in (targets, given))
        return conditional(self.covariance, unknown, known, z)


def conditional(covariance: Array, unknown: Array, known: Array, z: Array) -> tuple[Array, Array]:
    """The mean of the unknown scores in each row of known ones, and the Cholesky root of their covariance."""
    cross = covariance[np.ix_(known, unknown)]
    slopes = np.linalg.solve(covariance[np.ix_(known, known)], cross)
    return z @ slopes, np.linalg.cholesky(covariance[np.ix_(unknown, unknown)] - cross.T @ slopes)


@hookimpl
def ppl_gpms() -> list[type[GPM]]:
    return [GaussianCopula]
