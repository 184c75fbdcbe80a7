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
from gpms.full_covariance.gaussian import Rows
from gpms.full_covariance.prior import Levels
from gpms.full_covariance.scales import choose_warps
from ppl.plugin import Array, Columns, StatType, Variable

_FEWEST_REALS = 3  # with fewer, a column's covariances would be the prior's inventions
_FARTHEST = 1e6  # queries stop here, where differences of squares still have digits left
_NARROWEST = 1e-7


class Placed(NamedTuple):
    """One variable's values in the model's terms, each array (rows,). See `Rows`."""

    low: Array
    high: Array
    levels: Array
    log_jacobian: Array


class Column(NamedTuple):
    """Where a variable's cells go."""

    encoding: Encoding
    coordinate: int | None  # None if it has no real part, or too little of one to relate to the others
    first_level: int  # where its categories, if any, begin among all the levels

    def place(self, x: Array) -> Placed:
        codes, reals, log_jacobian = self.encoding.split(x)
        levels = np.where(codes < 0, -1, codes + self.first_level)
        if self.encoding.stattype is not StatType.COUNTS:
            reals = np.clip(reals, -_FARTHEST, _FARTHEST)
            return Placed(reals, reals, levels, log_jacobian)
        low, high = np.clip(self.encoding.interval(x), -_FARTHEST, _FARTHEST)
        low[x == 0] = -np.inf
        # The ends of a huge count's interval round to one number. Widen it, and make up for that.
        narrow = high - low < _NARROWEST
        correction = np.where(narrow | np.isinf(log_jacobian), log_jacobian - np.log(_NARROWEST), 0)
        return Placed(low, np.where(narrow, low + _NARROWEST, high), levels, correction)


class Table(NamedTuple):
    """The training data."""

    rows: Rows
    counts: Array  # the coordinates whose cells are intervals
    levels: Levels


def lay_out(variables: Sequence[Variable], data: Columns) -> tuple[dict[str, Column], Table]:
    rng = np.random.default_rng(0)  # the layout depends on the data alone
    count = len(data[variables[0].name])
    columns: dict[str, Column] = {}
    numbers: dict[str, Array] = {}
    warps: list[Warp] = []
    first_level = 0
    for variable in variables:
        x = np.asarray(data[variable.name], float)
        encoding, spread = _encode(variable, x, rng)
        known = x[~np.isnan(spread)]
        coordinate = None
        if encoding.warp is not None and len(known) >= _FEWEST_REALS and known.min() < known.max():
            coordinate, numbers[variable.name] = len(warps), spread
            warps.append(encoding.warp)
        columns[variable.name] = Column(encoding, coordinate, first_level)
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
    levels = Levels(np.repeat(np.arange(len(shares)), list(map(len, shares))), np.concatenate([[], *shares]))
    labels = [columns[name].place(np.asarray(data[name], float)) for name in labelled]
    return columns, Table(to_rows(reals, labels, count), np.flatnonzero(counts), levels)


def to_rows(reals: Sequence[Placed], labels: Sequence[Placed], count: int) -> Rows:
    return Rows(
        _side_by_side([each.low for each in reals], count),
        _side_by_side([each.high for each in reals], count),
        _side_by_side([each.levels for each in labels], count, np.int64),
    )


def _side_by_side(columns: Sequence[Array], rows: int, dtype: type = float) -> Array:
    """A (rows, columns) matrix in the one layout that the kernels are compiled for, even with no columns."""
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
