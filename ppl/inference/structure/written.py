"""Find the direct relations of a network that is written out and has no data, by d-separation.

Nothing here rests on the size of an estimate, so an edge is found however weak it is.
"""

from collections.abc import Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.ensemble import Ensemble
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Names
from ppl.inference.query.rules import Question, simplify
from ppl.inference.structure.skeleton import Pair, Skeleton, Statement


class WrittenNetwork:
    """The graph of a generator whose clauses are all written distributions."""

    def __init__(self, models: Ensemble) -> None:
        self._graph = models.graphs()[0]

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
