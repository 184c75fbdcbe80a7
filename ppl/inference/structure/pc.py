"""The order-independent PC search (Colombo and Maathuis 2014), with a cap on the sets that it tries.

It tests each pair with no conditions, and then the pairs that are left given one other variable, two, and
three. The sets of one size are drawn from the neighbors that the pair had before any was tried, so the order
of the pairs does not matter.

Plain PC loses the edge x - y when it conditions on stand-ins for x, such as its copies or its effects, since
little evidence is then left. The guards against that rest on one fact. If S separates x from y and no part of
S does, then each z in S stays dependent on y given x and the rest of S. Call the statement that it does not,
with x and z swapped, a rival of the separation. Both cannot be true, by the intersection property.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ppl.contract import Array
from ppl.inference.fitting import progress_bar
from ppl.inference.model.graph import Names
from ppl.inference.structure import notes
from ppl.inference.structure.determinism import Determinism
from ppl.inference.structure.ranking import MAX_SET_SIZE, SetRanking
from ppl.inference.structure.screen import screen
from ppl.inference.structure.skeleton import MIN_PROBABILITY, Pair, Skeleton, Statement, neighbors, pair_of

Test = Callable[[Sequence[Statement]], Array]
"""Gives the probability that each statement of independence is false."""

# For each size, a pair gets at most this many sets. After each pair has had its best one, no further round
# starts once that size has used its budget of tests. These are judgments, which bound the time.
_MAX_SETS, _SETS_ALWAYS_TESTED = 8, 2
_BUDGET = 1200
_FAINT = 0.1  # the association up to which a rival is no partner worth naming in a note
_CLOSE = 0.7  # the association from which one variable may be a copy of another
# With more related pairs than this, `screen.py` goes first, and the generator then tries single variables
# alone. A pair that the screen finds related this surely, with no conditions, is not put to the generator.
_MAX_UNSCREENED_PAIRS, _SURE, _MIN_SURE_ROWS = 700, 0.99, 30


class _Separation(NamedTuple):
    given: Names
    probability: float


class _Swap(NamedTuple):
    """A pair (x, y) and its conditions, which are z and the rest."""

    x: str
    y: str
    z: str
    rest: Names

    @property
    def rival(self) -> Statement:
        """That z is independent of y, given x and the rest."""
        return pair_of(self.z, self.y), tuple(sorted((self.x, *self.rest)))


class PcSearch:
    """One search, over all the pairs of `names`, or `only` some. Those may have any conditions."""

    def __init__(
        self,
        names: Names,
        only: Sequence[Pair] | None,
        test: Test,
        ranking: SetRanking,
        determinism: Determinism,
    ) -> None:
        self._names, self._only, self._test = names, only, test
        self._ranking, self._determinism = ranking, determinism
        self._screen: Test = partial(screen, ranking)
        self._found = Skeleton()
        self._determined: dict[Pair, set[tuple[str, Names]]] = {}  # one of the pair, and by what
        self._contested: dict[Pair, set[tuple[str, Names]]] = {}  # one of the pair, and its rival partners

    def run(self) -> Skeleton:
        """Test the pairs, and return what was found."""
        found = self._found
        pairs = sorted(itertools.combinations(sorted(self._names), 2) if self._only is None else self._only)
        marginal = self._marginal([(pair, ()) for pair in pairs])
        found.probability = dict(zip(pairs, marginal.tolist(), strict=True))
        found.separating_sets = {pair: () for pair, p in found.probability.items() if p < MIN_PROBABILITY}
        related, screened = len(found.edges), 0
        if related > _MAX_UNSCREENED_PAIRS:
            # The screen's doubts about a pair that it leaves are no part of the generator's answer.
            self._separate(self._screen, dict(found.probability), math.inf, MAX_SET_SIZE)
            screened = related - len(found.edges)
        self._separate(self._test, found.probability, _BUDGET, 1 if screened else MAX_SET_SIZE)
        edges, found.is_screened = found.edges, screened > 0
        found.notes = [
            *notes.on_screened(screened, related),
            *notes.on_determined({one for pair in edges for one in self._determined.get(pair, ())}),
            *notes.on_rivals({one for pair in edges for one in self._contested.get(pair, ())}),
        ]
        return found

    def _marginal(self, statements: Sequence[Statement]) -> Array:
        if len(statements) <= _MAX_UNSCREENED_PAIRS:
            return self._test(statements)
        found = self._screen(statements)
        # The screen gives exactly 1 where rows are few, too.
        sure = (found > _SURE) & self._ranking.share_rows([pair for pair, _ in statements], _MIN_SURE_ROWS)
        found[~sure] = self._test(list(itertools.compress(statements, ~sure)))
        return found

    def _separate(self, test: Test, least: dict[Pair, float], budget: float, largest: int) -> None:
        """Try sets of each size in turn. `least` keeps each edge's least probability of dependence."""
        found = self._found
        for size in range(1, largest + 1):
            queues = self._queues(size)
            if self._only is not None:  # any variable may be a condition, so most sets are hopeless
                queues = {pair: self._hopeful(pair, queue) for pair, queue in queues.items()}
            for pair, separation in self._try_sets(queues, test, least, budget).items():
                found.separating_sets[pair], found.probability[pair] = separation

    def _queues(self, size: int) -> dict[Pair, Iterator[Names]]:
        """Return the sets of this size to try for each edge, the most promising first."""
        edges, queues = self._found.edges, dict[Pair, Iterator[Names]]()
        around = neighbors(edges)
        with progress_bar(f"Direct relations, ranking sets of {size}", len(edges), "pairs") as bar:
            for pair in edges:
                sides = [around[name] for name in pair] if self._only is None else [self._names]
                usable = self._usable(pair, self._ranking.best_sets(pair, sides, size))
                queues[pair] = itertools.islice(usable, _MAX_SETS)
                bar.update()
        return queues

    def _usable(self, pair: Pair, sets: Iterator[Names]) -> Iterator[Names]:
        """Yield the sets that have no rival among the earlier separations, and no copy of either end."""
        earlier = self._found.separating_sets
        for given in sets:
            behind = ((swap, earlier.get(pair_of(swap.z, swap.y), ())) for swap in _swaps(pair, given))
            if any(swap.x in by and {swap.x, *swap.rest}.issuperset(by) for swap, by in behind):
                continue
            # This much is cheap, and keeps the copies of an end from filling its queue.
            close = [z for z in given if max(self._ranking.association(end, z) for end in pair) > _CLOSE]
            if not any(self._determines(pair, (z,)) for z in close):
                yield given

    def _hopeful(self, pair: Pair, sets: Iterator[Names]) -> Iterator[Names]:
        """Yield the best sets, and then only those that the screen does not rule out."""
        yield from itertools.islice(sets, _SETS_ALWAYS_TESTED)
        yield from (given for given in sets if self._screen([(pair, given)])[0] < _SURE)

    def _determines(self, pair: Pair, given: Names) -> bool:
        """Return whether the set nearly determines an end of the pair, and remember that for a note."""
        determined = {(end, part) for end in pair if (part := self._determinism.determining(end, given))}
        self._determined.setdefault(pair, set()).update(determined)
        return bool(determined)

    def _try_sets(
        self, queues: dict[Pair, Iterator[Names]], test: Test, least: dict[Pair, float], budget: float
    ) -> dict[Pair, _Separation]:
        """In rounds, test each pair that is left given the next set in its queue."""
        spent = 0
        separated: dict[Pair, _Separation] = {}
        while spent < budget:
            statements = [
                (pair, given)
                for pair, queue in queues.items()
                if pair not in separated and (given := next(queue, None))
            ]
            if not statements:
                break
            new = {}
            for (pair, given), probability in zip(statements, test(statements).tolist(), strict=True):
                if probability >= MIN_PROBABILITY:
                    least[pair] = min(least[pair], probability)
                elif not self._determines(pair, given):
                    new[pair] = _Separation(given, probability)
            spent += len(statements) + self._undo_outdone(new, test)
            separated |= new
            self._undo_circles(separated)
        return separated

    def _undo_outdone(self, separated: dict[Pair, _Separation], test: Test) -> int:
        """Test the rivals, and undo each separation that is no more probable than one. Count the tests."""
        # In a search of all pairs, most separations are by one variable. `_undo_circles` guards those free.
        swaps = [
            (swap, probability)
            for pair, (given, probability) in separated.items()
            if len(given) > 1 or self._only is not None
            for swap in _swaps(pair, given)
        ]
        for (swap, own), rival in zip(swaps, test([swap.rival for swap, _ in swaps]), strict=True):
            pair = pair_of(swap.x, swap.y)
            is_undone = rival <= own and separated.pop(pair, None)
            if is_undone and self._ranking.association(swap.z, swap.y) > _FAINT:
                self._contested.setdefault(pair, set()).add((swap.y, (swap.x, swap.z)))
        return len(swaps)

    def _undo_circles(self, separated: dict[Pair, _Separation]) -> None:
        """Where variables explain away each other's relations to y in a circle, restore the likeliest."""
        explainers: dict[tuple[str, Names], dict[str, str]] = {}
        for pair, (given, _) in separated.items():
            for x, y, z, rest in _swaps(pair, given):
                explainers.setdefault((y, rest), {})[x] = z
        restored = set()
        for (y, _), successors in explainers.items():
            for circle in _circles(successors):
                *_, best = max(
                    (separated[pair_of(x, y)].probability, self._ranking.association(y, x), x) for x in circle
                )
                restored.add(pair := pair_of(best, y))
                self._contested.setdefault(pair, set()).add((y, (best, *sorted({*circle} - {best}))))
        for pair in restored:
            del separated[pair]


def _swaps(pair: Pair, given: Names) -> Iterator[_Swap]:
    for (x, y), z in itertools.product((pair, pair[::-1]), given):
        yield _Swap(x, y, z, tuple(name for name in given if name != z))


def _circles(successors: dict[str, str]) -> Iterator[list[str]]:
    """Yield each cycle of a graph in which a node has at most one successor."""
    seen: set[str] = set()
    for name in successors:
        path = []
        while name in successors and name not in seen:
            seen.add(name)
            path.append(name)
            name = successors[name]
        if name in path:
            yield path[path.index(name) :]
