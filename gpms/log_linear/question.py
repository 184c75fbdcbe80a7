"""The fit to one question: a pair's table, in the ranks that the conditions leave, stratum by stratum."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpms.log_linear.copula import PairFit, Points
from gpms.log_linear.draw import CopulaDraw
from gpms.log_linear.sides import Side, side_of
from gpms.log_linear.strata import Stratum, likeliest_split
from gpms.log_linear.table import LeveledTable, levels_of
from gpms.smooth_regression.posterior import EncodedTable
from ppl.plugin import Array, Columns

# All values here are judgments. A variable bears on another from this log Bayes factor, beyond the log of the
# number that were tried.
_RELEVANT = 3.0
# A conditional rank stands for its value only if the stretches of tied values are this narrow on average.
_MAX_STRETCH = 0.1
_EVEN_ODDS, _SPLIT_COST, _MAX_DEPTH = 0.5, 2.0, 3
_LEVELS = (np.arange(200) + 0.5) / 200


class Unsuitable(Exception):
    """Raised for a question that one pair's table cannot answer."""


def points_of(table: LeveledTable, side: Side, is_ranked: bool = False) -> Points:
    """Return a side in all the training rows, by its own values or else by its conditional ranks."""
    (low, high), place = side.training_shares(), table.place[side.name]
    levels = levels_of((low + high) / 2, False) if is_ranked else table.levels[place]
    return Points(side.name, bool(table.is_nominal[place]), levels, low, high)


class QuestionFit:
    """The posterior of I(a : b | given), where all but one variable of each side are idle."""

    def __init__(
        self,
        table: LeveledTable,
        encoded: EncodedTable,
        data: Columns,
        a: Sequence[str],
        b: Sequence[str],
        given: Sequence[str],
    ) -> None:
        self._table, self._data, self._prior = table, data, table.prior
        self._strata: list[tuple[Stratum, PairFit]] = []
        pair = self._related_pair(a, b) if b else ()
        idle = [name for name in (*a, *b) if name not in pair]
        if b and self._bears(idle, (*a, *b, *given)):
            raise Unsuitable
        ranked = [name for name in pair if self._bears([name], given)]
        if any(encoded.column(name).is_discrete for name in ranked):
            raise Unsuitable
        self.sides = [side_of(encoded, name, given if name in ranked else ()) for name in (*pair, *idle)]
        if not b:
            return
        first, second = (points_of(table, side, side.name in ranked) for side in self.sides[:2])
        rows = np.flatnonzero((first.levels >= 0) & (second.levels >= 0))
        for one in (first, second) if ranked else ():
            if not rows.size or (one.name in ranked and np.mean((one.high - one.low)[rows]) > _MAX_STRETCH):
                raise Unsuitable
        # The table's share of related pairs says little of which relations the conditions explain.
        self._prior = (_EVEN_ODDS if ranked else table.prior) / (len(a) * len(b))
        self._points, self._ceiling = (first, second), min(table.ceilings[table.place[name]] for name in pair)
        self._strata = self._divided(Stratum(), rows, self._fit(rows, self._prior), (*given, *idle))
        if any(split.name in idle for stratum, _ in self._strata for split, _ in stratum.tests):
            raise Unsuitable

    def dependence(self, nats: float) -> float:
        """Return the probability that the sides share more than so many nats."""
        related = 1 - math.prod(1 - fit.related for _, fit in self._strata)
        return min(related, float(np.mean(self._draws > nats))) if nats and self._strata else related

    def information(self, level: float, inputs: Columns, rng: np.random.Generator) -> tuple[float, float]:
        """Return a draw of the information, averaged over these rows of the inputs, and the error of that."""
        n = len(next(iter(inputs.values()), [0]))
        levels, each = np.append(level, rng.random(len(self._strata) - 1)), np.zeros(n)
        for (stratum, fit), own in zip(self._strata, levels, strict=True):
            each[stratum.holds(inputs, n)] = fit.posterior.information(np.array([[own]]))[0, 0]
        return float(each.mean()), float(each.std() / math.sqrt(n))

    def score(self, values: Columns, inputs: Columns) -> Array:
        """Return the log density of training rows at the mode, less its optimism."""
        modes = [(stratum, *fit.mode()) for stratum, fit in self._strata]
        draw = CopulaDraw(self.sides, [mode[:2] for mode in modes] or [(Stratum(), [])])
        result = draw.logpdf(values, inputs) - sum(side.optimism for side in self.sides)
        for stratum, _, optimism in modes:
            result -= optimism * stratum.holds(inputs, result.size)
        return result

    def sample(self, rng: np.random.Generator) -> CopulaDraw:
        """Draw from the posterior."""
        strata = [(stratum, fit.sample(rng)) for stratum, fit in self._strata]
        return CopulaDraw(self.sides, strata or [(Stratum(), [])])

    @cached_property
    def _draws(self) -> Array:
        rng, fits = np.random.default_rng(0), [fit for _, fit in self._strata]
        draws = [fit.posterior.information(rng.permutation(_LEVELS)[None])[0] for fit in fits]
        return np.average(draws, axis=0, weights=[fit.rows + 1 for fit in fits])

    def _log_factors(self, first: Sequence[str], second: Sequence[str]) -> Array:
        """Return the log Bayes factor of each pair, (first, second). A variable with itself gets -inf."""
        down, across = np.meshgrid(*([self._table.place[name] for name in side] for side in (second, first)))
        result, differ = np.full(down.shape, -np.inf), down != across
        result[differ] = self._table.posteriors(down[differ], across[differ])[0].log_factors
        return result

    def _related_pair(self, a: Sequence[str], b: Sequence[str]) -> tuple[str, ...]:
        best = int(self._log_factors(a, b).argmax()) if len(a) * len(b) > 1 else 0
        places = (np.array([self._table.place[name]]) for name in (a[best // len(b)], b[best % len(b)]))
        return tuple(list(self._table.place)[place] for [place] in self._table.ordered(*places))

    def _bears(self, names: Sequence[str], others: Sequence[str]) -> bool:
        bar = _RELEVANT + math.log(max(len(names) * len(others), 1))
        return bool(others) and any(self._log_factors([name], others).max() > bar for name in names)

    def _fit(self, rows: Array, prior: float) -> PairFit:
        return PairFit(self._points[0].take(rows), self._points[1].take(rows), prior, self._ceiling)

    def _divided(
        self, stratum: Stratum, rows: Array, fit: PairFit, conditions: Sequence[str]
    ) -> list[tuple[Stratum, PairFit]]:
        """Split a stratum, and then its parts, for as long as that raises the evidence."""
        given = {name: self._data[name][rows] for name in conditions}
        is_nominal = {name: bool(self._table.is_nominal[self._table.place[name]]) for name in conditions}
        first, second = ((one.low + one.high)[rows] / 2 for one in self._points)
        if len(stratum.tests) == _MAX_DEPTH or not rows.size:
            return [(stratum, fit)]
        if (found := likeliest_split(first, second, given, is_nominal)) is None:
            return [(stratum, fit)]
        (split, log_prior), is_seen = found, ~np.isnan(given[found[0].name])
        parts = [rows[is_seen & (split.passes(given) == side)] for side in (False, True)]
        fits = [self._fit(part, _EVEN_ODDS) for part in parts]
        whole = fit if is_seen.all() else self._fit(rows[is_seen], fit.posterior.prior)
        if fits[0].log_evidence + fits[1].log_evidence + log_prior - _SPLIT_COST < whole.log_evidence:
            return [(stratum, fit)]
        return [
            leaf
            for side, part, own in zip((False, True), parts, fits, strict=True)
            for leaf in self._divided(Stratum((*stratum.tests, (split, side))), part, own, conditions)
        ]
