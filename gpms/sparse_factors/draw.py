"""Answers queries about a new row from one state of the factor model."""

import copy
import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from gpms.columns.margins import Boxes, LabelMargin, NumberMargin
from gpms.sparse_factors.cell_predictions import CellPredictions
from gpms.sparse_factors.conditioning import LinearGaussian, linear_gaussian, log_probabilities
from gpms.sparse_factors.pair_information import information_matrix
from gpms.sparse_factors.sampled_information import merged_intervals, sample_log_ratios
from gpms.sparse_factors.simulation import simulate_normals
from gpms.sparse_factors.sparse import sparse_rows
from gpms.sparse_factors.table import LatentTable
from ppl.plugin import Array, Columns, Draw, State

_MAX_PREDICTED_CELLS = 4_000_000  # each draw keeps 8 bytes for each
_ROUNDING = 1e-12
_TILE = 32
# Beyond this many nats, the bins of a number's quadrature lose over a hundredth of a nat.
_MAX_BINNED_INFORMATION = 0.7


class FactorDraw(Draw):
    """A Gaussian copula with sampled loadings. Its blocks are the variables that chains of factors join."""

    accepts_empty = True

    def __init__(self, table: LatentTable, state: State) -> None:
        self._table = table
        self._loadings, self._means, self._noise = (
            np.array(state[key], float) for key in ("loadings", "means", "noise")
        )
        # (variables, factors): whether any latent normal of the variable loads on the factor
        self._uses = np.add.reduceat(self._loadings != 0, table.first_latents, axis=0, dtype=np.float32)
        self._training_rows: Array | None = None
        self._shared: dict[str, CellPredictions] = {}  # with the copies that `leaving_out` makes

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: Generator) -> Columns:
        if self._is_rest_of_training_row(targets, given):
            return {targets[0]: self._simulate_cells(targets[0], rng)}
        drawn: dict[str, Array] = {}
        conditions = self._by_block(given)
        for block, names in self._by_block(targets).items():
            latents = self._latents(names)
            if block in conditions:
                low, high, _ = self._boxes(conditions[block], given)
                unknown = np.full((n, latents.size), np.nan)
                model = self._model(np.r_[latents, self._latents(conditions[block])])
                z = simulate_normals(
                    model, np.hstack([unknown, low]), np.hstack([unknown, high]), np.arange(latents.size), rng
                )
            else:
                loadings = self._loadings[latents]
                loadings = loadings[:, loadings.any(axis=0)]
                z = loadings @ rng.standard_normal((loadings.shape[1], n))
                z += np.sqrt(self._noise[latents, None]) * rng.standard_normal(z.shape)
            z += self._means[latents, None]
            margins = [self._table.margins[name] for name in names]
            parts = np.split(z, np.cumsum([margin.width for margin in margins])[:-1])
            drawn |= {
                name: margin.decode(part, rng)
                for name, margin, part in zip(names, margins, parts, strict=True)
            }
        return {name: drawn[name] for name in targets}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        if self._is_rest_of_training_row(list(values), given):
            [(name, x)] = values.items()
            return self._score_cells(name, np.asarray(x, float))
        columns = {**given, **values}
        result, asked = np.zeros(len(next(iter(columns.values()), ()))), self._by_block(values)
        for block, names in self._by_block(columns).items():
            if block not in asked:
                continue
            model, (low, high, _) = self._model(self._latents(names)), self._boxes(names, columns)
            own, log_density = self._boxes(asked[block], values), log_probabilities(model, low, high)
            if len(names) > len(asked[block]):
                is_asked = np.isin(self._latents(names), self._latents(asked[block]))
                low[:, is_asked] = high[:, is_asked] = np.nan
                log_density -= log_probabilities(model, low, high)
            # Neither approximation nor rounding far in the tails may give a probability above 1.
            has_point = (own.low == own.high).any(axis=1)
            result += np.where(has_point, log_density, np.minimum(log_density, 0)) + own.log_jacobian
        return result

    def blocks(self) -> Sequence[Sequence[str]]:
        return list(self._by_block(self._table.margins).values())

    def leaving_out(self, rows: Array) -> Draw:
        other = copy.copy(self)
        other._block_of, other._training_rows = self._block_of, rows
        return other

    def pairwise_dependence(self, first: Sequence[str], second: Sequence[str]) -> Array:
        one, other = (
            self._uses.take([self._table.places[name] for name in side], 0) for side in (first, second)
        )
        return one @ other.T > 0

    def information(self, a: Sequence[str], b: Sequence[str], given: Sequence[str]) -> float | None:
        if not all(self._table.margins[name].continuous for name in (*a, *b, *given)):
            return None
        # With the conditions first, the pivots of a Cholesky factor are the conditional standard deviations.
        latents = self._latents([*given, *a, *b])
        loadings, known = self._loadings[latents], len(given)
        covariance = loadings @ loadings.T
        covariance.flat[:: latents.size + 1] += self._noise[latents]
        if latents.size == 2:
            (one, shared), (_, other) = covariance.tolist()
            value = -math.log1p(-shared * shared / (one * other)) / 2
        else:
            without_a = np.delete(np.arange(latents.size), slice(known, known + len(a)))
            apart = np.linalg.cholesky(covariance[np.ix_(without_a, without_a)]).diagonal()[known:]
            value = float(np.log(apart / np.linalg.cholesky(covariance).diagonal()[known + len(a) :]).sum())
        return value if value > _ROUNDING else 0.0

    def pair_information(
        self, names: Sequence[str], first: Array, second: Array, n: int, rng: Generator
    ) -> tuple[Array, Array]:
        values, errors = np.empty(len(first)), np.zeros(len(first))
        order = np.argsort(first, kind="stable")
        # A few variables against all their partners at a time: that wastes little on a sparse list of pairs.
        for pairs in np.split(order, np.searchsorted(first[order], range(_TILE, len(names), _TILE))):
            sides = [np.bincount(side[pairs], minlength=len(names)) > 0 for side in (first, second)]
            rows, columns = (list(itertools.compress(names, side)) for side in sides)
            if pairs.size:
                matrix = information_matrix(
                    self._table, self._loadings, self._means, self._noise, rows, columns
                )
                values[pairs] = matrix[
                    sides[0].cumsum()[first[pairs]] - 1, sides[1].cumsum()[second[pairs]] - 1
                ]
        for pair in np.flatnonzero(values > _MAX_BINNED_INFORMATION):
            both = names[first[pair]], names[second[pair]]
            margins = [self._table.margins[name] for name in both]
            if not all(one.continuous for one in margins) and any(
                isinstance(one, NumberMargin) for one in margins
            ):
                values[pair], errors[pair] = self._sampled_information(both, n, rng)
        return np.maximum(values, 0), errors

    def _sampled_information(self, pair: tuple[str, str], n: int, rng: Generator) -> tuple[float, float]:
        """Return a pair's Monte Carlo estimate and its error, or NaN unless its values are intervals."""
        one, other = (merged_intervals(self._table.margins[name]) for name in pair)
        if one is None or other is None:
            return np.nan, np.nan
        a, b = (self._table.latents[name].start for name in pair)
        sd_a, sd_b = (math.sqrt(self._loadings[j] @ self._loadings[j] + self._noise[j]) for j in (a, b))
        correlation = self._loadings[a] @ self._loadings[b] / (sd_a * sd_b)
        ratios = sample_log_ratios(
            (one - self._means[a]) / sd_a, (other - self._means[b]) / sd_b, correlation, n, rng
        )
        return ratios.mean(), ratios.std() / math.sqrt(n)

    @cached_property
    def _block_of(self) -> dict[str, int]:
        uses = csr_array(self._uses)
        labels = connected_components(bmat([[None, uses], [uses.T, None]]), directed=False)[1]
        return dict(zip(self._table.margins, labels.tolist(), strict=False))

    def _by_block(self, names: Iterable[str]) -> dict[int, list[str]]:
        """Group the names, each group in the table's order, so that no result depends on the caller's."""
        blocks: dict[int, list[str]] = {}
        for name in sorted(names, key=self._table.places.__getitem__):
            blocks.setdefault(self._block_of[name], []).append(name)
        return blocks

    def _latents(self, names: Iterable[str]) -> Array:
        spans = (self._table.latents[name] for name in names)
        return np.array([j for span in spans for j in range(span.start, span.stop)], np.intp)

    def _model(self, latents: Array) -> LinearGaussian:
        return linear_gaussian(self._loadings[latents], self._noise[latents])

    def _boxes(self, names: Sequence[str], columns: Columns) -> Boxes:
        """Encode the columns as (rows, latent normals), less the means."""
        low, high, jacobians = zip(
            *(self._table.margins[name].encode(np.asarray(columns[name], float)) for name in names),
            strict=True,
        )
        means = self._means[self._latents(names)]
        return Boxes(np.concatenate(low).T - means, np.concatenate(high).T - means, np.sum(jacobians, axis=0))

    def _is_rest_of_training_row(self, targets: Sequence[str], given: Columns) -> bool:
        """Whether one variable is asked for, given just the training rows' other cells in its block."""
        rows, table = self._training_rows, self._table
        if (
            rows is None
            or len(targets) != 1
            or len(table.data[targets[0]]) * len(self._means) > _MAX_PREDICTED_CELLS
        ):
            return False
        block, empty = self._block_of[targets[0]], np.full(len(rows), np.nan)
        others = [name for name, own in self._block_of.items() if own == block and name != targets[0]]
        stated = np.array([given.get(name, empty) for name in others]).reshape(len(others), len(rows))
        held = table.all_values[np.array([table.places[name] for name in others], np.intp)[:, None], rows]
        return np.array_equal(stated, held, equal_nan=True)

    def _predictions(self) -> tuple[CellPredictions, Array]:
        assert self._training_rows is not None
        if not self._shared:
            self._shared["cells"] = CellPredictions(self._table, self._loadings, self._means, self._noise)
        return self._shared["cells"], self._training_rows

    def _simulate_cells(self, name: str, rng: Generator) -> Array:
        (predictions, rows), margin = self._predictions(), self._table.margins[name]
        if isinstance(margin, LabelMargin) and margin.width > 1:
            log_masses = predictions.log_masses(name, rows)
            return margin.draw_labels(np.argmax(log_masses + rng.gumbel(size=log_masses.shape), axis=1), rng)
        return margin.decode(rng.normal(*predictions.moments(name, rows))[None], rng)

    def _score_cells(self, name: str, x: Array) -> Array:
        (predictions, rows), margin = self._predictions(), self._table.margins[name]
        low, high, log_jacobian = margin.encode(x)
        if isinstance(margin, LabelMargin) and margin.width > 1:
            is_label = ~np.isnan(low).all(axis=0)
            boxes = margin.box_of_label[np.where(is_label, x, 0).astype(np.intp)]
            return log_jacobian + np.where(
                is_label, predictions.log_masses(name, rows)[np.arange(len(rows)), boxes], 0
            )
        mean, sd = predictions.moments(name, rows)
        standard = LinearGaussian(np.empty((0, 0)), sparse_rows(np.empty((1, 0))), np.ones(1))
        scores = log_probabilities(standard, ((low - mean) / sd).T, ((high - mean) / sd).T)
        return log_jacobian + scores - np.where(low[0] == high[0], np.log(sd), 0)
