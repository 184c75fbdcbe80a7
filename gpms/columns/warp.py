"""Increasing maps that bring a numerical column near to a standard normal.

Mutual information is unchanged by such a map, but a mixture of Gaussians fits far better after it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpms.columns.transform_scores import score_transforms
from gpms.columns.univariate_mixture import mixture_score
from gpms.columns.warp_kernel import MAX_MAGNITUDE, MAX_WARPED, WarpConstants, map_values
from ppl.plugin import Array

# The linear tails begin this many standard deviations beyond the data. A judgment; no tuning is recorded.
_TAIL_MARGIN = 0.5
# A longer column is fitted by this many quantiles, to save time.
_MAX_FIT_VALUES = 1000
# A judgment: the candidates are spaced by the three lowest and three highest values, and need more.
_MIN_TRANSFORM_VALUES = 8
# The gains in nats per value that a transform must bring, under one Gaussian and under a mixture. A needless
# transform skews every cluster, which then takes several Gaussians. Judgments; no tuning is recorded.
_MIN_GAIN_AS_GAUSSIAN, _MIN_GAIN_AS_MIXTURE = 0.03, 0.02


class AsinhTransform(NamedTuple):
    """The increasing map u ↦ asinh((u - left) / width) + asinh((u - right) / width).

    With left = right it tames heavy tails, or acts as a logarithm if that point lies beside the data.
    With the data between the two it acts as a logit. Unlike those, it is defined on the whole line.
    """

    left: float
    right: float
    width: float

    def apply(self, u: Array) -> tuple[Array, Array]:
        """Return the image of u, and the log of the slope there."""
        return Warp(False, transform=self).forward(u)


@dataclass(frozen=True)
class Warp:
    """An increasing map onto the real line, from the real line or (if `positive`) its positive half.

    Between `low` and `high` it takes the logarithm if `positive`, centers and scales, applies
    `transform`, and standardizes. Beyond them it goes on linearly in x (in 1/x towards zero), because a
    Student t pushed through an exponential has no mean and gives absurd draws.
    """

    positive: bool
    center: float = 0.0
    scale: float = 1.0
    transform: AsinhTransform | None = None
    mean: float = 0.0
    sd: float = 1.0
    low: float = -np.inf
    high: float = np.inf

    def forward(self, x: Array) -> tuple[Array, Array]:
        """Return z and log dz/dx. NaN stays NaN; outside the domain z is very low and the slope is zero."""
        return self._map(x, backward=False)

    def inverse(self, z: Array) -> Array:
        """Return the x of each z, always finite and in the domain."""
        return self._map(z, backward=True)[0]

    def _map(self, values: Array, backward: bool) -> tuple[Array, Array]:
        values, log_slopes = np.array(values, float), np.empty(len(values))
        map_values(self._constants, values, log_slopes, backward)
        return values, log_slopes

    @cached_property
    def _constants(self) -> WarpConstants:
        fields = self.positive, self.center, self.scale, self.mean, self.sd, self.low, self.high
        return WarpConstants(*map(float, (*fields, *(self.transform or (0, 0, 0)))))


def fit_warp(x: Array, positive: bool) -> Warp:
    """Choose the warp for the values x, which are sorted and have no NaN."""
    if not x.size:
        x = np.ones(1)
    if x.size > _MAX_FIT_VALUES:
        x = x[np.linspace(0, x.size - 1, _MAX_FIT_VALUES).round().astype(int)]
    y = np.log(x) if positive else x
    center = y[y.size // 2]
    with np.errstate(all="ignore"):
        scale = y[3 * y.size // 4] - y[y.size // 4] or y[-1] - y[0] or abs(center) or 1.0
        scale = min(scale, MAX_MAGNITUDE)
        u = np.clip((y - center) / scale, -MAX_MAGNITUDE, MAX_MAGNITUDE)
        transform = _choose_transform(u)
        v = u if transform is None else transform.apply(u)[0]
        warp = Warp(positive, center, scale, transform, v.mean(), v.std() or 1.0)
        margins = np.array([-_TAIL_MARGIN, _TAIL_MARGIN])
        low, high = warp.inverse((v[[0, -1]] - warp.mean) / warp.sd + margins)
    low = max(low, 1 / MAX_MAGNITUDE if positive else -MAX_MAGNITUDE)
    return replace(warp, low=min(low, x[0]), high=max(min(high, MAX_MAGNITUDE), x[-1]))


def _choose_transform(u: Array) -> AsinhTransform | None:
    """Return the transform under which sorted u is likeliest as a Gaussian, or None if it gains little."""
    overflows = max(-u[0], u[-1]) > MAX_WARPED
    if u.size < _MIN_TRANSFORM_VALUES or u[0] == u[-1]:
        return AsinhTransform(0.0, 0.0, 1.0) if overflows else None
    candidates = _candidate_transforms(u)
    log_slopes, log_spreads = score_transforms(u, candidates)
    penalty = np.log(u.size) / (2 * u.size)  # of one parameter, per value, by BIC
    log_slopes -= penalty * np.where(candidates[0] == candidates[1], 1, 2)
    scores = log_slopes - log_spreads
    best = np.where(np.isfinite(scores), scores, -np.inf).argmax()
    transform = AsinhTransform(*candidates[:, best].tolist())
    if not overflows and (
        not scores[best] >= _MIN_GAIN_AS_GAUSSIAN - np.log(u.std())
        or mixture_score(transform.apply(u)[0]) + log_slopes[best] < _MIN_GAIN_AS_MIXTURE + mixture_score(u)
    ):
        return None
    return transform


def _candidate_transforms(u: Array) -> Array:
    """Return (left, right, width) of the transforms to try, (3, candidates).

    None is sharper than the spacing of the data can justify.
    """

    def geometric_steps(sharpest: float, steps: int) -> list[float]:
        ratio = max(min(float(sharpest), 1.0), 1e-12) / 4
        return [4 * ratio ** (step / (steps - 1)) for step in range(steps)]

    first, last = float(u[0]), float(u[-1])
    below, above = geometric_steps((u[2] - u[0]) / 2, 10), geometric_steps((u[-1] - u[-3]) / 2, 10)
    transforms = [(first - gap, first - gap, gap / 2) for gap in below]
    transforms += [(last + gap, last + gap, gap / 2) for gap in above]
    transforms += [(first - a, last + b, min(a, b) / 2) for a in below[3::2] for b in above[3::2]]
    reach = max(2, u.size // 20)
    for i in (u.size // 4, u.size // 2, 3 * u.size // 4):
        widths = geometric_steps(u[min(i + reach, u.size - 1)] - u[i - reach], 6)
        transforms += [(u.item(i), u.item(i), width) for width in widths]
    return np.array(transforms).T
