"""Find the direct relations of a network that is written out and has no data, by d-separation.

An edge is found however weak it is. Estimates serve only to drop an input that has no effect at all.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ppl.contract import Array
from ppl.errors import Error, Warning
from ppl.inference.ensemble import Ensemble
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Block, Graph, Names
from ppl.inference.query.rules import Question, simplify
from ppl.inference.structure.skeleton import Pair, Skeleton, Statement

_ROUNDING = 1e-12  # in nats: what arithmetic leaves of an information that is 0
_DRAWS = 2000  # a judgment: an input is overlooked if it is a number that matters in none of these rows


class WrittenNetwork:
    """The graph of a generator whose clauses are all written distributions."""

    def __init__(self, models: Ensemble) -> None:
        graph = models.graphs()[0]
        blocks = [replace(block, inputs=_effective_inputs(models, block)) for block in graph.blocks]
        self._graph = Graph(graph.spec, blocks)

    def dependence_probabilities(self, statements: Sequence[Statement]) -> Array:
        """Return 0 for each statement of independence that the graph implies, and 1 for the others."""
        return np.array([not self._separates(pair, given) for pair, given in statements], dtype=float)

    def skeleton(self, names: Names, pairs: Sequence[Pair]) -> Skeleton:
        """Find a separating set among `names` for each of these pairs that has one."""
        found = Skeleton()
        for pair in pairs:
            given = self._minimal_set(pair, set(names))
            found.probability[pair] = float(given is None)
            if given is not None:
                found.separating_sets[pair] = given
        return found

    def _minimal_set(self, pair: Pair, allowed: set[str]) -> Names | None:
        """If any set separates a pair, its ancestors do. Drop those not needed (Tian, Paz and Pearl 1998)."""
        if self._separates(pair, ()):
            return ()
        ancestors = {name for factor in self._graph.factors(pair) for name in factor.outputs}
        given = tuple(sorted(ancestors.intersection(allowed).difference(pair)))
        if not self._separates(pair, given):
            return None
        for name in given:
            if self._separates(pair, (name,)):
                return (name,)
        for name in given:
            rest = tuple(other for other in given if other != name)
            given = rest if self._separates(pair, rest) else given
        return given

    def _separates(self, pair: Pair, given: Names) -> bool:
        return not simplify(Question(pair[:1], pair[1:], Conditions(averaged=given)), self._graph)


def _effective_inputs(models: Ensemble, block: Block) -> Names:
    """Leave out the inputs that change nothing, such as x in normal(0 * x, 1)."""

    def have_no_effect(inputs: Names) -> bool:
        others = tuple(name for name in block.inputs if name not in inputs)
        try:
            estimates = models.information(
                Question(inputs, block.outputs, Conditions(averaged=others)), _DRAWS
            )
        except Error:
            return False
        # A weak effect may be estimated at 0, but only with no effect is every sampled log ratio 0.
        return all(max(estimate) <= _ROUNDING for estimate in estimates)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Warning)  # about the accuracy of sizes, which are not used
        idle = tuple(name for name in block.inputs if have_no_effect((name,)))
        # Inputs that determine each other each look idle, so they must also be idle together.
        dropped = idle if idle and have_no_effect(idle) else ()
    return tuple(name for name in block.inputs if name not in dropped)
