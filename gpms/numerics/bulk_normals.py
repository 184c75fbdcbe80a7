"""Draws many standard or truncated normals at once, in single precision, by inverting their cdf.

Rejection sampling branches on every draw. These loops do not, so the compiler turns them into SIMD
instructions. A draw is within 0.0001 of the exact quantile of its uniform, which has 23 bits.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy import float32 as single
from numpy.polynomial import Chebyshev, Polynomial
from numpy.random import Generator
from scipy.special import erfcx, ndtri

from gpms.compiled import helper, inlined
from gpms.numerics.normal import truncated_normal
from ppl.plugin import Array

_MANTISSA_BITS = 23
_SQRT_HALF_BITS = 0x3F3504F3
_FARTHEST = 12.0  # no mass beyond this many standard deviations can be told from 0
# An interval that lies wholly beyond this is drawn by rejection. Nearer ones keep s below `_LARGEST_S`.
_FAR_TAIL, _LARGEST_S = 5.0, 6.0


def _fitted(function: Callable[[Array], Array], low: float, high: float, degree: int) -> tuple[single, ...]:
    """Return a polynomial near to `function` between low and high, with its highest power first."""
    polynomial = Chebyshev.interpolate(function, degree, (low, high)).convert(kind=Polynomial)
    return tuple(polynomial.coef[::-1].astype(single))


def _quantile_over_centered(v: Array) -> Array:
    """Return Φ⁻¹(p) / (2p - 1), which is smooth in s = √(4 - log 4p(1 - p)). Here v is s - 4."""
    log_product = 4 - (v + 4) ** 2
    centered = np.sqrt(-np.expm1(log_product))
    return -ndtri(np.exp(log_product) / (2 + 2 * centered)) / centered


_POWER_OF_TWO = _fitted(np.exp2, 0, 1, 5)
_LOG_OVER_STEP = _fitted(lambda step: np.log1p(step) / step, 0.5**0.5 - 1, 2**0.5 - 1, 7)
# Φ(-x) exp(x² / 2) / t, where t = 1 / (1 + x / 4)
_TAIL = _fitted(lambda t: erfcx((4 / t - 4) / 2**0.5) / (2 * t), 1 / (1 + _FARTHEST / 4), 1, 7)
_QUANTILE = _fitted(_quantile_over_centered, -2, _LARGEST_S - 4, 13)


@inlined
def _polynomial(coefficients: tuple[single, ...], x: single) -> single:
    """Run Horner's rule on the odd and the even powers side by side. The degree must be odd."""
    odd, even = coefficients[0], coefficients[1]
    for at in range(2, len(coefficients), 2):
        odd, even = odd * (x * x) + coefficients[at], even * (x * x) + coefficients[at + 1]
    return odd * x + even


@inlined
def _log(x: single) -> single:
    bits = single(x).view(np.int32)
    exponent = np.int32(bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    step = np.int32(bits - (exponent << _MANTISSA_BITS)).view(single) - single(1)
    return single(np.int32(exponent)) * single(math.log(2)) + step * _polynomial(_LOG_OVER_STEP, step)


@inlined
def _tail_mass(x: single) -> single:
    """Return Φ(-|x|)."""
    x = abs(x) if abs(x) < single(_FARTHEST) else single(_FARTHEST)
    t, power = single(1) / (single(1) + single(0.25) * x), x * x * single(-0.5 / math.log(2))
    whole = np.floor(power)
    scale = np.int32((np.int32(whole) + 127) << _MANTISSA_BITS).view(single)
    return scale * _polynomial(_POWER_OF_TWO, power - whole) * t * _polynomial(_TAIL, t)


@inlined
def _quantile(below: single, above: single) -> single:
    """Return the standard normal with these masses on its two sides. Both are given to keep their digits."""
    s = np.sqrt(single(4) - _log(single(4) * below * above))
    return (below - above) * _polynomial(_QUANTILE, s - single(4))


@helper
def _fill_uniforms(result: Array, rng: Generator) -> None:
    """None is 0 or 1. Calls to `rng` are slow, so it only seeds SplitMix64 (Steele, Lea and Flood 2014)."""
    state, pairs = np.uint64(rng.random() * 2.0**53), (result.size + 1) // 2
    for i in range(pairs):
        state += np.uint64(0x9E3779B97F4A7C15)
        bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        result[i] = _uniform(bits)
        result[np.uint64(result.size - pairs + i)] = _uniform(bits >> np.uint64(32))


@inlined
def _uniform(bits: np.uint64) -> single:
    odd = np.int32(bits & np.uint64((2 << _MANTISSA_BITS) - 1)) | 1
    return single(np.int32(odd)) * single(0.5 ** (_MANTISSA_BITS + 1))


@helper
def fill_normals(result: Array, rng: Generator) -> None:
    """Fill a contiguous float32 array of one dimension with standard normals."""
    _fill_uniforms(result, rng)
    for i in range(result.size):
        result[i] = _quantile(result[i], single(1) - result[i])


@helper
def fill_truncated_normals(low: Array, high: Array, result: Array, rng: Generator) -> None:
    """Set `result[i]` to a standard normal between `low[i]` and `high[i]`. All are contiguous float32."""
    _fill_uniforms(result, rng)
    far = False
    for i in range(result.size):
        # Masses keep their digits only near 0, so an interval is mirrored to lie mostly below it.
        mirrored = low[i] + high[i] > 0
        a, b = (-high[i], -low[i]) if mirrored else (low[i], high[i])
        before, tail = _tail_mass(a), _tail_mass(b)
        up_to, after = (single(1) - tail, tail) if b > 0 else (tail, single(1) - tail)
        share, mass = result[i], up_to - before
        x = _quantile(before + share * mass, after + (single(1) - share) * mass)
        x = a if x < a else b if x > b else x
        result[i] = -x if mirrored else x
        far |= b < single(-_FAR_TAIL)
    for i in range(result.size if far else 0):
        if low[i] > _FAR_TAIL or high[i] < -_FAR_TAIL:
            result[i] = truncated_normal(np.float64(low[i]), np.float64(high[i]), rng)
