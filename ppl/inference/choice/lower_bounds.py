"""Holds a BEST OF's answer for a pair up to what its own rows show, where every member plainly fits it badly.

A model of a whole table spends its clusters or factors on what many columns share. It can then find half of
what two of them share, with a narrow interval. The pair's table of counts needs no such model, and since
binning only loses information, the truth is at least what the table holds.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ppl.contract import Array, Columns, Variable
from ppl.inference.choice.binned_tables import count_pairs, tiles_of
from ppl.inference.choice.pair_scores import PairScorer
from ppl.inference.choice.refined_tables import BinLadder, binned_information, refine_pairs
from ppl.inference.choice.track_record import TrackRecord
from ppl.inference.mcmc.chain import QUERY
from ppl.inference.pairwise.correlation import overlaps
from ppl.inference.query.integrals import distinct_positions

# These are judgments, with no tuning recorded. The test is strict, since a table has thousands of pairs.
_SIGNIFICANCE, _MIN_SHARED_ROWS = 1e-6, 30
_MIN_SHORTFALL = 0.005  # nats; less would not be worth the time
_MIN_STANDARD_ERRORS = 2.0  # of the refined value, which repeated rows can leave with nothing
_MAX_ROWS = 20_000
# The information that a selection of rows may make, for each nat by which it shifts the margins. Chosen on
# two normals whose rows are kept where their sum is far from 0, which shifts the margins little.
_RELATION_PER_SHIFT = 10.0


class LowerBounds:
    """Posterior draws of the least information of each badly fitted pair. It remembers what it has found."""

    def __init__(
        self,
        scorer: PairScorer,
        record: TrackRecord,
        variables: Mapping[str, Variable],
        data: Columns,
        seed: int,
        models: int,
    ) -> None:
        self._scorer, self._record, self._seed, self._models = scorer, record, seed, models
        self._variables, self._data = list(variables.values()), data
        self._ladders: dict[int, BinLadder] = {}
        self._is_known = np.eye(len(variables), dtype=bool)
        self._row_of = np.zeros(self._is_known.shape, np.intp)  # each pair's row in `_draws`
        self._draws = np.zeros((1, models))

    def draws(self, first: Array, second: Array) -> Array:
        """Return the bounds for pairs of positions, (pairs, models). They are 0 where a member fits."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        is_new = ~self._is_known[low, high]
        if is_new.any():
            count = len(self._variables)
            new = np.divmod(np.unique(low[is_new] * count + high[is_new]), count)
            if (bad := self._badly_fitted(*new)).size:
                self._add(new[0][bad], new[1][bad])
            self._is_known[new] = True
        return self._draws[self._row_of[low, high]]

    def _add(self, first: Array, second: Array) -> None:
        variables, places = distinct_positions(np.append(first, second))
        shared = overlaps([self._column(position) for position in variables], *places.reshape(2, -1))
        pairs = np.column_stack([first, second])[shared >= _MIN_SHARED_ROWS].tolist()
        if not pairs:
            return
        found = refine_pairs([(self._ladder(a), self._ladder(b)) for a, b in pairs])
        draws: list[Array] = []
        for place in np.flatnonzero(found.value > _MIN_STANDARD_ERRORS * found.error).tolist():
            rng = np.random.default_rng((self._seed, QUERY, *pairs[place]))
            self._row_of[tuple(pairs[place])] = len(self._draws) + len(draws)
            draws.append(found.sample(place, self._models, rng))
        self._draws = np.vstack([self._draws, *draws])

    def _column(self, position: int) -> Array:
        return self._data[self._variables[position].name][self._rows]

    @cached_property
    def _rows(self) -> Array | slice:
        count = len(self._data[self._variables[0].name])
        return np.random.default_rng(0).choice(count, _MAX_ROWS, False) if count > _MAX_ROWS else slice(None)

    def _ladder(self, position: int) -> BinLadder:
        if position not in self._ladders:
            self._ladders[position] = BinLadder.of(self._variables[position], self._column(position))
        return self._ladders[position]

    def _badly_fitted(self, first: Array, second: Array) -> Array:
        """Return the places of the pairs whose binned rows hold clearly more than any member's score."""
        scores = self._record.raw_scores(first, second)
        variables, places = distinct_positions(np.append(first, second))
        sizes, codes = self._scorer.binned(variables)
        left, right = places.reshape(2, -1)
        is_bad = np.zeros(len(first), bool)
        for pairs, size in tiles_of(left, right, sizes):
            tables = count_pairs(codes, left[pairs], right[pairs], size).total
            is_bad[pairs] = self._falls_short(
                first[pairs], second[pairs], tables, scores[pairs], codes.shape[2]
            )
        return np.flatnonzero(is_bad)

    def _falls_short(self, first: Array, second: Array, tables: Array, scores: Array, rows: int) -> Array:
        """Test each pair's best member against its table of counts, by the ratio of their likelihoods."""
        from scipy.special import chdtri

        margins = tables.sum(axis=2), tables.sum(axis=1)
        n, best = margins[0].sum(axis=1), scores.max(axis=1)
        freedom = np.prod([np.maximum(np.count_nonzero(one, axis=1) - 1, 0) for one in margins], axis=0)
        degrees, places = np.unique(np.maximum(freedom, 1), return_inverse=True)
        chance = ((chdtri(degrees, _SIGNIFICANCE) - degrees) / 2)[places]
        shortfall = binned_information(tables) - best
        is_bad = (best > -np.inf) & (freedom > 0) & (shortfall > np.maximum(chance, _MIN_SHORTFALL * n))
        # Rows that are selected can show a relation that the population lacks. It cannot exceed the log of
        # their share, and it seldom comes without a shift of the two margins.
        doubtful = np.flatnonzero(is_bad & (shortfall < n * np.log(max(rows, 1) / np.maximum(n, 1))))
        for member in np.unique(members := scores[doubtful].argmax(axis=1)).tolist():
            pairs = doubtful[members == member]
            shifts = (
                _shift(margin[pairs], self._scorer.margins(member, side[pairs], tables.shape[1]))
                for margin, side in zip(margins, (first, second), strict=True)
            )
            is_bad[pairs] = shortfall[pairs] - _RELATION_PER_SHIFT * sum(shifts) > chance[pairs]
        return is_bad


def _shift(counts: Array, shares: Array) -> Array:
    """Return the divergence of counts from shares, both (pairs, bins), times the rows and beyond chance."""
    expected = counts.sum(axis=1, keepdims=True) * shares
    divergence = (counts * np.log(np.maximum(counts, 1) / expected)).sum(axis=1)
    chance = (np.count_nonzero(counts, axis=1) - 1) / 2  # its mean by chance, and also its variance
    return np.maximum(divergence - chance - 2 * np.sqrt(chance), 0)
