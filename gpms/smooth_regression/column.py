"""One variable of the table, encoded once: as latent normals for an output, and as a basis for an input."""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from gpms.columns import encode
from gpms.columns.label_tree import grow_tree, label_features
from gpms.columns.margins import Boxes, Margin, NumberMargin, fit_number_margin, ordered_margin, tree_margin
from gpms.smooth_regression.regression import Hinges, Target
from gpms.smooth_regression.terms import BasisRange, RegressionTerm, Tiers, gram_schmidt
from ppl.plugin import Array, StatType, Variable

# All values here are judgments. A warp bends at these normal scores, where enough rows lie beyond them.
KNOT_SCORES = np.array([-2.4, -1.8, -1.2, -0.6, 0.0, 0.6, 1.2, 1.8, 2.4])
MIN_ROWS_BEYOND_KNOT = 4
# A column with no more values than this is taken value by value.
MAX_DISCRETE_VALUES = 12
# The commonest labels have a coefficient each, and the first of those enter products. Any others are left to
# `label_effects.py`.
_MAX_LABELS, _MAX_LEADING_LABELS = 40, 10
# A number's basis: its line, these few curves, and at most this many in all, with some rows for each.
_PLAIN_CURVES, _SMOOTH_CURVES, _MAX_CURVES, _ROWS_PER_CURVE = 3, 7, 32, 6
# The cosines are spaced by Φ(score / this), which gives the middle more of them and the tails some.
_STRETCH = 1.5
_MAX_ORTHOGONALIZED_VALUES = 5000
_OUT_OF_REACH = 30.0  # standard deviations


class Column:
    """A variable and its training values. Each encoding is made when it is first needed."""

    kept_terms: tuple[RegressionTerm, ...] = ()  # in its regression as an output, whatever they gain

    def __init__(self, variable: Variable, values: Array) -> None:
        self.variable, self.name, self.values = variable, variable.name, np.asarray(values, float)
        self.is_seen = ~np.isnan(self.values)
        self._distinct, self._counts = np.unique(self.values[self.is_seen], return_counts=True)
        self._is_nominal = variable.stattype is StatType.NOMINAL
        self.is_discrete = variable.stattype.has_labels or self._distinct.size <= MAX_DISCRETE_VALUES

    @cached_property
    def codes(self) -> Array:
        """The rank of each value among the distinct ones. An empty cell has their number."""
        return np.searchsorted(self._distinct, self.values)

    @property
    def levels(self) -> int:
        """The number of distinct values."""
        return self._distinct.size

    @property
    def has_many_labels(self) -> bool:
        """Whether some labels have no function of their own. The last in the basis is then their number."""
        return self._is_nominal and self.levels > _MAX_LABELS

    @cached_property
    def rows_of_value(self) -> Array:
        """For each row, the number of rows that have its value, or 0 if it is empty."""
        return np.append(self._counts, 0)[self.codes]

    @property
    def margin(self) -> Margin:
        """The map between values and latent normals."""
        return self._encoded[0]

    @property
    def targets(self) -> list[Target]:
        """The training values of each latent normal."""
        return self._encoded[1]

    def encode(self, x: Array) -> tuple[list[Target], Array]:
        """Return the latent normals of the values x, and the log Jacobian, which is -inf if impossible."""
        low, high, log_jacobian = self.margin.encode(x)
        return list(map(Target, low, high)), log_jacobian

    @cached_property
    def outcomes(self) -> int:
        """The number of distinct values that each latent normal tells apart."""
        return 2 if self._is_nominal else self.levels

    @cached_property
    def hinges(self) -> Hinges:
        """The basis of the warp. For a few grades it can move each boundary between them."""
        if self.outcomes <= 2:
            return Hinges(np.empty(0))
        low, high = (end[self.is_seen] for end in self.targets[0])
        if self.levels <= MAX_DISCRETE_VALUES and (low < high).all():
            return Hinges(np.unique(high)[1:-2])
        knots = knots_for(low.size)
        # A knot inside a point mass would bend nothing that is observed, so it moves to the nearer end.
        for start, stop in np.unique([low[low < high], high[low < high]], axis=1).T:
            inside = (start < knots) & (knots < stop)
            knots = np.where(inside, np.where(knots - start < stop - knots, start, stop), knots)
        return Hinges(np.unique(knots[(knots > high.min()) & (knots < low.max())]))

    @cached_property
    def tiers(self) -> Tiers | None:
        """How the basis is divided, or None if the column never varies."""
        size = len(self.training_basis)
        if not size:
            return None
        if self._is_nominal:
            leading = BasisRange(self.name, 0, min(size, _MAX_LEADING_LABELS))
            return Tiers(leading, leading, (BasisRange(self.name, 0, size - self.has_many_labels),), False)
        lines, curves = 1 + len(self._extras(np.empty(0))), self._orthonormal[1].shape[0]
        ends = np.minimum([1 + _PLAIN_CURVES, 1 + _SMOOTH_CURVES, curves], curves).tolist()
        bounds = [(0, 1), (1, ends[0]), *itertools.pairwise(ends)]
        bounds += [(curves + extra, curves + extra + 1) for extra in range(lines - 1)]
        groups = tuple(BasisRange(self.name, *bound) for bound in bounds if bound[0] < bound[1])
        plain, unwarped = BasisRange(self.name, 0, ends[0]), groups[-1] if self._is_warped else None
        return Tiers(groups[0], plain, groups, not self.is_discrete, unwarped)

    @cached_property
    def training_basis(self) -> Array:
        """The basis at the training values, (functions, rows). It is 0 at an empty cell."""
        return self.basis(self.values)

    def basis(self, x: Array) -> Array:
        """Return the basis at the values x, (functions, rows). Each function has mean 0 in the table."""
        if self.levels < 2:
            return np.empty((0, x.size))
        if self._is_nominal:
            common = np.argsort(-self._counts, kind="stable")[: _MAX_LABELS if self.levels > 2 else 1]
            shares = self._counts[common, None] / self._counts.sum()
            functions = 2 * ((x == self._distinct[common, None]) - shares)
            if self.has_many_labels:
                numbers = np.where(np.isin(x, self._distinct), np.searchsorted(self._distinct, x), -1)
                return np.vstack([np.where(np.isnan(x), 0, functions), numbers])
        else:
            center, rotation = self._orthonormal
            functions = np.vstack([rotation @ (self._curves(x) - center), *self._extras(x)])
        return np.where(np.isnan(x), 0, functions)

    @cached_property
    def _encoded(self) -> tuple[Margin, list[Target]]:
        margin: Margin
        if not self.variable.stattype.has_labels:
            margin, boxes = _with_open_ends(*fit_number_margin(self.variable, self.values), self._distinct)
        else:
            frequencies = encode(self.variable, self.values)[0].frequencies
            if self._is_nominal and frequencies.size > 2:
                own = label_features(self.values, frequencies.size)
                margin = tree_margin(grow_tree(self.values, frequencies.size, own), frequencies)
            else:
                margin = ordered_margin(frequencies)
            boxes = margin.encode(self.values)
        return margin, list(map(Target, boxes.low, boxes.high))

    @cached_property
    def _is_warped(self) -> bool:
        if self.is_discrete:
            return False
        assert isinstance(self.margin, NumberMargin)
        warp = self.margin.encoding.warp
        return warp is not None and (warp.transform is not None or warp.positive)

    def _line(self, x: Array) -> Array:
        """Return x on a scale that is near to normal and as plain as can be, held near the data's range."""
        if self.is_discrete:
            return x.clip(self._distinct[0], self._distinct[-1]) / np.abs(self._distinct).max()
        assert isinstance(self.margin, NumberMargin) and self.margin.encoding.warp is not None
        warp = self.margin.encoding.warp
        low, high = warp.forward(self._distinct[[0, -1]])[0]
        return warp.forward(x)[0].clip(low - (high - low) / 2, high + (high - low) / 2)

    def _curves(self, x: Array) -> Array:
        """Return the line, then the square and cosines of the normal score, before orthogonalizing."""
        line, (places, scores) = self._line(x), self._quantiles
        score = np.interp(line, places, scores)
        count = min(max(self._counts.sum() // _ROWS_PER_CURVE, _PLAIN_CURVES), _MAX_CURVES)
        if self.levels <= MAX_DISCRETE_VALUES:
            count, share = self.levels, (np.interp(x, self._distinct, range(self.levels)) + 0.5) / self.levels
        else:
            share = ndtr(score / _STRETCH)
        return np.vstack([line, line**2, np.cos(np.pi * np.arange(1, count)[:, None] * share)])

    def _extras(self, x: Array) -> list[Array]:
        """Return what curves cannot draw: the line of a warped number as it was written, and point masses."""
        if self.is_discrete:
            return []
        assert isinstance(self.margin, NumberMargin) and self.margin.encoding.warp is not None
        encoding, shares = self.margin.encoding, self._counts / self._counts.sum()
        extras = [2 * ((x == atom) - shares[self._distinct == atom]) for atom in encoding.atoms]
        if self._is_warped:
            size = np.abs(self._distinct).max()
            mean = shares @ (self._distinct / size)
            spread = np.sqrt(shares @ (self._distinct / size - mean) ** 2)
            extras.append((x.clip(self._distinct[0], self._distinct[-1]) / size - mean) / spread)
        return extras

    @cached_property
    def _quantiles(self) -> tuple[Array, Array]:
        """Places on the line, and their normal scores. Few enough that the map between them is smooth."""
        ranks = (np.cumsum(self._counts) - self._counts / 2) / self._counts.sum()
        scores, line = ndtri(ranks), self._line(self._distinct)
        grid = np.linspace(scores[0], scores[-1], min(self.levels, 9))
        return np.interp(grid, scores, line), grid

    @cached_property
    def _orthonormal(self) -> tuple[Array, Array]:
        """The center and the rotation that make the curves orthogonal, with the rougher ones smaller."""
        step = -(-self.levels // _MAX_ORTHOGONALIZED_VALUES)
        curves, counts = self._curves(self._distinct[::step]), self._counts[::step]
        center = (curves @ counts / counts.sum())[:, None]
        rotation = gram_schmidt((curves - center) * np.sqrt(counts / counts.sum()))[0]
        return center, rotation / np.sqrt(np.maximum(np.arange(len(rotation)) / 2, 1))[:, None]


def knots_for(rows: int) -> Array:
    """Return the knots of the warp of a standard normal that is seen in this many rows."""
    return KNOT_SCORES[rows * ndtr(-np.abs(KNOT_SCORES)) >= MIN_ROWS_BEYOND_KNOT]


def _with_open_ends(margin: NumberMargin, boxes: Boxes, distinct: Array) -> tuple[NumberMargin, Boxes]:
    """Stretch a point mass at either end of the data far out, so that inputs can make it certain."""
    scores, (low, high, log_jacobian) = margin.scores.copy(), boxes
    for atom, (start, stop) in zip(margin.encoding.atoms, margin.atom_intervals, strict=True):
        if atom == distinct[0]:
            scores[margin.scores <= start] -= _OUT_OF_REACH
            low = np.where(low == start, start - _OUT_OF_REACH, low)
        if atom == distinct[-1]:
            scores[margin.scores >= stop] += _OUT_OF_REACH
            high = np.where(high >= stop, high + _OUT_OF_REACH, high)
    return replace(margin, scores=scores), Boxes(low, high, log_jacobian)
