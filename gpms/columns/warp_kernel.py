"""The arithmetic of a `Warp`, compiled, since queries send many short columns through it."""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import helper, inlined, kernel
from ppl.plugin import Array

MAX_MAGNITUDE = 1e300  # leaves room below the largest float64, about 1.8e308
MAX_WARPED = 1e100  # a warped value can be squared and summed without overflow
_LARGEST, _SMALLEST = float(np.finfo(float).max), float(np.finfo(float).tiny)


class WarpConstants(NamedTuple):
    """The fields of a `Warp`, and then those of its `AsinhTransform`. A width of 0 stands for none."""

    positive: float
    center: float
    scale: float
    mean: float
    sd: float
    low: float
    high: float
    left: float
    right: float
    width: float


@kernel
def map_values(warp: WarpConstants, values: Array, log_slopes: Array, backward: bool) -> None:
    """Replace the values by their images, and set the log slopes. If `backward`, only undo the map."""
    log_stretch = -math.log(warp.scale) - math.log(warp.sd) - (math.log(warp.width) if warp.width else 0.0)
    for i in range(values.size):
        if values[i] != values[i]:
            log_slopes[i] = np.nan
        elif backward:
            values[i] = _inverse(warp, log_stretch, values[i])
        else:
            values[i], log_slopes[i] = _forward(warp, log_stretch, values[i])


@inlined
def _forward(warp: WarpConstants, log_stretch: float, x: float) -> tuple[float, float]:
    inside = min(max(x, warp.low), warp.high)
    z, log_slope = _between_tails(warp, log_stretch, inside)
    if x != inside:
        stretch = warp.low / max(0.0, x) if warp.positive and x < inside else 1.0
        z += (x - inside) * stretch * math.exp(log_slope)
        log_slope += 2 * math.log(stretch) if stretch < MAX_WARPED else -np.inf
    return min(max(z, -MAX_WARPED), MAX_WARPED), log_slope


@inlined
def _inverse(warp: WarpConstants, log_stretch: float, z: float) -> float:
    v = z * warp.sd + warp.mean
    if warp.width:
        v /= 2
        if warp.left != warp.right:
            # sinh p - sinh q = 2 cosh((p + q) / 2) sinh((p - q) / 2), and the left side is a constant.
            v += math.asinh((warp.right - warp.left) / (2 * warp.width * math.cosh(v)))
        v = warp.left + warp.width * math.sinh(v)
    x = warp.center + warp.scale * v
    x = math.exp(x) if warp.positive else x
    if not warp.low <= x <= warp.high:
        inside = min(max(x, warp.low), warp.high)
        edge, log_slope = _between_tails(warp, log_stretch, inside)
        beyond = (z - edge) * math.exp(-log_slope)
        x = warp.low / (1 - beyond / warp.low) if warp.positive and beyond < 0 else inside + beyond
    return min(max(x, _SMALLEST if warp.positive else -_LARGEST), _LARGEST)


@helper
def _between_tails(warp: WarpConstants, log_stretch: float, x: float) -> tuple[float, float]:
    y = math.log(x) if warp.positive else x
    v, log_slope = (y - warp.center) / warp.scale, log_stretch - (y if warp.positive else 0.0)
    if warp.width:
        p, slope_p = _asinh((v - warp.left) / warp.width)
        q, slope_q = (p, slope_p) if warp.left == warp.right else _asinh((v - warp.right) / warp.width)
        v, log_slope = p + q, log_slope + math.log(slope_p + slope_q)
    return (v - warp.mean) / warp.sd, log_slope


@inlined
def _asinh(t: float) -> tuple[float, float]:
    t = min(max(t, -MAX_MAGNITUDE), MAX_MAGNITUDE)
    return math.asinh(t), 1 / (math.sqrt(1 + t * t) if abs(t) < MAX_WARPED else abs(t))
