"""Increasing maps that bring a numerical column near to a standard normal.

Mutual information is unchanged by such a map, but a mixture of Gaussians fits far better after it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ppl.plugin import Array

_LARGEST = 1e300
_FARTHEST = 1e100  # a warped value can be squared and summed
_TAIL_MARGIN = 0.5  # standard deviations beyond the data, at which the tails begin
_SUMMARY_SIZE = 1000
_FEWEST_TO_BEND = 8
# In nats per value, as one Gaussian and as a few. A bend that gains less is not worth distorting clusters.
_LEAST_GAIN, _LEAST_GAIN_AS_CLUSTERS = 0.03, 0.02


class Bend(NamedTuple):
    """u ↦ asinh((u - left) / width) + asinh((u - right) / width).

    With left = right it tames heavy tails, or acts as a logarithm if that point lies beside the data.
    With the data between the two it acts as a logit. Unlike those, it is defined on the whole line.
    """

    left: Array | float
    right: Array | float
    width: Array | float

    def apply(self, u: Array) -> tuple[Array, Array]:
        """The image of u, and the log of the slope there."""
        p, slope_p = self._half(u, self.left)
        q, slope_q = (p, slope_p) if np.array_equal(self.left, self.right) else self._half(u, self.right)
        return p + q, np.log(slope_p + slope_q) - np.log(self.width)

    def _half(self, u: Array, pivot: Array | float) -> tuple[Array, Array]:
        image = np.arcsinh(np.minimum(np.maximum((u - pivot) / self.width, -_LARGEST), _LARGEST))
        return image, 1 / np.cosh(image)

    def invert(self, v: Array) -> Array:
        # sinh p - sinh q = 2 cosh((p + q) / 2) sinh((p - q) / 2), and the left side is a constant.
        half_difference = np.arcsinh((self.right - self.left) / (2 * self.width * np.cosh(v / 2)))
        return self.left + self.width * np.sinh(v / 2 + half_difference)


@dataclass(frozen=True)
class Warp:
    """An increasing map onto the real line, from the real line or (if `positive`) its positive half.

    Between `low` and `high` it takes the logarithm if `positive`, centers and scales, bends, and
    standardizes. Beyond them it goes on linearly in x (in 1/x towards zero), because a Student t pushed
    through an exponential has no mean and gives absurd draws.
    """

    positive: bool
    center: float = 0.0
    scale: float = 1.0
    bend: Bend | None = None
    mean: float = 0.0
    sd: float = 1.0
    low: float = -np.inf
    high: float = np.inf

    def forward(self, x: Array) -> tuple[Array, Array]:
        """Return z and log dz/dx. NaN stays NaN; outside the domain z is very low and the slope is zero."""
        with np.errstate(all="ignore"):
            inside = np.minimum(np.maximum(x, self.low), self.high)
            z, log_slope = self._core(inside)
            if (tail := np.flatnonzero(np.abs(x - inside) > 0)).size:
                beyond = x[tail] - inside[tail]
                if self.positive:
                    stretch = np.where(beyond < 0, self.low / np.maximum(x[tail], 0), 1)
                    beyond = beyond * stretch
                z[tail] += beyond * np.exp(log_slope[tail])
                if self.positive:
                    log_slope[tail] += np.where(stretch < _FARTHEST, 2 * np.log(stretch), -np.inf)
            return np.minimum(np.maximum(z, -_FARTHEST), _FARTHEST), log_slope

    def inverse(self, z: Array) -> Array:
        """Return the x of each z, always finite and in the domain."""
        with np.errstate(all="ignore"):
            x = self._core_inverse(z)
            inside = np.minimum(np.maximum(x, self.low), self.high)
            if (tail := np.flatnonzero(x != inside)).size:
                edge, log_slope = self._core(inside[tail])
                beyond = (z[tail] - edge) * np.exp(-log_slope)
                if self.positive:
                    x[tail] = np.where(beyond < 0, self.low / (1 - beyond / self.low), inside[tail] + beyond)
                else:
                    x[tail] = inside[tail] + beyond
        limits = np.finfo(float)
        return np.minimum(np.maximum(x, limits.tiny if self.positive else limits.min), limits.max)

    def _core(self, x: Array) -> tuple[Array, Array]:
        y = np.log(x) if self.positive else x
        v = (y - self.center) / self.scale
        log_slope = (-y if self.positive else 0 * y) - (np.log(self.scale) + np.log(self.sd))
        if self.bend is not None:
            v, log_bend = self.bend.apply(v)
            log_slope += log_bend
        return (v - self.mean) / self.sd, log_slope

    def _core_inverse(self, z: Array) -> Array:
        v = z * self.sd + self.mean
        y = self.center + self.scale * (v if self.bend is None else self.bend.invert(v))
        return np.exp(y) if self.positive else y


def fit_warp(x: Array, positive: bool) -> Warp:
    """Choose the warp for the values x, which are sorted and have no NaN."""
    if not x.size:
        x = np.ones(1)
    if x.size > _SUMMARY_SIZE:
        x = x[np.linspace(0, x.size - 1, _SUMMARY_SIZE).round().astype(int)]
    y = np.log(x) if positive else x
    center = y[y.size // 2]
    with np.errstate(all="ignore"):
        scale = y[3 * y.size // 4] - y[y.size // 4] or y[-1] - y[0] or abs(center) or 1.0
        scale = min(scale, _LARGEST)
        u = np.clip((y - center) / scale, -_LARGEST, _LARGEST)
        bend = _choose_bend(u)
        v = u if bend is None else bend.apply(u)[0]
        warp = Warp(positive, center, scale, bend, v.mean(), v.std() or 1.0)
        margins = np.array([-_TAIL_MARGIN, _TAIL_MARGIN])
        low, high = warp._core_inverse((v[[0, -1]] - warp.mean) / warp.sd + margins)
    low = max(low, 1 / _LARGEST if positive else -_LARGEST)
    return replace(warp, low=min(low, x[0]), high=max(min(high, _LARGEST), x[-1]))


def _choose_bend(u: Array) -> Bend | None:
    """The bend under which u is likeliest as a Gaussian, unless u is better read as clusters."""
    from gpms.columns.clumps import mixture_score

    overflows = max(-u[0], u[-1]) > _FARTHEST
    if u.size < _FEWEST_TO_BEND or u[0] == u[-1]:
        return Bend(0.0, 0.0, 1.0) if overflows else None
    candidates = _candidates(u)
    v, log_slope = Bend(*candidates[:, :, None]).apply(u)
    price = np.log(u.size) / (2 * u.size)  # of one parameter, per value, by BIC
    log_slopes = log_slope.mean(axis=1) - price * np.where(candidates[0] == candidates[1], 1, 2)
    scores = np.nan_to_num(log_slopes - np.log(v.std(axis=1)), nan=-np.inf, posinf=-np.inf)
    best = scores.argmax()
    if not overflows and (
        scores[best] < _LEAST_GAIN - np.log(u.std())
        or mixture_score(v[best]) + log_slopes[best] < _LEAST_GAIN_AS_CLUSTERS + mixture_score(u)
    ):
        return None
    return Bend(*map(float, candidates[:, best]))


def _candidates(u: Array) -> Array:
    """Bends to try, (3, candidates). None is sharper than the spacing of the data can justify."""

    def ladder(sharpest: float, steps: int) -> Array:
        return 4 * (max(min(sharpest, 1), 1e-12) / 4) ** (np.arange(steps) / (steps - 1))

    below, above = ladder((u[2] - u[0]) / 2, 10), ladder((u[-1] - u[-3]) / 2, 10)
    bends = [(u[0] - gap, u[0] - gap, gap / 2) for gap in below]
    bends += [(u[-1] + gap, u[-1] + gap, gap / 2) for gap in above]
    bends += [(u[0] - a, u[-1] + b, min(a, b) / 2) for a in below[3::2] for b in above[3::2]]
    reach = max(2, u.size // 20)
    for i in (u.size // 4, u.size // 2, 3 * u.size // 4):
        widths = ladder(u[min(i + reach, u.size - 1)] - u[i - reach], 6)
        bends += [(u[i], u[i], width) for width in widths]
    return np.array(bends).T
