"""What is read off a table with no model: samples of its rows, ranks, bins, and counts of pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, StatType, Variable
from ppl.errors import warn
from ppl.inference.model.graph import ROW
from ppl.inference.model.spec import ModelSpec
from ppl.inference.query.integrals import batches, distinct_positions, group_rows

# A number gets the cube root of its count of bins, the usual rate for a histogram, within these limits.
_MIN_BINS, _MAX_BINS = 3, 12
_MAX_LABEL_BINS = 16
EMPTY = _MAX_LABEL_BINS  # the code of an empty cell

# A condition is far out if it passes its column's end by this share of the range, in this share of the rows.
_FAR_OUT = 0.1

_CELLS_AT_ONCE = 1 << 21
_TILE, _TABLE_CELLS_AT_ONCE = 64, 1 << 20
# A matrix product counts every pair of a rectangle, in about this share of the time that one count takes.
_PRODUCT_COST = 0.15
_RADIX = 1 << 12  # single precision holds two digits in this base exactly


def sample_rows(rows: Array | int, count: int) -> Array:
    """Return at most `count` of these rows, in order. The sample is fixed, and follows no period."""
    rows = np.arange(rows) if isinstance(rows, int) else rows
    return (
        rows if rows.size <= count else np.sort(np.random.default_rng(0).choice(rows, count, replace=False))
    )


def holds_any(data: Columns, names: Sequence[str]) -> Array:
    """Mark the rows that have a value of at least one of the variables."""
    return np.logical_or.reduce([~np.isnan(data[name]) for name in names])


def holds_all(data: Columns, names: Sequence[str]) -> Array:
    """Mark the rows that have a value of each of the variables."""
    return np.logical_and.reduce([~np.isnan(data[name]) for name in names])


def warn_of_extrapolation(spec: ModelSpec, data: Columns, given: Columns) -> None:
    """Warn if new rows' conditions lie well beyond the values that the table has."""
    for name in () if ROW in given else given:
        seen = data.get(name, np.empty(0))
        if not spec.variables[name].labels and (seen := seen[~np.isnan(seen)]).size and given[name].size:
            margin = _FAR_OUT * seen.max() - _FAR_OUT * seen.min()
            if np.mean((given[name] < seen.min() - margin) | (given[name] > seen.max() + margin)) >= _FAR_OUT:
                warn(
                    f"The value of {name!r} lies well beyond those in the table, so the answer is an "
                    "extrapolation, and may be far off."
                )
                return


def overlaps(columns: Sequence[Array], first: Array, second: Array) -> Array:
    """Count the rows in which both columns of each pair are present."""
    if not len(first):
        return np.zeros(0, dtype=np.int64)
    present = np.stack([np.packbits(~np.isnan(column)) for column in columns])
    bits_in_byte = np.array([byte.bit_count() for byte in range(256)], dtype=np.uint8)
    step = max(1, _TABLE_CELLS_AT_ONCE // max(1, present.shape[1]))
    batches = (slice(start, start + step) for start in range(0, len(first), step))
    return np.concatenate(
        [bits_in_byte[present[first[b]] & present[second[b]]].sum(axis=1, dtype=np.int64) for b in batches]
    )


def ranks(values: Array, reference: Array | None = None) -> Array:
    """Return the share of `reference`, by default the values, that is below each value. Ties count half."""
    ordered = np.sort(values if reference is None else reference)
    ordered = ordered[: ordered.size - np.count_nonzero(np.isnan(ordered))]
    below, through = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    return np.where(np.isnan(values), np.nan, (below + through) / max(2 * ordered.size, 1))


def orthonormal_functions(column: Array, is_nominal: bool, most: int) -> Array:
    """Return polynomials in a column's ranks, or indicators of its commonest labels, (most, rows).

    They are uncorrelated, of variance 1, and 0 in an empty cell. Those that the column has no room for are 0.
    """
    present = ~np.isnan(column)
    result, values = np.zeros((most, len(column))), column[present]
    distinct, counts = np.unique(values, return_counts=True)
    count = min(most, len(distinct) - 1)
    if count < 1:
        return result
    if is_nominal:
        raw = values[:, None] == distinct[np.argsort(-counts, kind="stable")[:count]]
    else:
        shares = ranks(values)[:, None]
        # The logit stretches the tails again, where most of a linear relation lies.
        raw = np.hstack([np.log(shares / (1 - shares)), (2 * shares - 1) ** np.arange(2, count + 1)])
    result[:count, present] = np.linalg.qr(raw - raw.mean(axis=0))[0].T * np.sqrt(len(values))
    return result


@dataclass(frozen=True)
class Bins:
    """Bins with about equal counts for a number or a grade, or the commonest labels and the rest."""

    size: int
    edges: Array | None = None
    bin_of_label: Array | None = None

    @classmethod
    def of(cls, variable: Variable, column: Array) -> "Bins":
        """Choose the bins of a variable from its column of the table."""
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if variable.stattype is StatType.NOMINAL:
            common = values[np.argsort(-counts, kind="stable")[: _MAX_LABEL_BINS - 1]].astype(np.intp)
            bin_of_label = np.full(len(variable.labels) + 1, common.size, np.uint8)
            bin_of_label[common] = np.arange(common.size)
            return cls(int(bin_of_label[:-1].max(initial=0)) + 1, bin_of_label=bin_of_label)
        wanted = int(np.clip(round(counts.sum() ** (1 / 3)), _MIN_BINS, _MAX_BINS))
        cuts = np.arange(max(values.size - 1, 0))  # cut k lies above values[k]
        if values.size > wanted:
            # A tie that spans a quantile gets the cut on its nearer side.
            centers = (np.cumsum(counts) - counts / 2) / counts.sum()
            cuts = np.unique(
                np.searchsorted(centers, np.arange(1, wanted) / wanted).clip(1, values.size - 1) - 1
            )
        return cls(cuts.size + 1, edges=values[cuts] / 2 + values[cuts + 1] / 2)

    def codes(self, values: Array) -> Array:
        """Return the bin of each value, or EMPTY for NaN."""
        if self.edges is not None:
            codes = np.zeros(values.shape, np.uint8)
            for edge in self.edges:
                codes += values > edge
        else:
            assert self.bin_of_label is not None
            codes = self.bin_of_label.take(np.nan_to_num(values).astype(np.intp), mode="clip")
        codes[np.isnan(values)] = EMPTY
        return codes


class GroupedCounts(NamedTuple):
    """Counts in groups of rows, reduced over the groups. Both arrays are (pairs, bins, bins)."""

    total: Array
    squares: Array


def tiles_of(first: Array, second: Array, sizes: Array, most: int) -> list[tuple[Array, int]]:
    """Divide pairs of variables with `sizes` bins into batches of at most `most`, each with its `size`.

    The costliest come first, so that threads end together.
    """
    # Tables are padded to a common size, so a few variables with many labels get tiles of their own.
    is_large = np.maximum(sizes[first], sizes[second]) > np.quantile(sizes, 0.9)
    tiles = []
    for tile in group_rows(2 * (first // _TILE) + is_large):
        size = int(max(sizes[first[tile]].max(), sizes[second[tile]].max()))
        tiles += [(pairs, size) for pairs in batches(tile, min(most, _TABLE_CELLS_AT_ONCE // size**2))]
    return sorted(tiles, key=lambda tile: -tile[0].size * tile[1] ** 2)


def count_pairs(codes: Array, first: Array, second: Array, size: int) -> GroupedCounts:
    """Tabulate variable first[i] against second[i] in each group of `codes`, (variables, groups, rows).

    The variables have at most `size` bins. A row in which either is EMPTY is not counted.
    """
    rows, row_of = distinct_positions(first)
    columns, column_of = distinct_positions(second)
    if len(first) > max(_PRODUCT_COST * rows.size * columns.size, 8):
        tables = _count_rectangle(codes[rows], codes[columns], size)
        return GroupedCounts(*(x[:size, row_of, :, column_of].astype(float) for x in tables))

    result = GroupedCounts(np.empty((len(first), size, size)), np.empty((len(first), size, size)))
    side, groups = size + 1, codes.shape[1]
    for some in batches(np.arange(len(first)), _CELLS_AT_ONCE // max(codes[0].size, 1)):
        cells = np.minimum(codes[first[some]], size).astype(np.intp) * side + np.minimum(
            codes[second[some]], size
        )
        cells += np.arange(some.size * groups).reshape(-1, groups, 1) * side**2
        counts = np.bincount(cells.ravel(), minlength=some.size * groups * side**2)
        counts = counts.reshape(-1, groups, side, side)[..., :size, :size]
        result.total[some], result.squares[some] = counts.sum(axis=1), (counts * counts).sum(axis=1)
    return result


def _count_rectangle(left: Array, right: Array, size: int) -> GroupedCounts:
    """Tabulate every variable of `left` against every one of `right`: (bins, left, bins, right).

    The indicators of two left bins share one number, as two digits, which halves the matrix product.
    """
    half = (size + 1) // 2
    total, squares, counts = np.zeros((3, 2, half * len(left), size * len(right)), np.float32)
    at_once = min(_CELLS_AT_ONCE // total.shape[2], _RADIX - 1)
    for group in range(left.shape[1]):
        counts[:] = 0
        for some in batches(np.arange(left.shape[2]), at_once):
            rows = slice(some[0], some[-1] + 1)
            low, high = np.split(_indicators(left[:, group, rows], 2 * half), 2)
            both = (low + _RADIX * high) @ _indicators(right[:, group, rows], size).T
            high = np.floor(both / _RADIX)
            counts[1] += high
            counts[0] += both - _RADIX * high
        total += counts
        squares += np.square(counts, out=counts)
    return GroupedCounts(*(x.reshape(2 * half, len(left), size, len(right)) for x in (total, squares)))


def _indicators(codes: Array, size: int) -> Array:
    """Return (size · variables, rows) from codes of shape (variables, rows)."""
    bins = np.arange(size, dtype=np.uint8)[:, None, None]
    return (codes == bins).reshape(-1, codes.shape[1]).astype(np.float32)
