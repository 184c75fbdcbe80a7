"""Lays variables out as Gaussian coordinates and labelled columns.

A number with point masses is both: a label that says which point mass, if any, and a coordinate that is
empty at the point masses. A count is a coordinate known to lie in an interval.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpms.columns import Encoding, encode
from gpms.columns.warp import Warp, fit_warp
from gpms.full_covariance.gaussian import CensoredRows
from gpms.full_covariance.prior import CategoryLevels
from gpms.full_covariance.warp_selection import choose_warps
from ppl.plugin import Array, Columns, StatType, Variable

# Two points always lie on a line, so with fewer than three values a column's covariances would be arbitrary.
_MIN_REALS = 3
# Coordinates are clipped here, where differences of their squares still have digits left.
_MAX_COORDINATE = 1e6
# The ends of an interval this wide stay distinct in float64 even at _MAX_COORDINATE.
_MIN_INTERVAL_WIDTH = 1e-7


class CensoredColumn(NamedTuple):
    """One variable's encoded values, each array (rows,). See `CensoredRows` for the fields."""

    low: Array
    high: Array
    levels: Array
    log_jacobian: Array


class VariableLayout(NamedTuple):
    """A variable's encoding, and its position among the coordinates and the levels."""

    encoding: Encoding
    coordinate: int | None  # None if it has no real part, or too little of one to relate to the others
    first_level: int  # where its categories, if any, begin among all the levels

    def place(self, x: Array) -> CensoredColumn:
        """Encode the variable's values x, (rows,), as intervals and levels."""
        codes, reals, log_jacobian = self.encoding.split(x)
        levels = np.where(codes < 0, -1, codes + self.first_level)
        if self.encoding.stattype is not StatType.COUNTS:
            reals = np.clip(reals, -_MAX_COORDINATE, _MAX_COORDINATE)
            return CensoredColumn(reals, reals, levels, log_jacobian)
        low, high = np.clip(self.encoding.interval(x), -_MAX_COORDINATE, _MAX_COORDINATE)
        low[x == 0] = -np.inf
        # The ends of a huge count's interval round to one number. Widen it, and make up for that.
        narrow = high - low < _MIN_INTERVAL_WIDTH
        correction = np.where(narrow | np.isinf(log_jacobian), log_jacobian - np.log(_MIN_INTERVAL_WIDTH), 0)
        return CensoredColumn(low, np.where(narrow, low + _MIN_INTERVAL_WIDTH, high), levels, correction)


class FullCovarianceData(NamedTuple):
    """The training data, encoded once and shared by all chains."""

    rows: CensoredRows
    counts: Array  # the coordinates whose cells are intervals
    levels: CategoryLevels


def lay_out(
    variables: Sequence[Variable], data: Columns
) -> tuple[dict[str, VariableLayout], FullCovarianceData]:
    """Encode the data; return each variable's layout by name, and the encoded table."""
    rng = np.random.default_rng(0)  # the layout depends on the data alone
    count = len(data[variables[0].name])
    columns: dict[str, VariableLayout] = {}
    numbers: dict[str, Array] = {}
    warps: list[Warp] = []
    first_level = 0
    for variable in variables:
        x = np.asarray(data[variable.name], float)
        encoding, spread = _encode(variable, x, rng)
        known = x[~np.isnan(spread)]
        coordinate = None
        if encoding.warp is not None and len(known) >= _MIN_REALS and known.min() < known.max():
            coordinate, numbers[variable.name] = len(warps), spread
            warps.append(encoding.warp)
        columns[variable.name] = VariableLayout(encoding, coordinate, first_level)
        first_level += encoding.frequencies.size

    reals, counts = [], []
    for name, warp in zip(
        numbers, choose_warps(warps, _side_by_side(list(numbers.values()), count)), strict=True
    ):
        column = columns[name] = columns[name]._replace(encoding=replace(columns[name].encoding, warp=warp))
        counts.append(column.encoding.stattype is StatType.COUNTS)
        bare = column._replace(encoding=_without_atoms(column.encoding))
        reals.append(bare.place(np.asarray(data[name], float) if counts[-1] else numbers[name]))

    labelled = [name for name, column in columns.items() if column.encoding.frequencies.size]
    shares = [columns[name].encoding.frequencies for name in labelled]
    levels = CategoryLevels(
        np.repeat(np.arange(len(shares)), list(map(len, shares))), np.concatenate([[], *shares])
    )
    labels = [columns[name].place(np.asarray(data[name], float)) for name in labelled]
    return columns, FullCovarianceData(to_rows(reals, labels, count), np.flatnonzero(counts), levels)


def to_rows(reals: Sequence[CensoredColumn], labels: Sequence[CensoredColumn], count: int) -> CensoredRows:
    """Assemble `count` rows from the intervals of `reals` and the levels of `labels`."""
    return CensoredRows(
        _side_by_side([each.low for each in reals], count),
        _side_by_side([each.high for each in reals], count),
        _side_by_side([each.levels for each in labels], count, np.int64),
    )


def _side_by_side(columns: Sequence[Array], rows: int, dtype: type = float) -> Array:
    """Stack columns into a (rows, columns) matrix in the memory layout that the kernels are compiled for."""
    matrix: Array = np.empty((rows, len(columns)), dtype)
    for index, column in enumerate(columns):
        matrix[:, index] = column
    return matrix


def _encode(variable: Variable, x: Array, rng: np.random.Generator) -> tuple[Encoding, Array]:
    """Return the encoding, and the real part in the data's units with its ties spread out."""
    encoding, cells = encode(variable, x)
    if variable.stattype is StatType.COUNTS:
        # Every count has a probability already, and as a point mass it would lose its place in the order.
        spread = x + rng.uniform(-0.5, 0.5, len(x))
        warp = fit_warp(np.sort(spread[~np.isnan(x)]), positive=False)
        return replace(_without_atoms(encoding), warp=warp), spread
    return encoding, cells.reals if encoding.warp is None else encoding.warp.inverse(cells.reals)


def _without_atoms(encoding: Encoding) -> Encoding:
    return replace(encoding, frequencies=np.empty(0), atoms=np.empty(0))
