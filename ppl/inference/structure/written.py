"""Find the direct relations of a network that is written out and has no data, by d-separation.

An edge is found however weak it is. Simulated rows serve only to drop an input that has no effect at all.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.ensemble import Ensemble
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Block, Graph, Names
from ppl.inference.query.rules import Question, simplify
from ppl.inference.structure.skeleton import Pair, Skeleton, Statement

_ROUNDING = 1e-12  # what arithmetic leaves of a difference of log densities that is 0
_DRAWS = 2000  # a judgment: an input is overlooked if it matters in none of these rows


class WrittenNetwork:
    """The graph of a generator whose clauses are all written distributions."""

    def __init__(self, models: Ensemble) -> None:
        graphs, rows = models.graphs(), models.simulate(models.spec.names, {}, {}, _DRAWS, "direct relations")
        blocks = [replace(block, inputs=_effective_inputs(graphs, block, rows)) for block in graphs[0].blocks]
        self._graph = Graph(models.spec, blocks)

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


def _effective_inputs(graphs: Sequence[Graph], block: Block, rows: Columns) -> Names:
    """Leave out the inputs that change nothing, such as x in normal(0 * x, 1)."""

    def has_effect(name: str, own: Block) -> bool:
        swapped = {**rows, name: np.roll(rows[name], 1)}
        try:
            before, after = (own.logpdf(own.outputs, (), one) for one in (rows, swapped))
        except Error:  # the other row's value is not even allowed here
            return True
        return not np.allclose(before, after, rtol=0, atol=_ROUNDING)

    # The models differ in their parameters, and one of those may be 0 in some.
    own = [graph.block_of(block.outputs[0]) for graph in graphs]
    return tuple(name for name in block.inputs if any(has_effect(name, one) for one in own))
