"""Lays variables out as Gaussian coordinates and labelled columns, each coordinate on two scales.

A warp that suits a column's own distribution can bend an exactly linear relation to another, and a bent
relation is the very thing that a mixture mistakes for conditional dependence. So each warped column also has
a straight scale, and the chain infers which of the two the data follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpms.columns import Encoding, encode
from gpms.columns.warp import Warp
from gpms.full_covariance.prior import Levels
from ppl.plugin import Array, Columns, StatType, Variable

_FEWEST_REALS = 3  # with fewer, a column's covariances would be the prior's inventions
_STRAIGHT_REACH = 1e4  # a straight scale with values beyond this would lose the others to rounding
_FARTHEST = 1e6  # queries stop here, where differences of squares still have digits left
_NARROWEST = 1e-7


@dataclass(frozen=True)
class Column:
    """Where a variable's cells go."""

    encodings: tuple[Encoding, Encoding]  # on the straight scale and on the warped one
    coordinate: int | None  # None if it has no real part, or too little of one to relate to the others
    first_level: int  # where its categories, if any, begin among all the levels


class Table(NamedTuple):
    """The training data, on the straight scale and then on the warped one. See `Rows`."""

    low: Array  # (2, rows, coordinates)
    high: Array  # (2, rows, coordinates)
    log_jacobians: Array  # (2, coordinates), summed over the rows
    flexible: Array  # the coordinates whose two scales differ
    counts: Array  # the coordinates whose cells are intervals
    cell_levels: Array  # (rows, labelled columns)
    levels: Levels


class Placed(NamedTuple):
    """One variable's values in the model's terms, each array (rows,)."""

    low: Array
    high: Array
    codes: Array
    log_jacobian: Array


def place(encoding: Encoding, x: Array) -> Placed:
    codes, reals, log_jacobian = encoding.split(x)
    if encoding.stattype is not StatType.COUNTS:
        reals = np.clip(reals, -_FARTHEST, _FARTHEST)
        return Placed(reals, reals, codes, log_jacobian)
    low, high = np.clip(encoding.interval(x), -_FARTHEST, _FARTHEST)
    low[x == 0] = -np.inf
    # The ends of a huge count's interval round to one number, so widen it and let the slope make up for that.
    narrow = high - low < _NARROWEST
    corrections = np.where(narrow | np.isinf(log_jacobian), log_jacobian - np.log(_NARROWEST), 0)
    return Placed(low, np.where(narrow, low + _NARROWEST, high), codes, corrections)


def lay_out(variables: Sequence[Variable], data: Columns) -> tuple[dict[str, Column], Table]:
    columns: dict[str, Column] = {}
    coordinates: list[list[Placed]] = []
    flexible, counts, cell_levels, shares = [], [], [], []
    first_level = 0
    for variable in variables:
        x = np.asarray(data[variable.name], float)
        encoding, codes, numbers = _encode(variable, x)
        if np.count_nonzero(~np.isnan(numbers)) < _FEWEST_REALS or np.nanmin(x) == np.nanmax(x):
            columns[variable.name] = Column((encoding, encoding), None, first_level)
        else:
            encodings = _straighten(encoding, numbers[~np.isnan(numbers)]), encoding
            columns[variable.name] = Column(encodings, len(coordinates), first_level)
            flexible.append(encodings[0] is not encoding)
            counts.append(variable.stattype is StatType.COUNTS)
            coordinates.append([place(_without_atoms(each), numbers) for each in encodings])
        if encoding.frequencies.size:
            cell_levels.append(np.where(codes < 0, -1, first_level + codes))
            shares.append(encoding.frequencies)
            first_level += encoding.frequencies.size

    placed = np.reshape(coordinates, (len(coordinates), 2, len(Placed._fields), len(x)))
    low, high, _, log_jacobians = np.ascontiguousarray(placed.transpose(2, 1, 3, 0))
    owners = np.repeat(np.arange(len(shares)), [len(each) for each in shares])
    return columns, Table(
        low.copy(),
        high.copy(),
        log_jacobians.sum(axis=1),
        np.flatnonzero(flexible),
        np.flatnonzero(counts),
        side_by_side(cell_levels, len(x), np.int64),
        Levels(owners, np.concatenate([[], *shares])),
    )


def side_by_side(columns: Sequence[Array], rows: int, dtype: type = float) -> Array:
    """A (rows, columns) matrix in the one layout that the kernels are compiled for, even with no columns."""
    matrix: Array = np.empty((rows, len(columns)), dtype)
    for index, column in enumerate(columns):
        matrix[:, index] = column
    return matrix


def _encode(variable: Variable, x: Array) -> tuple[Encoding, Array, Array]:
    """Return the encoding, the categories, and the real part in the data's units with its ties spread."""
    encoding, cells = encode(variable, x)
    if variable.stattype is StatType.COUNTS:
        # Every count has a probability already, and as a point mass it would lose its place in the order.
        return _without_atoms(encoding), cells.codes, x
    return encoding, cells.codes, cells.reals if encoding.warp is None else encoding.warp.inverse(cells.reals)


def _without_atoms(encoding: Encoding) -> Encoding:
    return replace(encoding, frequencies=np.empty(0), atoms=np.empty(0))


def _straighten(encoding: Encoding, numbers: Array) -> Encoding:
    """The encoding that is linear over `numbers` and agrees with the warp in their bulk, if there is one."""
    warp = encoding.warp
    if warp is None or (warp.bend is None and not warp.positive):
        return encoding
    with np.errstate(all="ignore"):
        anchors = np.quantile(numbers, [0.15, 0.85])
        images = warp.forward(anchors)[0]
        scale = (anchors[1] - anchors[0]) / (images[1] - images[0])
        center = anchors[0] - scale * images[0]
        if not (np.abs(numbers - center).max() / scale < _STRAIGHT_REACH and 0 < scale < np.inf):
            return encoding
    if not warp.positive:
        return replace(encoding, warp=Warp(False, center, scale))
    # A positive warp is linear above `high`, and runs to minus infinity at zero below `low`.
    least = numbers.min()
    sd = scale / least
    if not sd < 1e100:
        return encoding
    mean = (center - least) / least
    return replace(encoding, warp=Warp(True, np.log(least), mean=mean, sd=sd, low=least, high=least))
