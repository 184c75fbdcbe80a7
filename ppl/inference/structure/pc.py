"""The order-independent PC search (Colombo and Maathuis 2014), with a cap on the sets that it tries.

It tests each pair with no conditions, and then the pairs that are left given one other variable, two, and
three. The sets of one size are drawn from the neighbors that the pair had before any was tried, so the order
of the pairs does not matter.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence

from ppl.contract import Array
from ppl.inference.fitting import _progress
from ppl.inference.model.graph import Names
from ppl.inference.structure import notes
from ppl.inference.structure.determinism import Determinism
from ppl.inference.structure.ranking import MAX_SET_SIZE, SetRanking
from ppl.inference.structure.skeleton import MIN_PROBABILITY, Pair, Skeleton, Statement, neighbors, pair_of

Test = Callable[[Sequence[Statement]], Array]
"""Gives the probability that each statement of independence is false."""

# For each size, a pair gets at most this many sets. After each pair has had its best one, no further round
# starts once that size has used its budget of tests. These are judgments, which bound the time.
_MAX_SETS = 8
_MIN_BUDGET, _BUDGET_PER_VARIABLE = 1200, 20


class PcSearch:
    """One search, over some or all of the pairs of `names`."""

    def __init__(self, names: Names, test: Test, ranking: SetRanking, determinism: Determinism) -> None:
        self._names, self._test, self._ranking, self._determinism = names, test, ranking, determinism
        self._budget = max(_MIN_BUDGET, _BUDGET_PER_VARIABLE * len(names))
        self._found = Skeleton()
        self._refused: dict[Pair, set[tuple[str, Names]]] = {}  # what determines one of the pair
        self._rivals: dict[Pair, set[tuple[str, Names]]] = {}  # what explained each other away

    def run(self, pairs: Sequence[Pair] | None = None) -> Skeleton:
        """Test these pairs, with any variables as conditions, or else all pairs, with their neighbors."""
        found = self._found
        tested = list(itertools.combinations(sorted(self._names), 2)) if pairs is None else sorted(pairs)
        found.probability = dict(
            zip(tested, self._test([(pair, ()) for pair in tested]).tolist(), strict=True)
        )
        found.separating_sets = {pair: () for pair, p in found.probability.items() if p < MIN_PROBABILITY}
        for size in range(1, MAX_SET_SIZE + 1):
            edges, queues = found.edges, {}
            around = neighbors(edges)
            with _progress(f"Direct relations, ranking sets of {size}", len(edges), "pairs") as bar:
                for pair in edges:
                    sides = [around[name] for name in pair] if pairs is None else [self._names]
                    queues[pair] = self._usable(pair, self._ranking.best_sets(pair, sides, size))
                    bar.update()
            self._try_sets(queues)
        edges = found.edges
        found.notes = [
            *notes.on_determined({one for pair in edges for one in self._refused.get(pair, ())}),
            *notes.on_rivals({one for pair in edges for one in self._rivals.get(pair, ())}),
        ]
        return found

    def _usable(self, pair: Pair, sets: Sequence[Names]) -> Iterator[Names]:
        """Yield the first few sets that determine neither of the pair."""

        def is_usable(given: Names) -> bool:
            for name in pair:
                if part := self._determinism.determining(name, given):
                    self._refused.setdefault(pair, set()).add((name, part))
                    return False
            return True

        return itertools.islice(filter(is_usable, sets), _MAX_SETS)

    def _try_sets(self, queues: dict[Pair, Iterator[Names]]) -> None:
        """In rounds, test each pair that is left given the next set in its queue."""
        found, spent = self._found, 0
        separated: dict[Pair, tuple[Names, float]] = {}
        while spent < self._budget:
            statements = [
                (pair, given)
                for pair, queue in queues.items()
                if pair not in separated and (given := next(queue, None))
            ]
            if not statements:
                break
            spent += len(statements)
            for (pair, given), probability in zip(statements, self._test(statements).tolist(), strict=True):
                if probability < MIN_PROBABILITY:
                    separated[pair] = given, probability
                else:
                    found.probability[pair] = min(found.probability[pair], probability)
            self._undo_circles(separated)
        for pair, (given, probability) in separated.items():
            found.separating_sets[pair], found.probability[pair] = given, probability

    def _undo_circles(self, separated: dict[Pair, tuple[Names, float]]) -> None:
        """Where variables explain away each other's relations to y, restore the likeliest of these.

        If y ⊥ a | b, S and y ⊥ b | a, S, then y ⊥ a | S, by the intersection property. But y and a are still
        joined, so one of the two tests lacked the evidence. The same holds for a longer circle.
        """
        explains: dict[tuple[str, Names], dict[str, str]] = {}
        for pair, (given, _) in separated.items():
            for (y, a), b in itertools.product((pair, pair[::-1]), given):
                explains.setdefault((y, tuple(name for name in given if name != b)), {})[a] = b
        restored = set()
        for (y, _), successors in explains.items():
            for circle in _circles(successors):
                best = max(
                    circle, key=lambda a: (separated[pair_of(a, y)][1], self._ranking.association(y, a))
                )
                restored.add(pair_of(best, y))
                self._rivals.setdefault(pair_of(best, y), set()).add((y, (best, *sorted({*circle} - {best}))))
        for pair in restored:
            del separated[pair]


def _circles(successors: dict[str, str]) -> Iterator[Collection[str]]:
    """Yield each cycle of a graph in which a node has at most one successor, in alphabetical order."""
    seen: set[str] = set()
    for name in successors:
        path = []
        while name in successors and name not in seen:
            seen.add(name)
            path.append(name)
            name = successors[name]
        if name in path:
            yield sorted(path[path.index(name) :])
