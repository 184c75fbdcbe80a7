"""The fit to one question: a pair's table, in the ranks that the conditions leave, stratum by stratum."""

import math
from collections.abc import Sequence
from contextlib import suppress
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
# The conditions may be passed over while they tell less than this share of what the two sides share.
_MAX_IDLE_SHARE = 0.1
# A conditional rank stands for its value only if the stretches of tied values are this narrow on average.
_MAX_STRETCH = 0.1
_EVEN_ODDS, _SPLIT_COST, _MAX_DEPTH = 0.5, 2.0, 3
_LEVELS = (np.arange(200) + 0.5) / 200


class _Unsuitable(Exception):
    """Raised for a fit that one pair's table cannot give."""


def points_of(table: LeveledTable, side: Side, is_ranked: bool = False) -> Points:
    """Return a side in all the training rows, by its own values or else by its conditional ranks."""
    (low, high), place = side.training_shares(), table.place[side.name]
    levels = levels_of((low + high) / 2, False) if is_ranked else table.levels[place]
    return Points(side.name, bool(table.is_nominal[place]), levels, low, high)


def fit_question(
    table: LeveledTable, encoded: EncodedTable, a: str, b: str, given: Sequence[str]
) -> "QuestionFit | None":
    """Fit I(a : b | given), or return None if the conditions bear on a side that has no ranks.

    Where they bear on a side, the pair is fitted in the ranks that they leave. Ranks blur fine detail, so if
    they bear little it is also fitted as it is, and the better score decides.
    """
    places = table.ordered(np.array([table.place[a]]), np.array([table.place[b]]))
    pair = [list(table.place)[place] for [place] in places]
    told = {name: _told(table, name, given) for name in pair}
    choices = [[name for name in pair if told[name]]]
    if 0 < max(told.values()) <= _MAX_IDLE_SHARE * table.posteriors(*places)[0].means[0]:
        choices.append([])
    fits = []
    for ranked in choices:
        with suppress(_Unsuitable):
            fits.append(QuestionFit(table, encoded, pair, given, ranked))
    if len(fits) < 2:
        return next(iter(fits), None)
    rows = np.all([encoded.column(name).is_seen for name in (*pair, *given)], axis=0)
    values, inputs = ({name: encoded.column(name).values[rows] for name in side} for side in (pair, given))
    return max(fits, key=lambda fit: fit.score(values, inputs).sum())


def _told(table: LeveledTable, name: str, given: Sequence[str]) -> float:
    """Return the sum of what those conditions tell of a variable that are clearly related to it."""
    if not given:
        return 0.0
    places = np.array([table.place[one] for one in given])
    found = table.posteriors(np.full(places.size, table.place[name]), places)[0]
    return float(found.means[found.log_factors > _RELEVANT + math.log(places.size)].sum())


class QuestionFit:
    """The posterior of a pair's information given some conditions, which bear on those that are `ranked`."""

    def __init__(
        self,
        table: LeveledTable,
        encoded: EncodedTable,
        pair: Sequence[str],
        given: Sequence[str],
        ranked: Sequence[str],
    ) -> None:
        if any(encoded.column(name).is_discrete for name in ranked):
            raise _Unsuitable
        self._table, self._encoded = table, encoded
        self.sides = [side_of(encoded, name, given if name in ranked else ()) for name in pair]
        first, second = (points_of(table, side, side.name in ranked) for side in self.sides)
        rows = np.flatnonzero((first.levels >= 0) & (second.levels >= 0))
        for one in (first, second):
            if one.name in ranked and (not rows.size or np.mean((one.high - one.low)[rows]) > _MAX_STRETCH):
                raise _Unsuitable
        self._points, self._ceiling = (first, second), min(table.ceilings[table.place[name]] for name in pair)
        # The table's share of related pairs says little of which relations the conditions explain.
        prior = _EVEN_ODDS if ranked else table.priors(*np.array([[table.place[name]] for name in pair]))[0]
        self._strata = self._divided(Stratum(), rows, self._fit(rows, prior), given)

    def dependence(self, nats: float) -> float:
        """Return the probability that the sides share more than so many nats."""
        related = 1 - math.prod(1 - fit.related for _, fit in self._strata)
        return min(related, float(np.mean(self._draws > nats))) if nats else related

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
        draw = CopulaDraw(self.sides, [mode[:2] for mode in modes])
        result = draw.logpdf(values, inputs) - sum(side.optimism for side in self.sides)
        for stratum, _, optimism in modes:
            result -= optimism * stratum.holds(inputs, result.size)
        return result

    def sample(self, rng: np.random.Generator) -> CopulaDraw:
        """Draw from the posterior."""
        return CopulaDraw(self.sides, [(stratum, fit.sample(rng)) for stratum, fit in self._strata])

    @cached_property
    def _draws(self) -> Array:
        rng, fits = np.random.default_rng(0), [fit for _, fit in self._strata]
        draws = [fit.posterior.information(rng.permutation(_LEVELS)[None])[0] for fit in fits]
        return np.average(draws, axis=0, weights=[fit.rows + 1 for fit in fits])

    def _fit(self, rows: Array, prior: float) -> PairFit:
        return PairFit(self._points[0].take(rows), self._points[1].take(rows), prior, self._ceiling)

    def _divided(
        self, stratum: Stratum, rows: Array, fit: PairFit, conditions: Sequence[str]
    ) -> list[tuple[Stratum, PairFit]]:
        """Split a stratum, and then its parts, for as long as that raises the evidence."""
        given = {name: self._encoded.column(name).values[rows] for name in conditions}
        is_nominal = {name: bool(self._table.is_nominal[self._table.place[name]]) for name in conditions}
        first, second = ((one.low + one.high)[rows] / 2 for one in self._points)
        if len(stratum.tests) == _MAX_DEPTH or not rows.size:
            return [(stratum, fit)]
        if (found := likeliest_split(first, second, given, is_nominal)) is None:
            return [(stratum, fit)]
        (split, log_prior), is_seen = found, ~np.isnan(given[found[0].name])
        parts = [rows[is_seen & (split.passes(given) == side)] for side in (False, True)]
        fits = [self._fit(part, _EVEN_ODDS) for part in parts]
        whole = fit if is_seen.all() else self._fit(rows[is_seen], fit.posterior.priors[0])
        if fits[0].log_evidence + fits[1].log_evidence + log_prior - _SPLIT_COST < whole.log_evidence:
            return [(stratum, fit)]
        return [
            leaf
            for side, part, own in zip((False, True), parts, fits, strict=True)
            for leaf in self._divided(Stratum((*stratum.tests, (split, side))), part, own, conditions)
        ]
