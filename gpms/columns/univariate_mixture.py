"""Scores a column under a small univariate Gaussian mixture.

Comparing the scores before and after a warp tells a skewed column, which the warp helps, from a clustered
one, which it would distort.
"""

import math

import numpy as np

from gpms.compiled import inlined, kernel
from gpms.numerics import simd
from gpms.numerics.simd import SINGLES_WIDTH, load_singles, store
from ppl.plugin import Array

# A rough fit is enough to compare two scales. These three values are judgments; no tuning is recorded.
_COMPONENT_COUNTS = (1, 2, 3, 5, 8)
# Five values for each of a component's three parameters.
_MIN_VALUES_PER_COMPONENT = 15
_EM_STEPS = 12


def mixture_score(x: Array) -> float:
    """Return the mean log density of sorted x, (values,), under the best small mixture, up to a constant.

    Each mixture is penalized for its number of components by BIC.
    """
    sd, room = x.std(), x.size + SINGLES_WIDTH
    standard = np.zeros(room, np.float32)
    standard[: x.size] = (x - x.mean()) / sd
    components = max(_COMPONENT_COUNTS)
    work = np.empty((6, components)), np.empty((components + 1, room), np.float32)
    return _best_score(standard, x.size, *work) - math.log(sd)


@kernel
def _best_score(x: Array, n: int, components: Array, shares: Array) -> float:
    best = -math.inf
    for size in _COMPONENT_COUNTS:
        best = max(best, _fit_by_em(x, n, size, components, shares) - (3 * size - 1) * math.log(n) / (2 * n))
        if n < (size + 1) * _MIN_VALUES_PER_COMPONENT:
            break
    return best


@inlined
def _fit_by_em(x: Array, n: int, size: int, components: Array, shares: Array) -> float:
    """Fit `size` components to the first n of sorted x by EM. Return the mean log density plus log √2π.

    EM starts from equal slices of x. The other arrays are scratch space.
    """
    count, total, squares = components[0], components[1], components[2]
    log_height, mean, precision = components[3], components[4], components[5]
    for k in range(size):
        count[k] = total[k] = squares[k] = 0.0
    for i in range(n):
        k = i * size // n
        count[k] += 1
        total[k] += x[i]
        squares[k] += np.float64(x[i]) ** 2
    log_densities, scales = simd.repeat_single(0.0), shares[size]
    for _ in range(_EM_STEPS if size > 1 else 1):
        for k in range(size):
            mean[k] = total[k] / (count[k] + 1e-9)
            # One pseudo-observation keeps a component from collapsing onto a point.
            precision[k] = (count[k] + 1) / (max(squares[k] - total[k] * mean[k], 0.0) + 0.1 / size**2)
            log_height[k] = math.log(count[k] / n * math.sqrt(precision[k]) + 1e-300)
        log_densities = simd.repeat_single(0.0)
        for i in range(0, n, SINGLES_WIDTH):
            top, density = simd.repeat_single(-np.inf), simd.repeat_single(0.0)
            for k in range(size):
                distance = load_singles(x, i) - mean[k]
                score = log_height[k] - distance * distance * (0.5 * precision[k])
                store(shares[k], i, score)
                top = simd.maximum(top, score)
            for k in range(size):
                share = simd.exp(load_singles(shares[k], i) - top)
                store(shares[k], i, share)
                density += share
            store(scales, i, simd.keep_first(1.0 / density, n - i, 0.0))
            log_densities += simd.keep_first(top + simd.log(density), n - i, 0.0)
        for k in range(size):
            weights = firsts = seconds = simd.repeat_single(0.0)
            for i in range(0, n, SINGLES_WIDTH):
                # About the old mean, since single precision would lose a narrow component's spread.
                weight, distance = (
                    load_singles(shares[k], i) * load_singles(scales, i),
                    load_singles(x, i) - mean[k],
                )
                weights, firsts = weights + weight, firsts + weight * distance
                seconds += weight * distance * distance
            count[k], shift = simd.total(weights), simd.total(firsts)
            total[k] = shift + count[k] * mean[k]
            squares[k] = simd.total(seconds) + mean[k] * (shift + total[k])
    return simd.total(log_densities) / n
