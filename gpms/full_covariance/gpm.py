"""The full-covariance GPM, which starts chains and converts them to and from stored states."""

from collections.abc import Sequence

import numpy as np

from gpms.full_covariance.chain import FullCovarianceChain, renumber
from gpms.full_covariance.draw import FullCovarianceDraw
from gpms.full_covariance.initialization import resume, start
from gpms.full_covariance.prior import Hyperparameters
from gpms.full_covariance.table import lay_out
from ppl.plugin import GPM, Array, Columns, Draw, Error, State, Variable

# A draw truncates the Dirichlet process to this many clusters beyond the occupied ones. Together they weigh
# only about α / (rows + α), so few are needed. A judgment; no tuning is recorded.
_UNOCCUPIED_CLUSTERS = 2
# A limit on time, which grows with the square of this for each row and its cube for each cluster.
_MAX_NUMERICAL = 100

# The key under which a state holds each field of `Hyperparameters`. The keys are file format.
_STORED_KEYS = {
    "concentration": "concentration",
    "center": "center",
    "mean_precision": "closeness",
    "shape": "shape",
    "predictive_dof": "likeness",
    "strengths": "strengths",
}


class FullCovarianceMixture(GPM):
    """A Dirichlet process mixture whose clusters have a full covariance over the numerical columns."""

    name = "dpmm"

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        super().__init__(outputs, inputs, data)
        numerical = sum(not variable.stattype.has_labels for variable in outputs)
        if numerical > _MAX_NUMERICAL:
            raise Error(
                f"dpmm(covariance = 'full') takes at most {_MAX_NUMERICAL} numerical variables, but has"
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
        log_weights, clusters = chain.draw_mixture(_UNOCCUPIED_CLUSTERS, np.random.default_rng(state["seed"]))
        return FullCovarianceDraw(self._columns, log_weights, clusters, state["assignments"])

    def iterations(self) -> int:
        """Return 100 to 200, more with more hidden cells. The numbers are judgments.

        Imputed cells favor the partition that they were drawn from, which slows the chain.
        """
        hidden_share = self._hidden.mean() if self._hidden.size else 0.0
        return int(min(100 + 200 * hidden_share, 200))

    def log_joint(self, state: State) -> float:
        """Return the log likelihood of the data under the last sweep's mixture, in place of the log joint.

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

    def _save(self, chain: FullCovarianceChain, rng: np.random.Generator) -> State:
        return {
            "assignments": chain.assignments.astype(np.int32),
            "hidden": chain.values[self._hidden],
            "hyperparameters": {
                key: getattr(chain.hyperparameters, field) for field, key in _STORED_KEYS.items()
            },
            "log_likelihood": chain.log_likelihood,
            "seed": int(rng.integers(2**53)),  # stands for the weights and parameters, which `draw` derives
        }

    def _restore(self, state: State) -> FullCovarianceChain:
        values = self._table.rows.low.copy()
        values[self._hidden] = state["hidden"]
        hyperparameters = Hyperparameters(
            **{field: state["hyperparameters"][key] for field, key in _STORED_KEYS.items()}
        )
        return FullCovarianceChain(
            self._table, values, state["assignments"].astype(np.int64), hyperparameters
        )
