"""The GPM: it starts chains, and turns them into states and back."""

from collections.abc import Sequence

import numpy as np

from gpms.full_covariance.chain import Chain, renumber
from gpms.full_covariance.draw import FullCovarianceDraw
from gpms.full_covariance.prior import Hyperparameters
from gpms.full_covariance.start import resume, start
from gpms.full_covariance.table import lay_out
from ppl.plugin import GPM, Array, Columns, Draw, Error, State, StatType, Variable

_UNOPENED_CLUSTERS = 2
_MOST_NUMERICAL = 100


class FullCovarianceMixture(GPM):
    """A Dirichlet process mixture whose clusters have a full covariance over the numerical columns."""

    name = "dpmm"

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        super().__init__(outputs, inputs, data)
        numerical = sum(variable.stattype is not StatType.NOMINAL for variable in outputs)
        if numerical > _MOST_NUMERICAL:
            raise Error(
                f"dpmm(covariance = 'full') takes at most {_MOST_NUMERICAL} numerical variables, but has"
                f" {numerical}. Give it those of your question, as in (x, y, z) ~ dpmm(covariance = 'full')."
            )
        if not len(data[outputs[0].name]):
            raise Error("dpmm(covariance = 'full') needs at least one row, but the table is empty.")
        self._columns, self._table = lay_out(self.outputs, data)
        self._hidden = self._table.rows.low != self._table.rows.high

    def initialize(self, rng: np.random.Generator) -> State:
        return self._save(start(self._table, rng), rng)

    def advance(self, state: State, rng: np.random.Generator) -> State:
        chain = self._restore(state)
        chain.step(rng)
        return self._save(chain, rng)

    def draw(self, state: State) -> Draw:
        chain = self._restore(state)
        log_weights, clusters = chain.draw_mixture(_UNOPENED_CLUSTERS, np.random.default_rng(state["seed"]))
        return FullCovarianceDraw(self._columns, log_weights, clusters, state["assignments"])

    def iterations(self) -> int:
        """Filled-in cells side with the partition that they were drawn from, which slows the chain."""
        hidden_share = self._hidden.mean() if self._hidden.size else 0.0
        return int(min(100 + 200 * hidden_share, 200))

    def log_joint(self, state: State) -> float:
        """The part of it that tells chains apart: the likelihood of the data under the last sweep's mixture.

        The partition is summed out. Its own probability swings by hundreds whenever two clusters overlap,
        although the distribution of new rows stays the same.
        """
        return float(state["log_likelihood"])

    def carry_over(self, state: State, earlier_rows: Array, rng: np.random.Generator) -> State:
        """Keep the partition. The rest is drawn again, because the coordinates follow the data."""
        kept = earlier_rows >= 0
        if not kept.any():
            return self.initialize(rng)
        assignments = np.full(len(earlier_rows), -1)
        assignments[kept] = renumber(state["assignments"][earlier_rows[kept]])
        return self._save(resume(self._table, assignments, rng), rng)

    def _save(self, chain: Chain, rng: np.random.Generator) -> State:
        return {
            "assignments": chain.assignments.astype(np.int32),
            "hidden": chain.values[self._hidden],
            "hyperparameters": chain.hyperparameters._asdict(),
            "log_likelihood": chain.log_likelihood,
            "seed": int(rng.integers(2**53)),  # stands for the weights and parameters, which `draw` derives
        }

    def _restore(self, state: State) -> Chain:
        values = self._table.rows.low.copy()
        values[self._hidden] = state["hidden"]
        hyperparameters = Hyperparameters(**state["hyperparameters"])
        return Chain(self._table, values, state["assignments"].astype(np.int64), hyperparameters)
