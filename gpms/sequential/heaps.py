"""A number's latent normal, with room for the values at which it is heaped, as prices are at round amounts.

A tied value gets a cell as wide as the column's resolution. Its probability is that of a Pitman-Yor process
around the smooth margin, so a column whose ties come from rounding alone keeps that margin.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from gpms.smooth_regression.column import Column
from gpms.smooth_regression.regression import Target
from ppl.plugin import Array, StatType

# All values here are judgments. The smooth margin counts as this many times the rows, and heaps must gain
# so many nats over having none.
_CONCENTRATIONS, _MIN_GAIN = 2.0 ** np.arange(-6, 4)[:, None], 5.0
_GRID = np.linspace(-4, 4, 17)
_MAX_CELLS_IN_GAP = 2000
_MIN_CELL = 1e-8  # on the latent normal; a narrower one has too few correct digits


@dataclass(frozen=True)
class HeapedMargin:
    """An increasing map from a number or a grade to a latent normal."""

    column: Column
    values: Array  # the heaps, sorted
    width: float  # of each one's cell, or 0 for counts, which have cells already
    cells: Array  # (2, heaps): their ends on the column's own latent normal
    knots: Array  # (2, knots): that latent normal, and this one
    optimism: Array  # (heaps,): by how much a row's own value raises the log probability of its cell

    @classmethod
    def of(cls, column: Column) -> "HeapedMargin":
        """Find the heaps of a column, if it has any."""
        plain = cls(column, np.empty(0), 0.0, np.empty((2, 0)), np.array([_GRID, _GRID]), np.empty(0))
        values, counts = np.unique(column.values[column.is_seen], return_counts=True)
        if column.variable.stattype.has_labels or values.size < 2 or counts.max() < 3:
            return plain
        width, [own] = 0.0, column.encode(values)[0]
        cells, is_free = np.array(own), np.isfinite(own.high - own.low)
        if column.variable.stattype is not StatType.COUNTS:
            gaps = np.diff(values)
            width = _common_divisor(gaps[gaps > 1e-9 * np.abs(values[1:])] if gaps.size > 1 else gaps)
            width = min(width, values[0]) if column.variable.stattype is StatType.MAGNITUDE else width
            cells = np.array([column.encode(values + side * width / 2)[0][0].low for side in (-1, 1)])
            is_free = (own.low == own.high) & (np.append(np.inf, gaps) > 0.99 * width)
        is_heap = (
            is_free
            & (counts > 1)
            & (cells[1] - cells[0] > _MIN_CELL)
            & (np.abs(cells) < _GRID[-1]).all(axis=0)
        )
        n, extra, cells = counts.sum(), counts[is_heap] - 1, cells[:, is_heap]
        # The point masses keep their shares, and the other values divide the rest.
        fixed = np.array(own)[:, ~is_free & (own.low < own.high)]
        share, rows = 1 - np.diff(ndtr(fixed), axis=0).sum(), counts[is_free | (own.low == own.high)].sum()
        smooth = _CONCENTRATIONS * n * np.diff(ndtr(cells), axis=0)
        factors = _CONCENTRATIONS * n * share / (_CONCENTRATIONS * n * share + extra.sum() - 1 + 1e-9)
        gains = np.log1p((extra - 1) / smooth) @ (extra + 1) + rows * np.log(np.abs(factors[:, 0]))
        if not is_heap.any() or gains.max() < _MIN_GAIN:
            return plain
        total, smooth = _CONCENTRATIONS[gains.argmax(), 0] * n, smooth[gains.argmax()]
        edges = np.concatenate([_GRID, cells.ravel(), fixed[np.abs(fixed) < _GRID[-1]]])
        edges = np.unique(edges.round(10))
        masses, middles = (
            np.diff(ndtr(edges), prepend=0, append=1),
            np.r_[-5, (edges[1:] + edges[:-1]) / 2, 5],
        )
        place, is_inside = _cell_of(middles, cells)
        raised = (
            masses * np.where(is_inside, 1 + (extra / smooth)[place], 1) / (1 + extra.sum() / total / share)
        )
        masses = np.where(_cell_of(middles, fixed)[1], masses, raised)
        knots = np.array([edges, ndtri(np.cumsum(masses)[:-1] / masses.sum())])
        return cls(column, values[is_heap], width, cells, knots, -np.log1p(-1 / (smooth + extra)))

    def training_target(self) -> Target:
        """Return the latent normal of the column's own values."""
        return self._mapped(self.column.values, self.column.targets[0], np.zeros(self.column.values.size))[0]

    def encode(self, x: Array) -> tuple[Target, Array]:
        """Return the latent normal of the values x, and the log Jacobian, which is -inf if impossible."""
        [target], log_jacobian = self.column.encode(x)
        return self._mapped(x, target, log_jacobian)

    def decode(self, latent: Array, rng: np.random.Generator) -> Array:
        """Return the values of the latent normal. Within a heap's cell they are spread evenly."""
        own = _through(latent, *self.knots[::-1])[0]
        x = self.column.margin.decode(own[None], rng)
        if not self.width:
            return x
        place, is_inside = _cell_of(own, self.cells)
        return np.where(is_inside, self.values[place] + self.width * (rng.random(x.size) - 0.5), x)

    def own_part(self, x: Array) -> Array:
        """Return by how much a row of the table with each value raises the log density there."""
        place, is_inside = _cell_of(x, np.array([self.values, self.values]))
        return np.where(is_inside, self.optimism[place], 0) if self.values.size else np.zeros(x.size)

    def _mapped(self, x: Array, target: Target, log_jacobian: Array) -> tuple[Target, Array]:
        if self.width:
            place, is_inside = _cell_of(x, self.values + np.array([[-0.5], [0.5]]) * self.width)
            target = Target(*np.where(is_inside, self.cells[:, place], target))
            log_jacobian = np.where(is_inside, -np.log(self.width), log_jacobian)
        (low, slopes), (high, _) = (_through(end, *self.knots) for end in target)
        return Target(low, high), log_jacobian + np.where(target.low == target.high, np.log(slopes), 0)


def _common_divisor(gaps: Array) -> float:
    """Return the greatest number of which all gaps are multiples, by Euclid's method, or the least gap."""
    divisor = least = gaps.min(initial=1e300)
    while divisor > least / _MAX_CELLS_IN_GAP:
        rests = np.abs(gaps - divisor * np.round(gaps / divisor))
        if not (rests := rests[rests > divisor / _MAX_CELLS_IN_GAP]).size:
            return divisor
        divisor = rests.min()
    return least


def _cell_of(x: Array, cells: Array) -> tuple[Array, Array]:
    """Return the last of some sorted cells that starts at or before each value, and whether it holds that."""
    place = np.searchsorted(cells[0], x, "right") - 1
    return place, x <= np.append(cells[1], np.nan)[place]


def _through(x: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Map x along straight lines between knots, and with a slope of 1 beyond them. Also return the slopes."""
    piece = np.searchsorted(start, x)
    slopes, knot = np.r_[1, np.diff(end) / np.diff(start), 1][piece], np.maximum(piece - 1, 0)
    return end[knot] + slopes * (x - start[knot]), slopes
