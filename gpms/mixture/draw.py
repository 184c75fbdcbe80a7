"""Answers queries about a new row from one state of a chain."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np
from numpy.random import Generator

from gpms.mixture import query_kernels
from gpms.mixture.pair_information import sample_information
from gpms.mixture.predictive import FLAT_CONCENTRATION, CategoricalPart, ColumnPredictive, LeftOut, RealPart
from gpms.mixture.priors import FLAT
from gpms.mixture.sampled_view import SampledView
from gpms.mixture.table import ColumnLocation, MixtureData
from gpms.mixture.training_rows import TrainingRows
from ppl.plugin import Array, Columns, Components, Draw, State, StatType

_BATCH_ROWS = 4096  # keeps a table of clusters × rows in the cache
_MIN_CELLS_OF_WHOLE_ROW = 12  # fewer conditions are scored as quickly one by one


class MixtureDraw(Draw):
    """The posterior predictive of one state, with the clusters' weights and parameters integrated out.

    In each view, a new row joins a cluster in proportion to its size, or an unoccupied one in proportion to
    α. A group whose parts are all FLAT is independent of its view, and makes a block of its own.
    """

    accepts_empty = True

    def __init__(
        self,
        table: MixtureData,
        columns: Mapping[str, ColumnLocation],
        places: Array,
        state: State,
        training: TrainingRows | None = None,
    ) -> None:
        """`places` gives the place in the table of each row of the data. `training` only saves time."""
        self._training = training
        self._table, self._columns, self._places, self._state = table, columns, places, state
        self._left_out_rows: Array | None = None  # of the data
        self._seed: int | None = None  # of the clusters' weights and parameters, if they are sampled
        # Filled as needed. Threads that race to fill an entry compute the same thing.
        self._predictives: dict[str, ColumnPredictive] = {}
        self._weights: dict[int, Array] = {}
        self._sampled_views: dict[int, SampledView] = {}
        self._whole_rows: dict[int, tuple[list[str], Array]] = {}

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: Generator) -> Columns:
        drawn: dict[str, Array] = {}
        conditions = self._by_block(given)
        for block, names in self._by_block(targets).items():
            view = self._view(names[0])
            clusters, uniforms = np.empty(n, np.int64), rng.random(n)
            for rows in _slices(n):
                log_weights, runs = self._log_weights(view, conditions.get(block, ()), given, rows)
                query_kernels.draw_clusters(log_weights, runs, uniforms[rows], clusters[rows])
            left_out = self._left_out(view, slice(0, n))
            drawn |= {name: self._predictive(name).simulate(clusters, left_out, rng) for name in names}
        return {name: drawn[name] for name in targets}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        n = len(next(iter((values or given).values()), ()))
        result, conditions = np.zeros(n), self._by_block(given)
        for block, names in self._by_block(values).items():
            view = self._view(names[0])
            for rows in _slices(n):
                log_weights, runs = self._log_weights(view, conditions.get(block, ()), given, rows)
                table = log_weights.take(runs, axis=1)
                for name in names:
                    by_cluster, shared = self._log_likelihoods(name, values, rows)
                    table += by_cluster
                    result[rows] += shared
                result[rows] += _logsumexp(table)
        return result

    def blocks(self) -> Sequence[Sequence[str]]:
        return list(self._by_block(self._columns).values())

    def components(self, values: Columns) -> Components | None:
        if self._left_out_rows is not None or len(self._by_block(values)) != 1:
            return None
        first = next(iter(values))
        weights, n = self._cluster_weights(self._view(first)), len(values[first])
        tables = np.empty((len(values), weights.size, n))
        for name, table in zip(values, tables, strict=True):
            np.add(*self._log_likelihoods(name, values, slice(0, n)), out=table)
        return Components(np.log(weights / weights.sum()), tables)

    def pair_information(
        self, names: Sequence[str], first: Array, second: Array, n: int, rng: Generator
    ) -> tuple[Array, Array] | None:
        # A count's probability is an integral, and a draw whose parameters are not sampled shares its tails.
        has_counts = any(self._columns[name].encoding.stattype is StatType.COUNTS for name in names)
        if self._seed is None or has_counts:
            return None
        view = self._sampled_view(self._view(names[0]))
        parts = np.array([view.parts_of(self._columns[name]) for name in names])
        means, variances = sample_information(view.parameters, parts, first, second, n, rng)
        return means, np.sqrt(np.maximum(variances, 0) / n)

    def row_clusters(self, variable: str) -> Array:
        if self._is_flat(variable):
            return np.zeros(self._places.size, np.int64)
        return self._state["partitions"][self._view(variable)][self._places].astype(np.int64)

    def cluster_probabilities(self, variable: str, values: Columns) -> Array:
        n = len(next(iter(values.values())))
        if self._is_flat(variable):
            return np.ones((n, 1))
        view = self._view(variable)
        log_weights, runs = self._log_weights(view, self._by_block(values).get(view, ()), values, slice(0, n))
        return np.exp(log_weights[:, runs].T)

    def leaving_out(self, rows: Array) -> "MixtureDraw":
        other = copy.copy(self)
        other._left_out_rows = rows
        return other

    def with_parameters(self, rng: Generator) -> Draw:
        other = MixtureDraw(self._table, self._columns, self._places, self._state)
        other._seed = int(rng.integers(1 << 62))
        return other

    def _view(self, name: str) -> int:
        return self._state["view_of"].item(self._columns[name].group)

    def _is_flat(self, name: str) -> bool:
        column, state = self._columns[name], self._state
        return (column.real < 0 or state["real_priors"].item(column.real) == FLAT) and (
            column.code < 0 or state["code_priors"].item(column.code) == FLAT
        )

    def _by_block(self, names: Iterable[str]) -> dict[int | str, list[str]]:
        blocks = defaultdict(list)
        for name in names:
            blocks[name if self._is_flat(name) else self._view(name)].append(name)
        return dict(blocks)

    def _cluster_weights(self, view: int) -> Array:
        if self._seed is not None:
            return self._sampled_view(view).parameters.weights
        if view not in self._weights:
            sizes = np.bincount(self._state["partitions"][view])
            self._weights[view] = np.append(sizes, self._state["row_alphas"][view])
        return self._weights[view]

    def _sampled_view(self, view: int) -> SampledView:
        assert self._seed is not None
        if view not in self._sampled_views:
            reals, codes = ((views == view).nonzero()[0] for views in self._views_of_parts)
            self._sampled_views[view] = SampledView(
                self._table, self._state, view, (reals, codes), self._seed
            )
        return self._sampled_views[view]

    @cached_property
    def _views_of_parts(self) -> list[Array]:
        firsts = self._table.first_real, self._table.first_code
        return [self._state["view_of"].repeat(np.diff(first)) for first in firsts]

    def _left_out(self, view: int, rows: slice | Array) -> LeftOut | None:
        if self._left_out_rows is None:
            return None
        places = self._places[self._left_out_rows[rows]]
        return LeftOut(places, self._state["partitions"][view][places].astype(np.int64))

    def _log_weights(
        self, view: int, names: Sequence[str], given: Columns, rows: slice
    ) -> tuple[Array, Array]:
        """Return log p(cluster | conditions), (clusters, runs), and each row's run of equal conditions."""
        weights = self._cluster_weights(view)
        keys = [given[name] for name in names] + (
            [] if self._left_out_rows is None else [self._left_out_rows]
        )
        if not keys:
            return np.log(weights / weights.sum())[:, None].copy(), np.zeros(rows.stop - rows.start, np.int64)
        firsts, runs = _runs([key[rows] for key in keys])
        firsts += rows.start
        table = np.repeat(np.log(weights)[:, None], firsts.size, axis=1)
        if (left_out := self._left_out(view, firsts)) is not None:
            with np.errstate(divide="ignore"):
                table[left_out.clusters, np.arange(firsts.size)] = np.log(weights[left_out.clusters] - 1)
        if not self._add_as_whole_rows(table, view, names, given, firsts):
            for name in names:
                table += self._log_likelihoods(name, given, firsts)[0]
        table -= _logsumexp(table)
        return table, runs

    def _add_as_whole_rows(
        self, table: Array, view: int, names: Sequence[str], given: Columns, rows: Array
    ) -> bool:
        """Add the conditions' log likelihoods and return True, if they are mostly the left-out rows' cells.

        Each cell of a table is scored given the rest of its row. So whole rows are scored once, and mended.
        """
        if self._training is None or self._left_out_rows is None or len(names) < _MIN_CELLS_OF_WHOLE_ROW:
            return False
        data, own = self._training.data, self._left_out_rows[rows]
        block = self._whole_rows[view][0] if view in self._whole_rows else self._by_block(self._columns)[view]
        changed = self._training.changed(block, given, rows, own)
        if 2 * len(changed) >= len(names):
            return False
        everyone = self.leaving_out(np.arange(self._places.size))
        if view not in self._whole_rows:
            every_cell = (everyone._log_likelihoods(name, data, slice(None))[0] for name in block)
            self._whole_rows[view] = block, reduce(np.add, every_cell)
        table += self._whole_rows[view][1][:, own]
        for name in changed:
            table -= everyone._log_likelihoods(name, data, own)[0]
            if name in given:
                table += self._log_likelihoods(name, given, rows)[0]
        return True

    def _log_likelihoods(self, name: str, values: Columns, rows: slice | Array) -> tuple[Array, Array]:
        x = np.asarray(values[name][rows], float)
        return self._predictive(name).log_likelihoods(x, self._left_out(self._view(name), rows))

    def _predictive(self, name: str) -> ColumnPredictive:
        if name not in self._predictives:
            column = self._columns[name]
            real = self._real_part(column, self._view(name)) if column.real >= 0 else None
            categorical = self._categorical_part(column, self._view(name)) if column.code >= 0 else None
            # Information is an average over likely rows, which the tails hardly touch.
            edges = column.edges if self._seed is None and not self._is_flat(name) else (-np.inf, np.inf)
            self._predictives[name] = ColumnPredictive(column.encoding, real, categorical, edges)
        return self._predictives[name]

    def _real_part(self, column: ColumnLocation, view: int) -> RealPart:
        table, state, sampled = self._table, self._state, None
        if self._seed is not None:
            own = self._sampled_view(view)
            sampled = own.parameters.students[own.parts_of(column)[0]]
        prior = state["real_priors"][column.real]
        clusters = state["partitions"][view], int(state["cluster_counts"][view])
        return RealPart(
            table.reals[column.real], *clusters, None if prior == FLAT else table.grid[:, prior], sampled
        )

    def _categorical_part(self, column: ColumnLocation, view: int) -> CategoricalPart:
        state, codes = self._state, self._table.codes[column.code]
        if self._seed is not None:
            own = self._sampled_view(view)
            start, stop = own.parameters.starts[own.parts_of(column)[1] :][:2]
            return CategoricalPart(codes, own.parameters.category_weights[:, start:stop])
        prior = state["code_priors"][column.code]
        concentration = (
            FLAT_CONCENTRATION if prior == FLAT else self._table.concentrations[column.code, prior]
        )
        clusters = state["partitions"][view], int(state["cluster_counts"][view])
        return CategoricalPart.of_posterior(codes, *clusters, concentration * column.encoding.frequencies)


def _slices(n: int) -> Iterator[slice]:
    return (slice(start, min(start + _BATCH_ROWS, n)) for start in range(0, n, _BATCH_ROWS))


def _runs(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Return the first row of each run of equal rows, and each row's run."""
    starts = np.zeros(len(columns[0]), bool)
    starts[0] = True
    for column in columns:
        bits = np.asarray(column, float).view(np.int64)  # so that NaN equals NaN
        starts[1:] |= bits[1:] != bits[:-1]
    return np.flatnonzero(starts), starts.cumsum() - 1


def _logsumexp(table: Array) -> Array:
    log_totals = np.empty(table.shape[1])
    query_kernels.logsumexp(table, log_totals)
    return log_totals
