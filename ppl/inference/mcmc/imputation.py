"""Impute missing inputs by MCMC: latent variables, and empty cells that some part takes as an input."""

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.mcmc import slice_sampler
from ppl.inference.mcmc.likelihood import log_likelihood
from ppl.inference.model.graph import ROW, Graph
from ppl.inference.model.spec import ModelSpec
from ppl.inference.model.support import grid
from ppl.inference.query.integrals import (
    Integral,
    batches,
    by_missing_pattern,
    enumerate_hidden,
    gather_rows,
    particle_log_weights,
    propose,
)
from ppl.inference.query.logspace import relative_weights, sample_categorical
from ppl.inference.query.query_state import QueryState
from ppl.inference.query.sampling import draw_forwards, sampling_plan, simulate

# Proposals for each row in one move. This and the next are judgments, not tuned. They affect how fast the
# chain mixes, and not its stationary distribution.
_PARTICLES = 16
# Proposals whose weights sum to less than this many times the largest are too poor: a slice move is added.
_MIN_TOTAL_WEIGHT = 2.0
_MAX_SETTLING_MOVES = 50
_MIN_COMPLETE_ROWS = 3  # beyond one for each input


class MissingInputs:
    """The missing inputs of a table, and the moves on them. `rows` holds each variable's empty rows."""

    def __init__(self, spec: ModelSpec, data: Columns) -> None:
        self._spec, self._data = spec, data
        empty = {name: np.isnan(data[name]) for name in spec.variables if name in spec.inputs}
        self.rows = {name: np.flatnonzero(mask) for name, mask in empty.items() if mask.any()}
        self._atoms = {name: self._point_masses(name) for name in self.rows if name not in spec.discrete}

    def informed(self) -> dict[str, Array]:
        """Mark, for each conditional's variable, the rows in which it or a descendant is observed."""
        masks: dict[str, Array] = {}
        for part in reversed(self._spec.parts if self._spec.conditionals else ()):
            any_output = np.asarray(False)
            for name in part.outputs:
                masks[name] = masks.get(name, False) | ~np.isnan(self._data[name])
                any_output = any_output | masks[name]
            for name in part.inputs:
                masks[name] = masks.get(name, False) | any_output
        return {conditional.name: masks[conditional.name] for conditional in self._spec.conditionals}

    def complete_cases(self) -> tuple[dict[str, Array], float]:
        """Return the data without each value whose inputs are missing, and the least share of a part's left.

        A part with too few complete rows to learn from, as below a latent variable, keeps all its values.
        """
        data, least = dict(self._data), 1.0
        for part in self._spec.parts:
            inputs = [name for name in part.inputs if not np.isnan(data[name]).all()]
            if not inputs:
                continue
            complete = ~np.any([np.isnan(data[name]) for name in inputs], axis=0)
            seen = np.any([~np.isnan(data[name]) for name in part.outputs], axis=0)
            if _MIN_COMPLETE_ROWS + len(inputs) <= (kept := np.count_nonzero(complete & seen)) < seen.sum():
                data |= {name: np.where(complete, data[name], np.nan) for name in part.outputs}
                least = min(least, float(kept / seen.sum()))
        return data, least

    def merge(self, filled: Columns) -> dict[str, Array]:
        """Return the data with the imputed values `filled` put into the empty cells."""
        columns = dict(self._data)
        for name, rows in self.rows.items():
            columns[name] = columns[name].copy()
            columns[name][rows] = filled[name]
        return columns

    def with_placeholders(self) -> dict[str, Array]:
        """Return the data with each missing input set to some value of the right type."""
        variables = self._spec.variables
        return self.merge({name: np.asarray(0.0 if variables[name].labels else 1.0) for name in self.rows})

    def extract(self, columns: Columns) -> dict[str, Array]:
        """Return the imputed values from completed columns. This is the inverse of `merge`."""
        return {name: columns[name][rows] for name, rows in self.rows.items()}

    def impute_initial(self, graph: Graph, name: str, columns: Columns, rng: np.random.Generator) -> Array:
        """Return the column `name` with its empty cells drawn from `graph`, which ends at its own part."""
        rows = self.rows[name]
        given = {other: columns[other][rows] for other in graph.reachable([name]) if other != name}
        query = QueryState((int(rng.integers(1 << 62)),))
        column = columns[name].copy()
        column[rows] = simulate(graph, query, [name], given | {ROW: rows.astype(float)}, {}, len(rows), 1)[
            name
        ][:, 0]
        return column

    def impute(self, graph: Graph, columns: Columns, rng: np.random.Generator) -> dict[str, Array]:
        """Return the columns after one MCMC move on every missing input, given the rest of its row.

        Descendants count too: inputs drawn without regard to them would dilute the fit downstream.
        """
        columns = {**columns, **{name: columns[name].copy() for name in self.rows}}
        incomplete = np.unique(np.concatenate(list(self.rows.values())))
        observed = {name: self._data[name][incomplete] for name in graph.reachable(self.rows)}
        for group, present in by_missing_pattern(
            graph, observed | {ROW: incomplete.astype(float)}, len(incomplete)
        ):
            rows, wanted = incomplete[group], [name for name in self.rows if name not in present]
            steps = sampling_plan(graph, wanted, present.keys() - {ROW}, ())
            for integral in steps.posteriors:
                present.update({name: columns[name][rows] for name in integral.hidden})
                self._move(graph, integral, present, len(rows), rng)
            draw_forwards(steps.forward, present, len(rows), rng)
            for name in wanted:
                columns[name][rows] = np.where(np.isnan(present[name]), columns[name][rows], present[name])
        return columns

    def settle(self, graph: Graph, columns: Columns, rng: np.random.Generator) -> Columns:
        """Return the columns after as many moves as it takes for the rows to stop fitting better."""
        rows, before = np.unique(np.concatenate(list(self.rows.values()))), -np.inf
        downstream = [block for block in graph.blocks if not self.rows.keys().isdisjoint(block.inputs)]
        for _ in range(_MAX_SETTLING_MOVES):
            columns = self.impute(graph, columns, rng)
            now = sum(log_likelihood(block, columns, rows) for block in downstream)
            if now - before < 3 * np.sqrt(len(rows)):  # about what chance gains, once they have settled
                break
            before = now
        return columns

    def _move(
        self, graph: Graph, integral: Integral, columns: dict[str, Array], n: int, rng: np.random.Generator
    ) -> None:
        if integral.size <= 4 * _PARTICLES:
            values = grid(integral.hidden, self._spec.domains)
            for rows, log_joint in enumerate_hidden(integral, columns, n, {}, self._spec.domains):
                chosen = sample_categorical(log_joint, rng)
                for name in integral.hidden:
                    columns[name][rows] = values[name][chosen]
            return
        for rows in batches(np.arange(n), integral.batch // _PARTICLES):
            self._resample(integral, columns, rows, rng)

    def _resample(
        self, integral: Integral, columns: dict[str, Array], rows: Array, rng: np.random.Generator
    ) -> None:
        """Conditional importance resampling: the present values compete with fresh proposals.

        Where descendants pin a value down too tightly for proposals to hit, it first gets a slice move.
        Coming first, that move may be set up from the proposals, as they are independent of the value.
        """
        particles = gather_rows(integral, columns, rows, _PARTICLES)
        log_weights = propose(integral, particles, {}, len(rows) * _PARTICLES, rng).reshape(-1, _PARTICLES)
        proposals = {name: particles[name].reshape(-1, _PARTICLES) for name in integral.hidden}
        pinned = relative_weights(log_weights)[0].sum(axis=1) < _MIN_TOTAL_WEIGHT
        for name in integral.hidden:
            if (
                name in self._atoms
                and (some := pinned & ~np.isin(columns[name][rows], self._atoms[name])).any()
            ):
                widths = np.fmax.reduce(proposals[name][some], 1) - np.fmin.reduce(proposals[name][some], 1)
                _slice(integral, name, columns, rows[some], np.nan_to_num(widths), rng)
        present = gather_rows(integral._replace(reads=integral.reads + integral.hidden), columns, rows)
        own = np.maximum(
            particle_log_weights(integral, present, {}, len(rows)), -1e300
        )  # kept if no proposal is possible
        chosen = sample_categorical(np.column_stack([log_weights, own]), rng)
        for name in integral.hidden:
            columns[name][rows] = np.column_stack([proposals[name], present[name]])[
                np.arange(len(rows)), chosen
            ]

    def _point_masses(self, name: str) -> Array:
        """Return the atoms, from which no slice move starts. A GPM can only have learned them from ties."""
        for conditional in self._spec.conditionals:
            if conditional.name == name:
                return np.array(conditional.atoms)
        values, counts = np.unique(self._data[name], return_counts=True)
        return values[counts > 1]


def _slice(
    integral: Integral,
    name: str,
    columns: dict[str, Array],
    rows: Array,
    widths: Array,
    rng: np.random.Generator,
) -> None:
    touching = tuple(step for step in integral.steps if name in step.hidden + step.block.inputs)
    local = integral._replace(steps=touching, reads=integral.reads + integral.hidden)

    def log_density(some: Array, values: Array) -> Array:
        return particle_log_weights(
            local, gather_rows(local, columns, rows[some]) | {name: values}, {}, len(some), joint=True
        )

    columns[name][rows] = slice_sampler.sweep_rows(log_density, columns[name][rows], widths, rng)
