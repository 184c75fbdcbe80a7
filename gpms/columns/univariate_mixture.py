"""Scores a column under a small univariate Gaussian mixture.

Comparing the scores before and after a warp tells a skewed column, which the warp helps, from a clustered
one, which it would distort.
"""

import math

import numpy as np

from gpms.compiled import kernel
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
    sd = x.std()
    standard = (x - x.mean()) / sd
    best = -math.inf
    for size in _COMPONENT_COUNTS:
        penalty = (3 * size - 1) * math.log(x.size) / (2 * x.size)
        best = max(best, _fit_by_em(standard, np.zeros((7, size))) - penalty)
        if x.size < (size + 1) * _MIN_VALUES_PER_COMPONENT:
            break
    return best - math.log(sd)


@kernel
def _fit_by_em(x: Array, work: Array) -> float:
    """Fit a mixture to sorted x by EM, and return the mean log density plus log √2π.

    x is (values,), and EM starts from equal slices of it. `work` is zeros, (7, components).
    """
    count, total, squares = work[0], work[1], work[2]
    height, mean, precision, share = work[3], work[4], work[5], work[6]
    n, size = x.size, count.size
    for i in range(n):
        k = i * size // n
        count[k] += 1
        total[k] += x[i]
        squares[k] += x[i] ** 2
    log_density = 0.0
    for _ in range(_EM_STEPS if size > 1 else 1):
        for k in range(size):
            mean[k] = total[k] / (count[k] + 1e-9)
            # One pseudo-observation keeps a component from collapsing onto a point.
            precision[k] = (count[k] + 1) / (squares[k] - total[k] * mean[k] + 0.1 / size**2)
            height[k] = count[k] / n * math.sqrt(precision[k])
            count[k] = total[k] = squares[k] = 0.0
        log_density = 0.0
        for i in range(n):
            density = 1e-300
            for k in range(size):
                share[k] = height[k] * math.exp(-0.5 * precision[k] * (x[i] - mean[k]) ** 2)
                density += share[k]
            log_density += math.log(density)
            for k in range(size):
                weight = share[k] / density
                count[k] += weight
                total[k] += weight * x[i]
                squares[k] += weight * x[i] ** 2
    return log_density / n
