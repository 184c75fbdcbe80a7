"""The Monte Carlo estimate of one pair's information, made on its two latent normals.

The map of a margin changes no log ratio, so all that matters is which intervals it turns into one value.
"""

import math

import numpy as np
from numpy.random import Generator

from gpms.columns.margins import LabelMargin, Margin
from gpms.compiled import inlined, kernel
from gpms.numerics import log_normal_mass, rectangle_probability
from ppl.plugin import Array, StatType

_MIN_PROBABILITY = 1e-12  # of a rectangle that was drawn; less than that is rounding


def merged_intervals(margin: Margin) -> Array | None:
    """Return the sorted intervals of its labels or point masses, (intervals, 2), or None if it has others."""
    if isinstance(margin, LabelMargin):
        is_ordered = margin.width == 1 and (margin.low[0, 1:] == margin.high[0, :-1]).all()
        return np.column_stack([margin.low[0], margin.high[0]]) if is_ordered else None
    return None if margin.encoding.stattype is StatType.COUNTS or margin.censored else margin.atom_intervals


def sample_log_ratios(first: Array, second: Array, correlation: float, n: int, rng: Generator) -> Array:
    """Draw n values of log p(a, b) / (p(a) p(b)), for standard normals with these merged intervals."""
    ratios, known = np.empty(n), np.full((len(first) + 1, len(second) + 1), np.nan)
    _fill_log_ratios(first, second, correlation, rng.standard_normal((2, n)), known, ratios)
    return ratios


@kernel
def _fill_log_ratios(
    first: Array, second: Array, correlation: float, noise: Array, known: Array, ratios: Array
) -> None:
    """`known` keeps the log ratio of each two intervals. Its last column and row hold their log masses."""
    spread = math.sqrt(1 - correlation**2)
    for a in range(len(first)):
        known[a, -1] = log_normal_mass(first[a, 0], first[a, 1])
    for b in range(len(second)):
        known[-1, b] = log_normal_mass(second[b, 0], second[b, 1])
    for i in range(ratios.size):
        x, y = noise[0, i], correlation * noise[0, i] + spread * noise[1, i]
        a, b = _interval_of(x, first), _interval_of(y, second)
        if a < 0 and b < 0:
            ratios[i] = (y * y - noise[1, i] ** 2) / 2 - math.log(spread)
        elif a < 0 or b < 0:
            ends, mean = (second[b], correlation * x) if a < 0 else (first[a], correlation * y)
            ratios[i] = log_normal_mass((ends[0] - mean) / spread, (ends[1] - mean) / spread) - known[a, b]
        else:
            if math.isnan(known[a, b]):
                joint = rectangle_probability(
                    first[a, 0], first[a, 1], second[b, 0], second[b, 1], correlation
                )
                known[a, b] = math.log(max(joint, _MIN_PROBABILITY)) - known[a, -1] - known[-1, b]
            ratios[i] = known[a, b]


@inlined
def _interval_of(x: float, intervals: Array) -> int:
    for place in range(len(intervals)):
        if intervals[place, 0] < x <= intervals[place, 1]:
            return place
    return -1
