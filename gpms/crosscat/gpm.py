"""The CrossCat GPM, which puts the sampler and the queries of `gpms.mixture` behind the GPM contract."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from gpms.crosscat.constraints import resolve_constraints
from gpms.mixture.priors import UNASSIGNED
from gpms.validation import check_outputs_only
from ppl.plugin import GPM, Array, Columns, Draw, State, Variable

if TYPE_CHECKING:
    from gpms.mixture.training_rows import TrainingRows

# The default budget of one chain. With few rows the views are in doubt and take long to settle, and with few
# cells iterations are cheap. Chosen on planted tables, a sharp boundary, College, satellites and bfi.
_ROW_VISITS, _CELL_VISITS = 1e4, 2.25e5
_MIN_ITERATIONS, _MAX_ITERATIONS = 8, 150
# A limit on time for huge tables. Long ones have mixed on samples, and wide ones start near their answer.
_MAX_CELL_VISITS, _MIN_ITERATIONS_IF_HUGE = 2e7, 3


class CrossCat(GPM):
    """Finds which columns are related, in a table of any types with any cells empty.

    The variables of each group in `dependent` share a view. No two of a group in `independent` do.
    """

    name = "crosscat"

    def __init__(
        self,
        outputs: Sequence[Variable],
        inputs: Sequence[Variable],
        data: Columns,
        *,
        dependent: Sequence[Sequence[str]] = (),
        independent: Sequence[Sequence[str]] = (),
    ) -> None:
        # Numba and SciPy take a second to import, which listing the GPMs should not cost.
        from gpms.mixture.sampler import Sampler
        from gpms.mixture.table import build_table, shuffled_rows

        super().__init__(outputs, inputs, data)
        check_outputs_only(self.name, outputs, inputs)
        groups, cannot_link = resolve_constraints(outputs, dependent, independent)
        self._order = shuffled_rows(len(data[outputs[0].name]))
        self._places = np.argsort(self._order)
        self._table, self._columns = build_table(groups, data, self._order)
        self._sampler = Sampler(self._table, cannot_link)

    def initialize(self, rng: Generator) -> State:
        return self._sampler.start(rng)

    def advance(self, state: State, rng: Generator) -> State:
        return self._sampler.advance(state, rng)

    def draw(self, state: State) -> Draw:
        from gpms.mixture.draw import MixtureDraw

        return MixtureDraw(self._table, self._columns, self._places, state, self._training)

    @cached_property
    def _training(self) -> "TrainingRows | None":
        from gpms.mixture.training_rows import MAX_ROWS, TrainingRows

        return TrainingRows(self.data) if self._order.size <= MAX_ROWS else None

    def iterations(self) -> int:
        cells = self._order.size * len(self.outputs)
        wanted = np.clip(
            max(_ROW_VISITS * len(self.outputs), _CELL_VISITS) / max(cells, 1),
            _MIN_ITERATIONS,
            _MAX_ITERATIONS,
        )
        return int(min(wanted, max(_MAX_CELL_VISITS / max(cells, 1), _MIN_ITERATIONS_IF_HUGE)))

    def log_joint(self, state: State) -> float:
        return state["log_joint"]

    def carry_over(self, state: State, earlier_rows: Array, rng: Generator) -> State:
        from gpms.mixture.table import shuffled_rows

        earlier = state["partitions"]
        # New rows are -1, and so find the last column.
        by_row = np.full((len(earlier), earlier.shape[1] + 1), UNASSIGNED, np.uint8)
        by_row[:, shuffled_rows(earlier.shape[1])] = earlier
        return self._sampler.adapt(state, by_row[:, np.asarray(earlier_rows)[self._order]], rng)
