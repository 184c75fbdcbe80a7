"""The GPM: it starts chains, and turns them into states and back."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpms.full_covariance.chain import Chain, renumber
from gpms.full_covariance.draw import MixtureDraw
from gpms.full_covariance.prior import Hyperparameters
from gpms.full_covariance.table import lay_out
from ppl.plugin import GPM, Array, Columns, Draw, State, Variable

_UNOPENED_CLUSTERS = 2


class FullCovarianceMixture(GPM):
    """A Dirichlet process mixture whose clusters have a full covariance over the numerical columns."""

    name = "dpmm"

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        super().__init__(outputs, inputs, data)
        self._columns, self._table = lay_out(self.outputs, data)
        self._hidden = self._table.low[0] != self._table.high[0]

    def initialize(self, rng: np.random.Generator) -> State:
        """Start with too many clusters, because merges are easier to find than splits."""
        rows, width = self._hidden.shape
        chain = self._start(np.zeros(rows, np.int64), np.full(width, rng.random() < 0.5))
        chain.assignments = self._gather_around_anchors(chain.values, rng)
        chain.settle(rng)
        return self._save(chain, rng)

    def advance(self, state: State, rng: np.random.Generator) -> State:
        chain = self._restore(state)
        chain.step(rng)
        return self._save(chain, rng)

    def draw(self, state: State) -> Draw:
        chain = self._restore(state)
        log_weights, clusters = chain.draw_mixture(_UNOPENED_CLUSTERS, np.random.default_rng(state["seed"]))
        return MixtureDraw(self._columns, chain.warped, log_weights, clusters, chain.assignments)

    def iterations(self) -> int:
        return 100

    def log_joint(self, state: State) -> float:
        return self._restore(state).log_joint()

    def carry_over(self, state: State, earlier_rows: Array, rng: np.random.Generator) -> State:
        """Keep the partition and the scales. The rest is drawn again, as the coordinates may have changed."""
        kept = earlier_rows >= 0
        if not kept.any():
            return self.initialize(rng)
        assignments = np.full(len(earlier_rows), -1)
        assignments[kept] = renumber(state["assignments"][earlier_rows[kept]])
        chain = self._start(assignments, np.asarray(state["warped"], bool)[self._real_variables])
        chain.settle(rng)
        return self._save(chain, rng)

    @cached_property
    def _real_variables(self) -> Array:
        """For each coordinate, the position of its variable."""
        return np.flatnonzero([column.coordinate is not None for column in self._columns.values()])

    def _start(self, assignments: Array, warped: Array) -> Chain:
        table, width = self._table, len(warped)
        low, high = np.where(warped, *table.low[::-1]), np.where(warped, *table.high[::-1])
        values = np.nan_to_num(np.where(np.isinf(low), high - 0.5, (low + high) / 2))
        hyperparameters = Hyperparameters(
            concentration=1.0,
            center=np.zeros(width),
            closeness=0.2,
            shape=0.3 * np.eye(width),
            likeness=4.0,
            strengths=np.ones(table.cell_levels.shape[1]),
        )
        return Chain(table, warped, values, assignments, hyperparameters)

    def _gather_around_anchors(self, values: Array, rng: np.random.Generator) -> Array:
        """Give each row to the nearest of some rows picked at random."""
        levels = self._table.cell_levels
        anchors = rng.choice(len(values), int(np.ceil(min(len(values) ** 0.5 / 2, 30))), replace=False)
        distances = [
            np.square(values - values[anchor]).sum(axis=1) + 4 * (levels != levels[anchor]).sum(axis=1)
            for anchor in anchors
        ]
        return renumber(np.argmin(distances, axis=0))

    def _save(self, chain: Chain, rng: np.random.Generator) -> State:
        warped = np.ones(len(self.outputs), bool)
        warped[self._real_variables] = chain.warped
        return {
            "assignments": chain.assignments.astype(np.int32),
            "warped": warped.tolist(),
            "hidden": chain.values[self._hidden],
            "hyperparameters": chain.hyperparameters._asdict(),
            "seed": int(rng.integers(2**53)),  # stands for the weights and parameters, which `draw` derives
        }

    def _restore(self, state: State) -> Chain:
        warped = np.asarray(state["warped"], bool)[self._real_variables]
        values = np.where(warped, *self._table.low[::-1])
        values[self._hidden] = state["hidden"]
        hyperparameters = Hyperparameters(**state["hyperparameters"])
        return Chain(self._table, warped, values, state["assignments"].astype(np.int64), hyperparameters)
