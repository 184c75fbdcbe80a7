"""Answers queries from one posterior draw of the full-covariance mixture."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gpms.full_covariance.gaussian import GaussianClusters, complete, weigh_clusters
from gpms.full_covariance.table import CensoredColumn, VariableLayout, to_rows
from gpms.numerics import cholesky
from ppl.plugin import Array, Columns, Draw

_NO_WEIGHT = 1e30  # to take from a log weight, which must stay finite


class FullCovarianceDraw(Draw):
    """A finite mixture with sampled weights and parameters, which answers queries in the data's units."""

    accepts_empty = True

    def __init__(
        self,
        columns: Mapping[str, VariableLayout],
        log_weights: Array,
        clusters: GaussianClusters,
        assignments: Array,
    ) -> None:
        self._columns = columns
        self._log_weights = log_weights
        self._clusters = clusters
        self._assignments = assignments

    def logpdf(self, values: Columns, given: Columns) -> Array:
        uniforms = np.zeros(len(next(iter({**values, **given}.values()), ())))
        asked, known = self._place(values), self._place(given)
        log_densities = self._weigh(known | asked, uniforms)[1]
        if known:
            log_densities -= self._weigh(known, uniforms)[1]
        return log_densities + sum(each.log_jacobian for each in asked.values())

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        known = self._place(given)
        assignments, _ = self._weigh(known, rng.random(n))
        reals = {}
        if self._real(targets):
            empty = CensoredColumn(*[np.full(n, np.nan)] * len(CensoredColumn._fields))
            cells = known | dict.fromkeys(targets, empty)
            names = self._real(cells)
            values = complete(
                to_rows([cells[name] for name in names], [], n), self._marginal(names), assignments, rng
            )
            reals = dict(zip(names, values.T, strict=True))
        return {
            name: self._columns[name].encoding.join(self._draw_codes(name, assignments, rng), reals.get(name))
            for name in targets
        }

    def row_clusters(self, variable: str) -> Array:
        return self._assignments

    def cluster_probabilities(self, variable: str, values: Columns) -> Array:
        known, n = self._place(values), len(next(iter(values.values())))
        # The density with all the weight of the others taken away is that cluster's term of the mixture.
        alone = np.where(np.eye(len(self._log_weights)), self._log_weights, self._log_weights - _NO_WEIGHT)
        draws = (type(self)(self._columns, own, self._clusters, self._assignments) for own in alone)
        terms = np.column_stack([draw._weigh(known, np.zeros(n))[1] for draw in draws])
        return np.exp(terms - np.logaddexp.reduce(terms, axis=1, keepdims=True))

    def _real(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self._columns[name].encoding.warp is not None]

    def _place(self, cells: Columns) -> dict[str, CensoredColumn]:
        return {name: self._columns[name].place(np.asarray(x, float)) for name, x in cells.items()}

    def _weigh(self, cells: Mapping[str, CensoredColumn], uniforms: Array) -> tuple[Array, Array]:
        """Return a cluster drawn for each row, and the row's log density in the warped coordinates."""
        names = self._real(cells)
        labels = [each for name, each in cells.items() if self._columns[name].encoding.frequencies.size]
        rows = to_rows([cells[name] for name in names], labels, len(uniforms))
        candidate_counts = np.full(len(uniforms), len(self._log_weights))
        return weigh_clusters(rows, self._marginal(names), self._log_weights, candidate_counts, uniforms)

    def _marginal(self, names: Sequence[str]) -> GaussianClusters:
        """Return the clusters' marginals over `names`. A variable with no coordinate is standard normal."""
        coordinates = [self._columns[name].coordinate for name in names]
        kept = [coordinate for coordinate in coordinates if coordinate is not None]
        places = np.flatnonzero([coordinate is not None for coordinate in coordinates])
        count, width = self._clusters.means.shape
        # With the others ordered first, the last block of Λ's Cholesky factor is that of the marginal's.
        order = np.array([*sorted(set(range(width)) - set(kept)), *kept], np.int64)
        ordered = self._clusters.precisions.take(order, axis=1).take(order, axis=2)
        factors = np.tile(np.eye(len(names)), (count, 1, 1))
        factors[:, places[:, None], places] = cholesky(ordered)[:, width - len(kept) :, width - len(kept) :]
        means = np.zeros((count, len(names)))
        means[:, places] = self._clusters.means[:, kept]
        log_determinants = 2 * np.log(np.einsum("kii->ki", factors)).sum(axis=1)
        precisions = factors @ factors.swapaxes(1, 2)
        return GaussianClusters(means, precisions, log_determinants, self._clusters.log_probabilities)

    def _draw_codes(self, name: str, assignments: Array, rng: np.random.Generator) -> Array | None:
        first, size = self._columns[name].first_level, self._columns[name].encoding.frequencies.size
        if not size:
            return None
        # Cluster k's distribution function is raised by k, so one search serves all the rows.
        cumulative = np.exp(self._clusters.log_probabilities[:, first : first + size]).cumsum(axis=1)
        steps = cumulative / cumulative[:, -1:] + np.arange(len(cumulative))[:, None]
        found = np.searchsorted(steps.ravel(), assignments + rng.random(len(assignments)), side="right")
        return np.minimum(found - assignments * size, size - 1)
