"""One Markov chain, and the tasks that start and advance it.

Random streams depend only on the seed, the chain's number and the iteration, so that results are the same on
any workers.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ppl.contract import Array, State
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model.graph import Graph
from ppl.inference.model.spec import ModelSpec

_START, _ADVANCE, _CARRY_OVER, QUERY, _PARAMETERS = range(5)  # keep the random streams apart
# When this share of the rows has changed, a chain needs as many iterations as a new one. A judgment.
_CHANGE_FOR_A_WHOLE_FIT = 0.5


@dataclass
class Chain:
    """The current state of one Markov chain, which is one posterior draw, and its trace."""

    number: int
    state: State
    # (iterations, 1 + parameters): the log joint and each parameter, since the data last changed
    trace: Array
    iterations: int = 0
    owed: int = 0  # iterations that it still needs to take in changes to the data
    earlier: "Chain | None" = None  # as it was about halfway along its trace, for judging an answer's mixing
    _graphs: dict[str, Graph] = field(default_factory=dict, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_graphs": {}}

    def to_record(self) -> dict[str, Any]:
        """Return the chain in the form in which it is stored."""
        record = {"state": self.state, "trace": self.trace, "iterations": self.iterations, "owed": self.owed}
        return record | {"number": self.number, "earlier": self.earlier and self.earlier.to_record()}

    @classmethod
    def from_record(cls, number: int, record: Mapping[str, Any]) -> "Chain":
        """Rebuild a chain from what `to_record` gave, in this release or an earlier one."""
        number = record.get("number", number)
        earlier = cls.from_record(number, record["earlier"]) if record.get("earlier") else None
        return cls(
            number, record["state"], record["trace"], record["iterations"], record.get("owed", 0), earlier
        )

    def graph(self, composite: Composite) -> Graph:
        """Return the predictive distribution of a new row in this state, for densities and simulation."""
        if "predictive" not in self._graphs:
            self._graphs["predictive"] = composite.draw(self.state).graph
        return self._graphs["predictive"]

    def sampled_graph(self, composite: Composite, seed: int) -> Graph:
        """Return the graph with its collapsed parameters sampled, for information. All queries share it."""
        if "sampled" not in self._graphs:
            rng = np.random.default_rng((seed, self.number, _PARAMETERS, self.iterations))
            self._graphs["sampled"] = self.graph(composite).with_parameters(rng)
        return self._graphs["sampled"]


def start(composite: Composite, seed: int, number: int) -> Chain:
    """Return a new chain with this number, in its initial state."""
    state = composite.initialize(np.random.default_rng((seed, number, _START)))
    return Chain(number, state, _no_trace(composite))


def advance(composite: Composite, seed: int, chain: Chain, iterations: int, planned: int = 0) -> Chain:
    """Return the chain after `iterations` more MCMC iterations. The argument is left as it was.

    `planned` counts these iterations and any that are to follow. It decides which state is kept as `earlier`.
    """
    state, earlier, trace = chain.state, chain.earlier, []
    first, last = chain.iterations - len(chain.trace), chain.iterations + max(planned, iterations)
    for iteration in range(chain.iterations, chain.iterations + iterations):
        if 2 * iteration >= first + last and (earlier is None or 3 * earlier.iterations < 2 * first + last):
            earlier = Chain(chain.number, state, _no_trace(composite), iteration)
        state = composite.advance(state, np.random.default_rng((seed, chain.number, _ADVANCE, iteration)))
        values = state["parameters"]["values"]
        trace.append([composite.log_joint(state), *(values[prior.name] for prior in composite.spec.priors)])
    owed = max(chain.owed - iterations, 0)
    return Chain(
        chain.number, state, np.vstack([chain.trace, trace]), chain.iterations + iterations, owed, earlier
    )


def without_recoded(composite: Composite, chain: Chain, earlier: ModelSpec) -> Chain:
    """Return a chain that was fitted under `earlier`, less the parts whose labels have changed their codes.

    `GPM.carry_over` promises that labels are only gained at the end, so those parts have to start over.
    """
    recoded = composite.recoded_parts(earlier)
    parts = {key: state for key, state in chain.state["parts"].items() if key not in recoded}
    return Chain(chain.number, chain.state | {"parts": parts}, chain.trace, chain.iterations, chain.owed)


def carry_over(
    composite: Composite, seed: int, chain: Chain, earlier_rows: Array, earlier_count: int
) -> Chain:
    """Return the chain adapted to changed data. `earlier_rows` is as in `GPM.carry_over`.

    The trace starts over. So does the count of iterations, if a part is new or most of the rows are. The
    chain owes iterations in proportion to the rows that came or went, of the `earlier_count` that it had.
    """
    rng = np.random.default_rng((seed, chain.number, _CARRY_OVER, chain.iterations))
    state = composite.carry_over(chain.state, earlier_rows, rng)
    kept, needed = int(np.count_nonzero(earlier_rows >= 0)), composite.iterations()
    continues = composite.keeps(chain.state) and 2 * kept >= len(earlier_rows)
    changed = 1 - kept / max(len(earlier_rows), earlier_count, 1)
    owed = (
        min(chain.owed + math.ceil(needed * changed / _CHANGE_FOR_A_WHOLE_FIT), needed) if needed > 1 else 0
    )
    return Chain(chain.number, state, _no_trace(composite), chain.iterations if continues else 0, owed)


def _no_trace(composite: Composite) -> Array:
    return np.empty((0, 1 + len(composite.spec.priors)))
