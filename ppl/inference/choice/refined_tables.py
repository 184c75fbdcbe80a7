"""The information of pairs of variables from their own rows, in bins that are halved while the rows allow it.

Binning can only lose information, and counting adds some by chance. Grassberger's (2003) estimator of entropy
removes the second error until cells hold about one row each, so the bins are refined up to there.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, StatType, Variable
from ppl.inference.query.integrals import batches

_LEVELS = 8  # level k has at most 2 ** (k + 1) bins
_CELLS_AT_ONCE = 1 << 18
# A level counts while its bias is under this many standard errors, and must gain this many times what chance
# would give it. Both were chosen on normals, bands, steps and tables of labels, with 200 to 20,000 rows.
_MAX_BIAS, _CAUTION = 0.5, 2.0
# Judgments. Repeated rows may add this share to a level's value. With few values, a number's neighbors
# differ too much to measure that by.
_MAX_SHARE_FROM_REPEATS, _MIN_INTERLEAVED_VALUES = 0.1, 17
_LAST_ALTERNATING_COUNT = 8


class RefinedInformation(NamedTuple):
    """What the rows say of each pair's information, in nats. Each array is (pairs,)."""

    value: Array  # in the chosen bins
    error: Array  # its standard error
    last_gain: Array  # from the last halving of those bins that could be halved again

    def sample(self, pair: int, count: int, rng: np.random.Generator) -> Array:
        """Draw from the posterior, which with enough rows to show a relation is about normal.

        The bins still hide a third of the last gain if the density is smooth, all of it if it has sharp
        edges, and none if they resolve it. The square of a uniform has that range, and a third for its mean.
        """
        hidden = self.last_gain[pair] * rng.random(count) ** 2
        return np.maximum(self.value[pair] + self.error[pair] * rng.standard_normal(count) + hidden, 0)


class BinLadder(NamedTuple):
    """One variable in ever finer bins of about equal counts. Labels are in the order of their counts."""

    codes: Array  # (levels, rows)
    sizes: Array  # (levels,)
    is_whole: Array  # (levels,): whether each value has a bin of its own
    is_seen: Array  # (rows,)
    parities: Array  # (rows,): whether the value's place among the distinct ones is odd
    ordered_values: Array  # (): how many distinct values it has, or 0 if they are labels

    @classmethod
    def of(cls, variable: Variable, column: Array) -> "BinLadder":
        """Bin a column that has at least one value."""
        is_seen, is_nominal = ~np.isnan(column), variable.stattype is StatType.NOMINAL
        ranks = np.zeros(column.size, np.intp)
        _, ranks[is_seen], counts = np.unique(column[is_seen], return_inverse=True, return_counts=True)
        if is_nominal:
            order = np.argsort(-counts, kind="stable")
            ranks, counts = np.argsort(order)[ranks], counts[order]
        most = 2 << np.arange(_LEVELS)[:, None]
        if not is_nominal and counts.size >= _MIN_INTERLEAVED_VALUES:
            most = np.minimum(most, counts.size // 2)  # so that a bin has values to interleave
        quantiles = ((np.cumsum(counts) - counts / 2) / counts.sum() * most).astype(np.intp)
        is_first = (np.diff(quantiles, prepend=-1) > 0) | (counts.size <= most)
        bins, ordered = np.cumsum(is_first, axis=1) - 1, np.array(0 if is_nominal else counts.size)
        codes = bins.astype(np.uint8).take(ranks, axis=1)
        return cls(codes, bins[:, -1] + 1, is_first.all(axis=1), is_seen, ranks % 2 > 0, ordered)


def refine_pairs(pairs: Sequence[tuple[BinLadder, BinLadder]]) -> RefinedInformation:
    """Estimate the information of each pair of variables, which must share some rows."""
    found = np.zeros((3, len(pairs)))
    for some in batches(np.arange(len(pairs)), _CELLS_AT_ONCE // pairs[0][0].is_seen.size):
        found[:, some] = _Refinement([pairs[place] for place in some]).run()
    return RefinedInformation(*found)


def binned_information(tables: Array) -> Array:
    """Return the information in tables of counts, (pairs, bins, bins), times their rows, less its bias."""
    counts = tables.astype(np.intp)
    left, right = counts.sum(axis=2), counts.sum(axis=1)
    terms = _count_terms(int(left.sum(axis=1).max(initial=0)).bit_length())
    cells = terms[counts].sum(axis=(1, 2)) + terms[left.sum(axis=1)]
    return cells - terms[left].sum(axis=1) - terms[right].sum(axis=1)


class _Tabulated(NamedTuple):
    """The information in each pair's table, in nats."""

    value: Array
    error: Array
    bias: Array  # which has been taken off
    chance: Array  # about the standard error that the value would have if the pair were independent
    cautious: Array  # the value, less what chance and sparse cells may well have added
    entropy_a: Array
    entropy_b: Array


class _Refinement:
    """Chooses the bins of some pairs. Side `a` is the one with more ordered values."""

    def __init__(self, pairs: Sequence[tuple[BinLadder, BinLadder]]) -> None:
        sides = zip(*(sorted(pair, key=lambda one: -one.ordered_values) for pair in pairs), strict=True)
        # Each array gains a first axis, for the pairs.
        self._a, self._b = (BinLadder(*map(np.array, zip(*side, strict=True))) for side in sides)
        self._shared, self._everyone = self._a.is_seen & self._b.is_seen, np.arange(len(pairs))
        self._values, self._errors, self._merits = np.full((3, len(pairs), _LEVELS), -np.inf)

    def run(self) -> RefinedInformation:
        """Return the estimates at the chosen levels."""
        self._climb()
        chosen, from_repeats = self._choose()
        everyone = self._everyone
        value = self._values[everyone, chosen] - from_repeats
        is_open_a, is_open_b = (~side.is_whole[everyone, chosen] for side in (self._a, self._b))
        gain = value - self._values[everyone, np.maximum(chosen - 1, 0)]
        if (pairs := np.flatnonzero((is_open_a != is_open_b) & (chosen > 0))).size:
            coarser = self._table(pairs, (chosen - is_open_a)[pairs], (chosen - is_open_b)[pairs])
            # No bins can show more than the entropy of the side that is whole.
            most = np.where(is_open_a[pairs], coarser.entropy_b, coarser.entropy_a)
            gain[pairs] = np.minimum(value[pairs] - coarser.value, most - value[pairs])
        gain = np.maximum(gain, 0) * (is_open_a | is_open_b)
        return RefinedInformation(value, self._errors[everyone, chosen], gain)

    def _climb(self) -> None:
        """Tabulate each level in turn, until a pair's cells are too sparse or cannot be divided."""
        pairs, sizes = self._everyone, self._a.sizes + self._b.sizes
        for level in range(_LEVELS):
            found = self._table(pairs, level, level)
            is_kept = (found.bias <= _MAX_BIAS * found.error) | (level == 0)
            pairs = pairs[is_kept]
            self._values[pairs, level] = found.value[is_kept]
            self._errors[pairs, level] = found.error[is_kept]
            self._merits[pairs, level] = found.cautious[is_kept]
            if not (pairs := pairs[sizes[pairs, level] < sizes[pairs, -1]]).size:
                return

    def _choose(self) -> tuple[Array, Array]:
        """Return each pair's level, and the information there that comes from repeated rows.

        Rows that repeat, as after a join, fill fine cells unevenly, and so pass for a relation. They show as
        information between b and every other value of a within its bin, which no smooth relation gives.
        """
        chosen, from_repeats = self._merits.argmax(axis=1), np.zeros(len(self._everyone))
        distinct, seen = self._a.ordered_values, self._a.is_seen.sum(axis=1)
        pairs = np.flatnonzero((distinct >= _MIN_INTERLEAVED_VALUES) & (distinct < seen))
        while pairs.size:
            level = chosen[pairs]
            found, value = self._table(pairs, level, level, interleaved=True), self._values[pairs, level]
            from_repeats[pairs] = (found.value - value) * (found.value - value > _CAUTION * found.chance)
            is_spoilt = from_repeats[pairs] > np.maximum(_MAX_SHARE_FROM_REPEATS * value, 0)
            pairs = pairs[is_spoilt & (level > 0)]
            is_coarser = np.arange(_LEVELS) < chosen[pairs, None]
            chosen[pairs] = np.where(is_coarser, self._merits[pairs], -np.inf).argmax(axis=1)
        return chosen, from_repeats

    def _table(
        self, pairs: Array, level_a: Array | int, level_b: Array | int, interleaved: bool = False
    ) -> _Tabulated:
        a, sizes = self._a.codes[pairs, level_a].astype(np.int32), self._a.sizes[pairs, level_a]
        if interleaved:
            a, sizes = 2 * a + self._a.parities[pairs], 2 * sizes
        b = self._b.codes[pairs, level_b]
        return _tabulate(a, b, sizes, self._b.sizes[pairs, level_b], self._shared[pairs])


def _tabulate(a: Array, b: Array, sizes_a: Array, sizes_b: Array, shared: Array) -> _Tabulated:
    """Estimate the information between the codes a and b in the `shared` rows. Each is (pairs, rows)."""
    from scipy.special import exp1

    # The tables are laid end to end, each after a cell for the rows that are not shared.
    lengths = sizes_a * sizes_b + 1
    starts = np.cumsum(lengths) - lengths
    keys = (a * sizes_b.astype(np.int32)[:, None] + b + 1) * shared + starts[:, None]
    counts = np.bincount(keys.ravel(), minlength=lengths.sum())
    counts[starts] = 0
    cells = np.flatnonzero(counts > 0)
    counts, firsts = counts[cells], np.searchsorted(cells, starts)
    occupied = np.diff(firsts, append=cells.size)

    def total(terms: Array) -> Array:
        return np.add.reduceat(terms, firsts, dtype=float)

    n, terms = total(counts), _count_terms(shared.shape[1].bit_length())
    everything, log_ratios, entropies = terms[n.astype(np.intp)], np.log(counts * n.repeat(occupied)), []
    sides = np.divmod(cells - starts.repeat(occupied) - 1, sizes_b.repeat(occupied))
    for bins, sizes in zip(sides, (sizes_a, sizes_b), strict=True):
        offsets = np.cumsum(sizes) - sizes
        bins += offsets.repeat(occupied)
        margin = np.bincount(bins, counts, sizes.sum())
        entropies.append(everything - np.add.reduceat(terms[margin.astype(np.intp)], offsets))
        log_ratios -= np.log(np.maximum(margin, 1))[bins]
    information = sum(entropies) - (everything - total(terms[counts]))
    spread = total(counts * log_ratios**2) - total(counts * log_ratios) ** 2 / n
    # The correction of small counts has noise of its own, which the spread of the log ratios leaves out.
    singles, doubles = total(counts == 1), total(counts == 2)
    error, chance = np.sqrt(np.maximum(spread, 1) + singles + doubles), np.sqrt(occupied)
    # A row in a cell that expects z rows is given E1(2 z) too much. If sparse cells are alike, the counts of
    # 1 and 2 tell z. If log z is spread evenly, as in tails, the excess is half a nat for each count of 1.
    expected = np.minimum((2 * doubles + 1) / np.maximum(singles, 1), 20)
    bias = singles * np.exp(expected) * exp1(2 * expected)
    cautious = information - np.maximum(bias, singles / 2) - _CAUTION * chance
    return _Tabulated(*np.array([information - bias, error, bias, chance, cautious, *entropies]) / n)


@cache
def _count_terms(bits: int) -> Array:
    """Return Grassberger's n G(n), which stands in for n log n, for the counts of up to so many bits.

    It is n ψ(n) plus a part that alternates in sign. In a large count that part is only noise, which adds up
    over bins of equal counts, so it is faded out.
    """
    from scipy.special import digamma

    n = np.arange(1 << bits)
    steps = np.where((n % 2 == 0) & (n > 0), 2 / np.maximum(n - 1, 1), 0)
    smooth = digamma(np.maximum(n, 1))
    alternating = np.cumsum(steps) - np.euler_gamma - np.log(2) - smooth
    return n * (smooth + alternating * np.exp(-((n / _LAST_ALTERNATING_COUNT) ** 4)))
