"""Search for the direct relations of any generator, and remember what was found."""

import itertools
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ppl.contract import Columns, StatType
from ppl.errors import Error
from ppl.inference.blas import single_threaded_blas
from ppl.inference.ensemble import Ensemble
from ppl.inference.focus.plan import MIN_SHARED_ROWS
from ppl.inference.model.graph import Names
from ppl.inference.model_set import ModelSet
from ppl.inference.structure import notes
from ppl.inference.structure.determinism import Determinism
from ppl.inference.structure.independence import dependence_probabilities
from ppl.inference.structure.indicators import IndicatorGroups
from ppl.inference.structure.orientation import Arrow, orient
from ppl.inference.structure.pc import PcSearch, Test
from ppl.inference.structure.ranking import SetRanking
from ppl.inference.structure.screen import screen
from ppl.inference.structure.skeleton import Pair, Skeleton, pair_of
from ppl.inference.structure.written import WrittenNetwork
from ppl.inference.tables import overlaps

_MAX_VARIABLES = 1000  # in a search of all pairs: half a million of them
_MAX_GUIDE_ROWS = 2000  # that rank the sets; the tests see every row
_REMEMBERED_SEARCHES = 4


class StructureSearch:
    """The searches of one set of models. Make a new one whenever their chains change."""

    def __init__(self, models: ModelSet) -> None:
        self._models = models
        self._skeletons: dict[tuple[Names, tuple[Pair, ...] | None], Skeleton] = {}
        self._arrows: dict[Names, set[Arrow]] = {}

    def skeleton(self, names: Sequence[str], only: Sequence[tuple[str, str]] | None = None) -> Skeleton:
        """Test all pairs of `names`, or `only` these, given sets of the other names."""
        pairs = None if only is None else tuple(sorted({pair_of(x, y) for x, y in only if x != y}))
        key = tuple(sorted(names)), pairs
        if key not in self._skeletons:
            found = self._search(*key)
            if len(self._skeletons) == _REMEMBERED_SEARCHES:
                del self._skeletons[next(iter(self._skeletons))]
            self._skeletons[key] = found
        return self._skeletons[key]

    def arrows(self, names: Sequence[str]) -> set[Arrow]:
        """Return those edges of the skeleton of `names` that have a direction, each as (from, to)."""
        key = tuple(sorted(names))
        if key not in self._arrows:
            skeleton, test = self.skeleton(key), self._test
            if skeleton.is_screened:
                test = partial(screen, SetRanking(self._guide(key), self._nominal))
            self._arrows[key] = orient(skeleton, test)
        return self._arrows[key]

    def _search(self, names: Names, pairs: Sequence[Pair] | None) -> Skeleton:
        spec = self._models.spec
        if spec.unmodeled:
            raise Error(
                f"Direct relations need a model of every variable, but {min(spec.unmodeled)!r} is only an "
                "input. Give it a clause of its own."
            )
        if pairs is None and len(names) > _MAX_VARIABLES:
            raise Error(
                f"The search for direct relations takes at most {_MAX_VARIABLES:,} variables, not "
                f"{len(names):,}. Make a population of fewer columns, or list some in Model.structure."
            )
        if self._written:
            return self._written.skeleton(
                names, list(itertools.combinations(names, 2)) if pairs is None else pairs
            )
        columns, nominal = self._guide(names), self._nominal
        groups = IndicatorGroups(columns)
        with single_threaded_blas():  # its matrices are small, and idle threads would spin beside the tests
            test, ranking = partial(groups.test, self._test), SetRanking(columns, nominal)
            found = PcSearch(names, pairs, test, ranking, Determinism(columns, nominal)).run()
        found.separating_sets = {one: groups.completed(one, by) for one, by in found.separating_sets.items()}
        found.notes += notes.on_few_rows(self._without_evidence(found), MIN_SHARED_ROWS)
        return found

    def _without_evidence(self, found: Skeleton) -> list[Pair]:
        """The pairs of columns that were called unrelated, though few rows hold both."""
        spec, data = self._models.spec, self._models.data
        seen = {name for name in spec.names if name not in spec.constants and not np.isnan(data[name]).all()}
        pairs = [pair for pair, given in found.separating_sets.items() if not given and seen.issuperset(pair)]
        if not pairs:
            return []
        first, second = np.array([[spec.position[name] for name in pair] for pair in pairs]).T
        shared = overlaps([data[name] for name in spec.names], first, second)
        return list(itertools.compress(pairs, shared < MIN_SHARED_ROWS))

    @cached_property
    def _nominal(self) -> set[str]:
        variables = self._models.spec.variables
        return {name for name, variable in variables.items() if variable.stattype is StatType.NOMINAL}

    @cached_property
    def _written(self) -> WrittenNetwork | None:
        models = self._models
        is_written = not models.rows and len(models.spec.conditionals) == len(models.spec.parts)
        return WrittenNetwork(models) if is_written and isinstance(models, Ensemble) else None

    @property
    def _test(self) -> Test:
        if self._written:
            return self._written.dependence_probabilities
        return partial(dependence_probabilities, self._models)

    def _guide(self, names: Names) -> Columns:
        """The rows that guide the search, in random order: the table's, unless a variable is latent."""
        models = self._models
        varying = [name for name in names if name not in models.spec.constants]
        if not models.rows or any(np.isnan(models.data[name]).all() for name in varying):
            return models.simulate(names, {}, {}, _MAX_GUIDE_ROWS, "direct relations")
        rows = np.random.default_rng(0).permutation(models.rows)[:_MAX_GUIDE_ROWS]
        return {name: models.data[name][rows] for name in names}
