"""Encodes the cells of a column of any statistical type as a category, a real number, or both."""

import hashlib
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpms.columns.warp import Warp, fit_warp
from ppl.plugin import Array, Error, StatType, Variable

# In a column with at most this many distinct values, such as a rating from 1 to 10, every repeated value is a
# point mass. This and the other thresholds for point masses are judgments; no tuning is recorded.
_MAX_DISCRETE_VALUES = 10
# Fewer equal values than this arise too easily from rounding to count as a point mass.
_MIN_TIES = 4
# Jeffreys's prior for the frequencies of labels.
_LABEL_PSEUDOCOUNT = 0.5
# Keeps a new value possible, but rare, in a column that so far holds only point masses. A judgment.
_REMAINDER_PSEUDOCOUNT = 0.01
# Each member of a default generator encodes the same columns. These limit the memory of remembering them.
_MIN_CHARGED_ROWS, _MAX_REMEMBERED_ROWS, _REMEMBERED_CELLS = 200, 5000, 2_500_000


class EncodedCells(NamedTuple):
    """Encoded values, each array (rows,)."""

    codes: Array  # int32: the category, or -1 if the cell is empty or the column has no categories
    reals: Array  # the warped value, or NaN if the cell is empty, a label or a point mass
    log_jacobian: Array  # what to add to the log density of the above; -inf for an impossible value


@dataclass(frozen=True)
class Encoding:
    """The map between one column's values and its category codes and warped reals.

    A nominal or ordinal column has one category for each label. A numerical column has a warp; if it has
    point masses, it also has a category for each of them and a last one for "some other number".

    A count k stands for the reals that round to it, so its probability is that of `interval`, to which
    the probability of its point mass is added if it has one. Its `log_jacobian` is the log of the
    interval's width, so that density times Jacobian approximates that.
    """

    stattype: StatType
    frequencies: Array  # (categories,): smoothed shares of the categories; empty if there are none
    atoms: Array  # the point masses, sorted
    warp: Warp | None

    def split(self, x: Array) -> EncodedCells:
        """Encode the values x, (rows,), of which any may be NaN."""
        if self.warp is None:
            valid = (x >= 0) & (x < self.frequencies.size) & (x == np.floor(x))
            log_jacobian = np.where(valid | np.isnan(x), 0, -np.inf)
            return EncodedCells(
                np.where(valid, x, -1).astype(np.int32), np.full(x.size, np.nan), log_jacobian
            )
        reals, log_jacobian = self.warp.forward(x)
        if self.stattype is StatType.COUNTS:
            log_jacobian[(x < 0) | (x != np.floor(x))] = -np.inf
        log_jacobian[np.isinf(x)] = -np.inf
        empty = np.isnan(x)
        codes = np.full(x.size, self.frequencies.size - 1, np.int32)
        for code, atom in enumerate(self.atoms):
            at_atom = x == atom
            codes[at_atom], reals[at_atom], log_jacobian[at_atom] = code, np.nan, 0
        codes[empty], log_jacobian[empty] = -1, 0
        return EncodedCells(codes, reals, log_jacobian)

    def join(self, codes: Array | None, reals: Array | None) -> Array:
        """Decode codes and warped reals into values, all (rows,). Pass None for what the column lacks."""
        if self.warp is None or reals is None:
            return np.asarray(codes, float)
        x = self.warp.inverse(reals)
        if self.stattype is StatType.COUNTS:
            x = np.maximum(np.floor(x + 0.5), 0)
        if codes is not None:
            at_atom = codes < self.atoms.size
            x[at_atom] = self.atoms[codes[at_atom]]
        return x

    def interval(self, counts: Array) -> tuple[Array, Array]:
        """Return the lower and upper ends of the warped values that `join` rounds to each count."""
        assert self.warp is not None
        low, high = self.warp.forward(counts - 0.5)[0], self.warp.forward(counts + 0.5)[0]
        return np.where(counts == 0, -np.inf, low), high


remembered_encodings: dict[tuple[object, ...], tuple[Encoding, EncodedCells]] = {}


def encode(variable: Variable, x: Array) -> tuple[Encoding, EncodedCells]:
    """Choose the encoding of a column, and return it with the cells to train on.

    These differ from `Encoding.split(x)` in that tied reals are spread over the resolution of the
    measurement, which keeps every cluster's variance above it. The result depends only on the arguments,
    and may be shared with other callers, so it must not be changed.
    """
    if x.size > _MAX_REMEMBERED_ROWS:
        return _encode(variable, x)
    digest = hashlib.blake2b(np.ascontiguousarray(x, float).data, digest_size=16).digest()
    key = variable.name, variable.stattype, len(variable.labels), repr(variable.censored), digest
    if (found := remembered_encodings.get(key)) is None:
        if len(remembered_encodings) * max(x.size, _MIN_CHARGED_ROWS) > _REMEMBERED_CELLS:
            remembered_encodings.clear()
        found = remembered_encodings[key] = _encode(variable, x)
    return found


def _encode(variable: Variable, x: Array) -> tuple[Encoding, EncodedCells]:
    rows = np.flatnonzero(~np.isnan(x))
    _check_support(variable, x[rows])
    if variable.stattype.has_labels:
        counts = np.bincount(x[rows].astype(int), minlength=max(len(variable.labels), 1))
        smoothed = counts + _LABEL_PSEUDOCOUNT
        encoding = Encoding(variable.stattype, smoothed / smoothed.sum(), np.empty(0), None)
        return encoding, encoding.split(x)

    ordered = np.sort(x[rows])
    is_first = np.concatenate([[True], ordered[1:] != ordered[:-1]])[: rows.size]
    values, counts = ordered[is_first], np.bincount(is_first.cumsum())[1:]
    is_atom = _point_masses(counts)
    for value, _, _ in variable.censored:
        is_atom |= values == value
    spread = _spread_ties(values, counts, variable.stattype)
    other = np.repeat(~is_atom, counts)
    # With hardly any other values, the point masses say where another one might fall.
    basis = spread[other] if np.count_nonzero(~is_atom) > 2 else spread
    warp = fit_warp(np.sort(basis), positive=variable.stattype is StatType.MAGNITUDE)
    shares = (
        np.append(counts[is_atom], other.sum() + _REMAINDER_PSEUDOCOUNT) if is_atom.any() else np.empty(0)
    )
    encoding = Encoding(variable.stattype, shares / shares.sum(), values[is_atom], warp)
    cells = encoding.split(x)
    if values.size < rows.size:
        # Ties are broken at random, and differently in each column, so that spreading them relates nothing.
        rows = np.random.default_rng(zlib.crc32(variable.name.encode(errors="replace"))).permutation(rows)
        rows = rows[np.argsort(x[rows], kind="stable")]
        cells.reals[rows[other]] = warp.forward(spread[other])[0]
    return encoding, cells


def _point_masses(counts: Array) -> Array:
    """Return which sorted distinct values get a probability of their own, given how often each occurs."""
    n = counts.sum()
    if counts.size <= _MAX_DISCRETE_VALUES and n >= _MIN_TIES * counts.size:
        return counts > 1
    # The peak of a rounded bell curve is tied too, but it does not stand out from its neighbors.
    padded = np.concatenate([[n], counts, [n]])
    stands_out = counts > 3 * np.minimum(padded[:-2], padded[2:])
    return (counts >= _MIN_TIES) & (counts > np.where(stands_out, 0.1, 0.25) * n)


def _spread_ties(values: Array, counts: Array, stattype: StatType) -> Array:
    """Repeat each distinct value, its copies evenly spaced over the resolution around it."""
    if values.size == counts.sum():
        return values
    if stattype is StatType.COUNTS:
        resolution = np.ones(values.size)
    elif values.size == 1:
        resolution = np.maximum(np.abs(values), 1) / 100
    else:
        # Rounding to significant digits makes the resolution vary, so take a typical gap nearby.
        gaps = np.diff(values / 2)
        mirrored, tied = np.concatenate([gaps, gaps[::-1]]), (counts > 1).nonzero()[0]
        resolution = np.zeros(values.size)
        resolution[tied] = 2 * np.sort(mirrored.take(tied[:, None] + np.arange(-3, 3), mode="wrap"))[:, 2]
    if stattype is StatType.MAGNITUDE:
        resolution = np.minimum(resolution, values)
    copy = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    offset = (copy + 0.5) / np.repeat(counts, counts) - 0.5
    return np.repeat(values, counts) + offset * np.repeat(resolution, counts)


def _check_support(variable: Variable, x: Array) -> None:
    """Raise an Error that names the first value which the variable's statistical type does not allow."""
    valid: Array | bool
    if variable.stattype is StatType.NUMERICAL:
        valid, demand = True, "finite. Empty that cell"
    elif variable.stattype is StatType.MAGNITUDE:
        valid, demand = x > 0, "positive and finite. Declare it NUMERICAL"
    elif variable.stattype is StatType.COUNTS:
        valid, demand = (x >= 0) & (x == np.floor(x)), "whole numbers from 0 up. Declare it NUMERICAL"
    else:
        valid, demand = (
            (x >= 0) & (x == np.floor(x)) & (x < len(variable.labels)),
            "positions among its labels",
        )
    if (wrong := x[~(valid & np.isfinite(x))]).size:
        raise Error(
            f"The {variable.stattype.name} variable {variable.name!r} holds {wrong[0]:g}, "
            f"but its values must be {demand}."
        )
