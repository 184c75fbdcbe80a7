"""The log-linear GPM, which puts this package's fits behind the GPM contract."""

import copy
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from gpms.validation import check_outputs_only
from ppl.plugin import GPM, Array, Columns, Draw, Focus, State, Variable

if TYPE_CHECKING:
    from gpms.log_linear.copula import PairFit
    from gpms.log_linear.sides import Side


class LogLinear(GPM):
    """Models a pair of any types by a smooth log-linear model of its table of counts.

    More variables are joined in a forest of their most strongly related pairs (Chow and Liu 1968).
    """

    name = "log_linear"
    accepts_ordinal = True

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        # Numba and SciPy take a second to import, which listing the GPMs should not cost.
        from gpms.log_linear.table import LeveledTable
        from gpms.smooth_regression.posterior import EncodedTable

        super().__init__(outputs, inputs, data)
        check_outputs_only(self.name, outputs, inputs)
        self._table, self._encoded = LeveledTable(outputs, data), EncodedTable(outputs, data)
        self._sample: Callable[[np.random.Generator], Draw] = self._sample_forest
        self._side, self._pair = cache(self._fit_side), cache(self._fit_pair)
        self._all_pairs = cache(lambda: self._table.posteriors(*np.triu_indices(len(outputs), 1))[0])

    def initialize(self, rng: np.random.Generator) -> State:
        """Draw a seed. The posterior needs no chain, so `draw` samples it afresh from that and the data."""
        return {"seed": int(rng.integers(1 << 53))}

    def draw(self, state: State) -> Draw:
        return self._sample(np.random.default_rng(state["seed"]))

    def focus(self, a: Sequence[str], b: Sequence[str], given: Sequence[str]) -> Focus | None:
        from gpms.log_linear.question import fit_question

        if len(a) + len(b) > 2 or not (fit := fit_question(self._table, self._encoded, a[0], b[0], given)):
            return None
        focused = copy.copy(self)
        focused.outputs, focused.inputs = (
            tuple(self.outputs[self._table.place[name]] for name in names) for names in ((*a, *b), given)
        )
        focused._sample = fit.sample
        return Focus(focused, fit.dependence, fit.score, fit.information)

    def focus_pairs(self, first: Array, second: Array, levels: Array, rows: Array) -> tuple[Array, Array]:
        posteriors, scores = self._table.posteriors(first, second, rows)
        # A row that is left out takes with it some of the evidence for a relation. This is to second order.
        related = posteriors.related[:, None].astype(np.float32)
        scores *= related - related * (1 - related) / 2 * scores
        return posteriors.information(levels), scores

    def _sample_forest(self, rng: np.random.Generator) -> Draw:
        from gpms.log_linear.draw import CopulaDraw
        from gpms.log_linear.strata import Stratum

        count = len(self.outputs)
        information = self._all_pairs().information(rng.random((count * (count - 1) // 2, 1)))[:, 0]
        pairs, trees, copulas = np.transpose(np.triu_indices(count, 1)), np.arange(count), []
        for pair in np.argsort(-information, kind="stable")[: np.count_nonzero(information)]:
            first, second = pairs[pair].tolist()
            if trees[first] != trees[second]:
                trees[trees == trees[first]] = trees[second]
                copulas += self._pair(first, second).sample(rng, is_related=True)
        return CopulaDraw(list(map(self._side, range(count))), [(Stratum(), copulas)])

    def _fit_side(self, place: int) -> "Side":
        from gpms.log_linear.sides import side_of

        return side_of(self._encoded, self.outputs[place].name)

    def _fit_pair(self, *places: int) -> "PairFit":
        from gpms.log_linear.copula import PairFit
        from gpms.log_linear.question import points_of

        table, rows = self._table, np.flatnonzero((self._table.levels[list(places)] >= 0).all(axis=0))
        first, second = (points_of(table, self._side(place)).take(rows) for place in places)
        return PairFit(
            first, second, table.priors(*np.array(places)[:, None])[0], table.ceilings[list(places)].min()
        )
