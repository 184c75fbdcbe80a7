"""One mixture drawn from the posterior, with its weights and every cluster's parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpms.full_covariance.gaussian import Clusters, Rows, complete, weigh_clusters
from gpms.full_covariance.numerics import cholesky
from gpms.full_covariance.table import Column, place, side_by_side
from ppl.plugin import Array, Columns, Draw


class MixtureDraw(Draw):
    accepts_empty = True

    def __init__(
        self,
        columns: Mapping[str, Column],
        warped: Array,
        log_weights: Array,
        clusters: Clusters,
        assignments: Array,
    ) -> None:
        self._columns = columns
        self._encodings = {
            name: column.encodings[column.coordinate is None or bool(warped[column.coordinate])]
            for name, column in columns.items()
        }
        self._log_weights = log_weights
        self._clusters = clusters
        self._assignments = assignments

    def logpdf(self, values: Columns, given: Columns) -> Array:
        n = len(next(iter({**values, **given}.values()), ()))
        uniforms = np.zeros(n)
        rows, log_jacobians = self._rows({**given, **values}, n)
        log_densities = self._weigh([*given, *values], rows, uniforms)[1] + sum(log_jacobians[len(given) :])
        return log_densities - self._weigh(list(given), rows, uniforms)[1] if given else log_densities

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        names = [*given, *targets]
        rows, _ = self._rows({**given, **dict.fromkeys(targets, np.full(n, np.nan))}, n)
        assignments, _ = self._weigh(list(given), rows, rng.random(n))
        reals = {}
        if self._real(targets):
            values = complete(rows, self._marginal(names), assignments, rng)
            reals = dict(zip(self._real(names), values.T, strict=True))
        return {
            name: self._encodings[name].join(self._draw_codes(name, assignments, rng), reals.get(name))
            for name in targets
        }

    def row_clusters(self, variable: str) -> Array:
        return self._assignments

    def _real(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if self._encodings[name].warp is not None]

    def _labelled(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if self._encodings[name].frequencies.size]

    def _rows(self, cells: Columns, n: int) -> tuple[Rows, list[Array]]:
        """The cells in the model's terms, and each variable's log Jacobian."""
        placed = {name: place(self._encodings[name], np.asarray(x, float)) for name, x in cells.items()}
        real = [placed[name] for name in self._real(list(cells))]
        levels = [
            np.where(placed[name].codes < 0, -1, self._columns[name].first_level + placed[name].codes)
            for name in self._labelled(list(cells))
        ]
        rows = Rows(
            side_by_side([each.low for each in real], n),
            side_by_side([each.high for each in real], n),
            side_by_side(levels, n, np.int64),
        )
        return rows, [each.log_jacobian for each in placed.values()]

    def _weigh(self, names: Sequence[str], rows: Rows, uniforms: Array) -> tuple[Array, Array]:
        """Apply `weigh_clusters` to the variables `names`, which are the first ones of `rows`."""
        widths = len(self._real(names)), len(self._real(names)), len(self._labelled(names))
        leading = Rows(
            *(np.ascontiguousarray(field[:, :width]) for field, width in zip(rows, widths, strict=True))
        )
        reach = np.full(len(uniforms), len(self._log_weights))
        return weigh_clusters(leading, self._marginal(names), self._log_weights, reach, uniforms)

    def _marginal(self, names: Sequence[str]) -> Clusters:
        """The clusters over the real parts of `names`. One with no coordinate is standard normal in all."""
        coordinates = [self._columns[name].coordinate for name in self._real(names)]
        kept = [coordinate for coordinate in coordinates if coordinate is not None]
        places = np.flatnonzero([coordinate is not None for coordinate in coordinates])
        count, width = self._clusters.means.shape
        # With the others ordered first, the last block of Λ's Cholesky factor is that of the marginal's.
        order = np.array([*sorted(set(range(width)) - set(kept)), *kept], np.int64)
        ordered = self._clusters.precisions.take(order, axis=1).take(order, axis=2)
        factors = np.tile(np.eye(len(coordinates)), (count, 1, 1))
        factors[:, places[:, None], places] = cholesky(ordered)[:, width - len(kept) :, width - len(kept) :]
        means = np.zeros((count, len(coordinates)))
        means[:, places] = self._clusters.means[:, kept]
        log_determinants = 2 * np.log(np.einsum("kii->ki", factors)).sum(axis=1)
        return Clusters(
            means, factors @ factors.swapaxes(1, 2), log_determinants, self._clusters.log_probabilities
        )

    def _draw_codes(self, name: str, assignments: Array, rng: np.random.Generator) -> Array | None:
        first, size = self._columns[name].first_level, self._encodings[name].frequencies.size
        if not size:
            return None
        # Cluster k's distribution function is raised by k, so one search serves all the rows.
        cumulative = np.exp(self._clusters.log_probabilities[:, first : first + size]).cumsum(axis=1)
        steps = cumulative / cumulative[:, -1:] + np.arange(len(cumulative))[:, None]
        found = np.searchsorted(steps.ravel(), assignments + rng.random(len(assignments)), side="right")
        return np.minimum(found - assignments * size, size - 1)
