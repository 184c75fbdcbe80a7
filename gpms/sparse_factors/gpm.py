"""The sparse factor GPM, which puts this package's sampler and queries behind the GPM contract."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from gpms.validation import check_outputs_only
from ppl.plugin import GPM, Array, Columns, Draw, State, Variable

if TYPE_CHECKING:
    from gpms.sparse_factors.start import StartingPoint
    from gpms.sparse_factors.table import LatentTable

# A limit on time: conditioning on a row costs the square of this for each of its cells.
_MAX_FACTORS = 128
# With this many sweeps, an iteration does about as much for a chain as one of CrossCat's.
_SWEEPS_PER_ITERATION = 4
# The default budget of one chain, in rows × iterations: with few rows, the loadings are in doubt and take
# longer to settle. Chosen on Gapminder, ames, College, bfi and diamonds.
_ROW_VISITS = 6000
_MIN_ITERATIONS, _MAX_ITERATIONS = 8, 40
_MAX_CELL_VISITS = 2e7  # a limit on time for very wide tables


class SparseFactors(GPM):
    """Finds monotone relations and their sizes, in a table of any types with any cells empty.

    Each variable is a monotone map of a latent normal, and the latent normals load sparsely on as many
    factors as the data support. Two variables that share no factor are exactly independent.
    """

    name = "sparse_factors"
    accepts_ordinal = True

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        # Numba and SciPy take a second to import, which listing the GPMs should not cost.
        from gpms.sparse_factors.table import build_table

        super().__init__(outputs, inputs, data)
        check_outputs_only(self.name, outputs, inputs)
        self._table = build_table(self.outputs, data)
        self._tables = {_key(self._table.trees): self._table}
        self._slots = min(_MAX_FACTORS, 2 * len(self._table.low) + 2)

    def initialize(self, rng: Generator) -> State:
        from gpms.sparse_factors.start import starting_loadings

        loadings = starting_loadings(self._table, self._starting_point, rng)
        return self._start_from(loadings, 1 - (loadings**2).sum(axis=1), rng)

    def advance(self, state: State, rng: Generator) -> State:
        from gpms.sparse_factors.arrays import restore_chain, save_chain
        from gpms.sparse_factors.sweep import run_sweeps

        table = self._table_of(state)
        chain = restore_chain(state, table, self._slots)
        run_sweeps(chain, table, _SWEEPS_PER_ITERATION, rng)
        return save_chain(chain, table)

    def draw(self, state: State) -> Draw:
        from gpms.sparse_factors.draw import FactorDraw

        return FactorDraw(self._table_of(state), state)

    def iterations(self) -> int:
        wanted = min(_ROW_VISITS, _MAX_CELL_VISITS / len(self._table.low)) / max(self._table.rows.size, 1)
        return int(np.clip(wanted, _MIN_ITERATIONS, _MAX_ITERATIONS))

    def log_joint(self, state: State) -> float:
        """Return, in place of the log joint, what the draw's correlations gain over independence, in nats.

        That is the number of rows times the total correlation of the latent normals. The log joint itself
        swings by hundreds whenever a factor is born, although the distribution of new rows stays the same.
        """
        scaled = state["loadings"] / np.sqrt(state["noise"])[:, None]
        log_determinant = np.linalg.slogdet(np.eye(scaled.shape[1]) + scaled.T @ scaled)[1]
        return float(self._table.rows.size * (np.log1p((scaled**2).sum(axis=1)).sum() - log_determinant) / 2)

    def carry_over(self, state: State, earlier_rows: Array, rng: Generator) -> State:
        """Keep the loadings, unless the labels' trees have changed, and draw the rows' factors again."""
        if _key(state["trees"]) != _key(self._table.trees) or len(state["noise"]) != len(self._table.low):
            return self.initialize(rng)
        return self._start_from(np.array(state["loadings"], float), np.array(state["noise"]), rng)

    def _start_from(self, loadings: Array, noise: Array, rng: Generator) -> State:
        from gpms.sparse_factors.arrays import restore_chain, save_chain
        from gpms.sparse_factors.sweep import run_sweeps

        table, count = self._table, loadings.shape[1]
        state = {
            "loadings": loadings,
            "means": np.zeros(len(noise)),
            "noise": noise,
            "takes_part": loadings.any(axis=1),
            "factors": 0.0,
            "slabs": (loadings**2).sum(axis=0) / np.maximum(np.count_nonzero(loadings, axis=0), 1),
            "mass": (count + 1) / np.log(len(noise) + 2),
        }
        chain = restore_chain(state, table, self._slots)
        chain.residuals[:] = self._starting_point.normals
        run_sweeps(chain, table, 0, rng)
        return save_chain(chain, table)

    @cached_property
    def _starting_point(self) -> "StartingPoint":
        from gpms.sparse_factors.start import starting_point

        return starting_point(self._table)

    def _table_of(self, state: State) -> "LatentTable":
        """Another machine's arithmetic may grow other trees, so a state says which it was fitted with."""
        from gpms.sparse_factors.table import build_table

        if (key := _key(state["trees"])) not in self._tables:
            self._tables[key] = build_table(self.outputs, self.data, state["trees"])
        return self._tables[key]


def _key(trees: Sequence[Array]) -> tuple[bytes, ...]:
    return tuple(np.asarray(paths, np.int8).tobytes() for paths in trees)
