"""Maps between the values of one variable and its latent normals.

A value is a box: an interval for each latent normal. Equal ends are a point, and NaN says nothing.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gpms.columns.censoring import redistributed
from gpms.columns.encoding import Encoding, encode
from ppl.plugin import Array, StatType, Variable

_SEGMENT_COUNTS = (2, 4, 8, 16, 32)
# A knot must gain this many nats. The map's own noise blurs close relations, so short columns get few
# segments. Both values were chosen by the densities of hidden cells of Gapminder, College and breast cancer.
_KNOT_PENALTY = 2.0
_MIN_VALUES_PER_SEGMENT = 40
_MAX_SCORED_VALUES = 5000
# Where a column has point masses, its map is tabulated at these scores, so that the masses fit in between.
_SCORE_GRID = np.linspace(-3, 3, 25)
# As in `gpms.columns`: a value between two point masses, or beyond them, stays possible but rare.
_EMPTY_SEGMENT_COUNT = 0.01
# Two warped values or latent normals that are nearer than this have too few correct digits between them.
_MIN_GAP = 1e-9


class Boxes(NamedTuple):
    """Encoded values."""

    low: Array  # (latent normals, rows)
    high: Array  # (latent normals, rows)
    log_jacobian: Array  # (rows,): what to add to the log density of the box; -inf for an impossible value


@dataclass(frozen=True)
class NumberMargin:
    """An increasing map of a number to one latent normal: the column's warp, then straight segments.

    At a point mass the map jumps, so that the value is an interval. A count is the interval that rounds
    to it, and a censored value is all that lies beyond its limit.
    """

    encoding: Encoding
    knots: Array  # warped values, sorted; that of a point mass stands twice
    scores: Array  # the latent normal at each knot, increasing
    censored: tuple[tuple[float, float, float], ...] = ()  # as in `Variable`

    width = 1

    @property
    def continuous(self) -> bool:
        """Whether every value is a point."""
        return (
            self.encoding.stattype is not StatType.COUNTS
            and not self.encoding.atoms.size
            and not self.censored
        )

    @cached_property
    def atom_intervals(self) -> Array:
        """The ends of the interval of each point mass, (point masses, 2)."""
        jumps = np.flatnonzero(np.diff(self.knots) == 0)
        return np.column_stack([self.scores[jumps], self.scores[jumps + 1]])

    def encode(self, x: Array) -> Boxes:
        """Return the boxes of the values x, of which any may be NaN."""
        cells = self.encoding.split(x)
        low, log_slope = self.forward(cells.reals)
        high, log_jacobian = low.copy(), cells.log_jacobian + np.where(np.isnan(low), 0, log_slope)
        for code, ends in enumerate(self.atom_intervals):
            low[cells.codes == code], high[cells.codes == code] = ends
        if self.encoding.stattype is StatType.COUNTS:
            below, above = (self.forward(end)[0] for end in self.encoding.interval(x))
            # A huge count stays a point, whose Jacobian is the width of its interval.
            wide = (above - below > _MIN_GAP) & (log_jacobian > -np.inf)
            low[wide], high[wide] = np.minimum(low, below)[wide], np.maximum(high, above)[wide]
            log_jacobian[wide] = 0.0
        for value, lowest, _ in self.censored:
            own = x == value
            log_jacobian[own] = 0.0
            if lowest == -np.inf:
                low[own] = -np.inf
            else:
                high[own] = np.inf
        low[log_jacobian == -np.inf] = high[log_jacobian == -np.inf] = np.nan
        return Boxes(low[None], high[None], log_jacobian)

    def decode(self, z: Array, rng: np.random.Generator) -> Array:
        """Return the values of the latent normals z, (1, rows)."""
        segment = np.searchsorted(self.scores[1:-1], z[0])
        reals = self.knots[segment] + (z[0] - self.scores[segment]) / self._slopes[segment]
        x = self.encoding.join(None, reals)
        for atom, (low, high) in zip(self.encoding.atoms, self.atom_intervals, strict=True):
            x[(z[0] > low) & (z[0] <= high)] = atom
        return x

    def forward(self, reals: Array) -> tuple[Array, Array]:
        """Return the latent normal of warped values, and the log of the slope there."""
        segment = np.searchsorted(self.knots[1:-1], reals)
        slopes = self._slopes[segment]
        return self.scores[segment] + slopes * (reals - self.knots[segment]), np.log(slopes)

    @cached_property
    def _slopes(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.diff(self.scores) / np.diff(self.knots)


@dataclass(frozen=True)
class LabelMargin:
    """Labels as boxes that tile the space of their latent normals. Several rare labels may share a box."""

    low: Array  # (latent normals, boxes)
    high: Array  # (latent normals, boxes)
    box_of_label: Array  # (labels,)
    shares: Array  # (labels,): each label's share of its box

    continuous = False

    @property
    def width(self) -> int:
        """The number of latent normals."""
        return len(self.low)

    def encode(self, x: Array) -> Boxes:
        """Return the boxes of the labels x, of which any may be NaN."""
        valid = (x >= 0) & (x < self.shares.size) & (x == np.floor(x))
        labels = np.where(valid, x, 0).astype(np.intp)
        low, high = (
            np.where(valid, end[:, self.box_of_label[labels]], np.nan) for end in (self.low, self.high)
        )
        return Boxes(
            low, high, np.where(valid, np.log(self.shares)[labels], np.where(np.isnan(x), 0, -np.inf))
        )

    def decode(self, z: Array, rng: np.random.Generator) -> Array:
        """Return the labels of the latent normals z, (latent normals, rows)."""
        if self.width == 1:
            return self.draw_labels(np.searchsorted(self.high[0], z[0]), rng)
        boxes = np.zeros(z.shape[1], np.intp)
        for box, (low, high) in enumerate(zip(self.low.T, self.high.T, strict=True)):
            path = ~np.isnan(low)
            boxes[((z[path] > low[path, None]) & (z[path] <= high[path, None])).all(axis=0)] = box
        return self.draw_labels(boxes, rng)

    def draw_labels(self, boxes: Array, rng: np.random.Generator) -> Array:
        """Draw a label within each of these boxes."""
        order = np.argsort(self.box_of_label, kind="stable")
        # The shares in each box sum to 1, so box k spans k to k + 1 of their running sum.
        places = np.searchsorted(np.cumsum(self.shares[order])[:-1], boxes + rng.random(len(boxes)))
        return order[places].astype(float)


Margin = NumberMargin | LabelMargin


def ordered_margin(frequencies: Array) -> LabelMargin:
    """Return the margin of labels in their own order: consecutive intervals of one latent normal."""
    edges = np.concatenate([[-np.inf], ndtri(np.cumsum(frequencies)[:-1]), [np.inf]])
    return LabelMargin(
        edges[None, :-1], edges[None, 1:], np.arange(frequencies.size), np.ones(frequencies.size)
    )


def tree_margin(paths: Array, frequencies: Array) -> LabelMargin:
    """Return the margin of labels at the leaves of a binary tree, with one latent normal for each split.

    `paths` is (splits, labels): -1 or 1 for the side that a label takes, and 0 if it does not pass there.
    """
    leaves, box_of_label = np.unique(paths, axis=1, return_inverse=True)
    box_of_label = box_of_label.ravel()
    thresholds = ndtri((paths < 0) @ frequencies / ((paths != 0) @ frequencies))[:, None]
    low = np.select([leaves < 0, leaves > 0], [-np.inf, thresholds], np.nan)
    high = np.select([leaves < 0, leaves > 0], [thresholds, np.inf], np.nan)
    shares = frequencies / np.bincount(box_of_label, frequencies)[box_of_label]
    return LabelMargin(low, high, box_of_label, shares)


def fit_number_margin(variable: Variable, x: Array) -> tuple[NumberMargin, Boxes]:
    """Choose the margin of a numerical column, and return it with the boxes to train on.

    Ties that are not point masses are spread over their resolution, as `gpms.columns.encode` does.
    """
    encoding, cells = encode(*redistributed(variable, x))
    assert encoding.warp is not None
    reals = np.sort(cells.reals[~np.isnan(cells.reals)])
    knots, scores = _normal_scores(reals)
    if encoding.atoms.size:
        atom_counts = np.bincount(cells.codes[cells.codes >= 0])[: encoding.atoms.size]
        atoms = _kept_apart(encoding.warp.forward(encoding.atoms)[0])
        knots, scores = _with_jumps(knots, scores, reals, atoms, atom_counts)
    # The tails keep the warp's own scale, which a few extreme values cannot make too steep.
    left, right = np.maximum(_MIN_GAP * np.abs(knots[[0, -1]]), 1)
    margin = NumberMargin(
        encoding,
        np.concatenate([knots[:1] - left, knots, knots[-1:] + right]),
        np.concatenate([scores[:1] - left, scores, scores[-1:] + right]),
        variable.censored,
    )
    boxes = margin.encode(x)
    points = boxes.low[0] == boxes.high[0]
    boxes.low[0, points] = boxes.high[0, points] = margin.forward(cells.reals[points])[0]
    return margin, boxes


def _normal_scores(reals: Array) -> tuple[Array, Array]:
    """Return the knots and scores of a map through as many quantiles of sorted `reals` as are worth it.

    The identity is a candidate too: on a normal column, ranks would only add their own noise.
    """
    n = reals.size
    sample = reals[:: -(-n // _MAX_SCORED_VALUES) or 1]
    best, best_score = (np.array([-1.0, 1.0]),) * 2, -0.5 * sample @ sample
    for segments in _SEGMENT_COUNTS:
        if n < segments * _MIN_VALUES_PER_SEGMENT:
            break
        scores = np.linspace(-1, 1, segments + 1) * -ndtri(0.5 / n)
        # Each inner knot needs a few values beyond it.
        kept = np.abs(scores) < -ndtri(3 / n)
        kept[[0, -1]] = True
        scores = scores[kept]
        knots = np.interp(ndtr(scores) * n - 0.5, np.arange(n), reals)
        if not (np.diff(knots) > 0).all():
            continue
        z, slopes = np.interp(sample, knots, scores), np.diff(scores) / np.diff(knots)
        score = (
            np.log(slopes)[np.searchsorted(knots[1:-1], sample)].sum()
            - 0.5 * z @ z
            - _KNOT_PENALTY * knots.size
        )
        if score > best_score:
            best, best_score = (knots, scores), score
    return best


def _kept_apart(atoms: Array) -> Array:
    """Separate the sorted point masses that the warp has rounded to one value, such as 0.3 and 0.1 + 0.2."""
    for place in range(1, atoms.size):
        atoms[place] = max(atoms[place], atoms[place - 1] + _MIN_GAP * max(abs(atoms[place - 1]), 1))
    return atoms


def _with_jumps(
    knots: Array, scores: Array, reals: Array, atoms: Array, atom_counts: Array
) -> tuple[Array, Array]:
    """Make room for the point masses at the warped values `atoms`, in the map of the other values `reals`."""
    wide_knots, wide_scores = (
        np.r_[knots[0] - 40, knots, knots[-1] + 40],
        np.r_[scores[0] - 40, scores, scores[-1] + 40],
    )
    grid = np.union1d(np.interp(_SCORE_GRID, wide_scores, wide_knots), atoms)
    # The mass before each knot and after the last, scaled to the count of values between two point masses.
    masses = np.maximum(np.diff(ndtr(np.interp(grid, wide_knots, wide_scores)), prepend=0, append=1), 1e-4)
    stretch = np.searchsorted(atoms, np.r_[grid, np.inf])
    counts = np.bincount(np.searchsorted(atoms, reals), minlength=atoms.size + 1) + _EMPTY_SEGMENT_COUNT
    masses *= (counts / np.bincount(stretch, masses))[stretch]
    places = np.searchsorted(grid, atoms)
    masses = np.insert(masses, places + 1, atom_counts)
    return np.insert(grid, places, atoms), ndtri(np.cumsum(masses)[:-1] / masses.sum())


def expected_normals(boxes: Boxes) -> Array:
    """Return the mean of a standard normal within each interval of the boxes, or NaN where there is none."""
    low, high = boxes.low, boxes.high
    with np.errstate(all="ignore"):
        means = (
            (np.exp(-0.5 * low**2) - np.exp(-0.5 * high**2)) / np.sqrt(2 * np.pi) / (ndtr(high) - ndtr(low))
        )
        return np.where(
            (high - low > 1e-6) & np.isfinite(means), means, np.where(np.isfinite(low), low, high)
        )
