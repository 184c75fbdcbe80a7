"""One side of a pair as an axis of its table: its levels in the shared rows, their bins, and a basis."""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import allocating
from gpms.log_linear.matrices import total
from ppl.plugin import Array

# A heavy tie takes up at most 1 / this of an axis, which leaves room for the other values.
_CROWDING = 8.0
# Tukey's lambda distribution with this power has the normal's quantiles to within 0.02, up to 3 sd.
_TUKEY_POWER = 0.14


class Axis(NamedTuple):
    """The distinct values of a variable in some rows. A label of two values counts as ordered."""

    level_of_row: Array
    counts: Array  # (levels,)
    edges: Array  # (levels + 1,): from 0 to 1, with more room for the tails than their ranks would give
    is_label: bool


class Binning(NamedTuple):
    """A grouping of an axis's levels."""

    bin_of_level: Array
    counts: Array  # (bins,)
    levels: Array  # (bins,): how many each holds
    places: Array  # (bins,): their middles, from 0 to 1


@allocating
def axis_of(codes: Array, is_nominal: bool) -> Axis:
    """Number the codes that occur, in order."""
    n, top = codes.size, 0
    for code in codes:
        top = max(top, code)
    level_of_code, levels = np.zeros(top + 1, np.int64), 0
    for code in codes:
        levels += level_of_code[code] == 0
        level_of_code[code] += 1
    counts, edges, level, below, before = np.empty(levels), np.zeros(levels + 1), 0, 0, 0.0
    for code in range(top + 1):
        count = level_of_code[code]
        if count:
            below += count
            left, right = math.sqrt(below), math.sqrt(n - below)
            width = left / (left + right) - before
            counts[level], edges[level + 1] = count, edges[level] + width / (1 + _CROWDING * width)
            level_of_code[code], level, before = level, level + 1, before + width
    level_of_row = np.empty(n, np.int64)
    for row in range(n):
        level_of_row[row] = level_of_code[codes[row]]
    for level in range(levels + 1):
        edges[level] /= edges[levels]
    return Axis(level_of_row, counts, edges, is_nominal and levels > 2)


@allocating
def binned(axis: Axis, most: int) -> Binning:
    """Cut an axis into at most so many bins of equal width. A label keeps a bin for each level."""
    levels = axis.counts.size
    starts_bin, previous = np.empty(levels, np.bool_), -1
    for level in range(levels):
        slot = int(most * (axis.edges[level] + axis.edges[level + 1]) / 2)
        starts_bin[level], previous = axis.is_label or levels <= most or slot > previous, slot
    return cut(axis, starts_bin)


@allocating
def cut(axis: Axis, starts_bin: Array) -> Binning:
    """Return the bins that begin at the marked levels, of which the first is one."""
    bin_of_level, size = np.empty(starts_bin.size, np.int64), 0
    for level in range(starts_bin.size):
        size += starts_bin[level]
        bin_of_level[level] = size - 1
    counts, levels, places = np.zeros(size), np.zeros(size), np.zeros(size)
    for level in range(starts_bin.size):
        own, count = bin_of_level[level], axis.counts[level]
        counts[own] += count
        levels[own] += 1
        places[own] += count * (axis.edges[level] + axis.edges[level + 1]) / 2
    for own in range(size):
        places[own] /= counts[own]
    return Binning(bin_of_level, counts, levels, places)


@allocating
def counted(first: Axis, rows: Binning, second: Axis, columns: Binning) -> Array:
    """Return the table of counts in these bins."""
    table = np.zeros((rows.counts.size, columns.counts.size))
    for row in range(first.level_of_row.size):
        i, j = rows.bin_of_level[first.level_of_row[row]], columns.bin_of_level[second.level_of_row[row]]
        table[i, j] += 1
    return table


@allocating
def basis_of(bins: Binning, most: int) -> Array:
    """Return the normal score and then ever faster cosines, orthonormal over the rows: (functions, bins)."""
    size, n = bins.counts.size, total(bins.counts)
    count = min(most, size - 1)
    functions, below, integral = np.empty((count + 1, size)), 0.0, 1.0
    for i in range(size):
        below += bins.counts[i]
        before, integral = integral, (below / n) ** (1 + _TUKEY_POWER) + (1 - below / n) ** (1 + _TUKEY_POWER)
        wave = math.cos(math.pi * bins.places[i])
        previous, present = 1.0, wave
        functions[0, i] = 1.0
        functions[1, i] = (integral - before) * n / bins.counts[i]
        for k in range(2, count + 1):
            previous, present = present, 2 * wave * present - previous
            functions[k, i] = present
    for k in range(1, count + 1):
        for earlier in range(k + 1):
            overlap = 0.0
            for i in range(size):
                overlap += bins.counts[i] * functions[k, i] * functions[earlier, i]
            overlap /= n
            share = overlap if earlier < k else 1 - 1 / math.sqrt(overlap + 1e-20)
            for i in range(size):
                functions[k, i] -= share * functions[earlier, i]
    return functions[1:]
