"""What a search for direct relations finds: for each pair, an edge or the set that explains it away."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ppl.contract import Array
from ppl.inference.model.graph import Names

Pair = tuple[str, str]
"""Two different variables in alphabetical order, so that nothing depends on the order of the columns."""

Statement = tuple[Pair, Names]
"""That two variables are independent given a set of others, which is in alphabetical order too."""

MIN_PROBABILITY = 0.5
"""The probability of dependence below which a set separates a pair."""


class DirectRelations(NamedTuple):
    """For each pair asked about, whether it is directly related, and if not, what explains it away."""

    probability: Array
    """The least posterior probability of dependence over the sets tried. From 0.5 up, a pair is direct."""
    separating_sets: list[Names | None]
    """The variables given which the pair is independent: () if it is unrelated, and None if it is direct."""
    notes: list[str]
    """Where the data could not settle which of several relations is the direct one."""


@dataclass
class Skeleton:
    """The pairs that were tested. Those with no separating set are the edges of an undirected graph."""

    probability: dict[Pair, float] = field(default_factory=dict)
    separating_sets: dict[Pair, Names] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_screened: bool = False  # the pairs were too many for the generator to test them all

    @property
    def edges(self) -> list[Pair]:
        """The direct pairs, in alphabetical order."""
        return sorted(self.probability.keys() - self.separating_sets.keys())

    def relations(self, pairs: Iterable[tuple[str, str]]) -> DirectRelations:
        """Look up pairs of names in either order. A variable is directly related to itself."""
        keys = [pair_of(*pair) for pair in pairs]
        probability = np.array([1.0 if x == y else self.probability[x, y] for x, y in keys])
        return DirectRelations(probability, [self.separating_sets.get(key) for key in keys], list(self.notes))


def pair_of(x: str, y: str) -> Pair:
    """Put two names in alphabetical order."""
    return (x, y) if x <= y else (y, x)


def neighbors(edges: Iterable[Pair]) -> dict[str, set[str]]:
    """Return the neighbors of each variable that has any."""
    found: dict[str, set[str]] = {}
    for x, y in edges:
        found.setdefault(x, set()).add(y)
        found.setdefault(y, set()).add(x)
    return found
