"""How well a few Gaussians describe one column. It keeps a warp from bending clusters out of shape."""

import math

import numpy as np

from gpms.compiled import kernel
from ppl.plugin import Array

_SIZES = (1, 2, 3, 5, 8)
_VALUES_PER_COMPONENT = 15
_STEPS = 12


def mixture_score(x: Array) -> float:
    """The log density per value of the best small mixture for sorted x, less its price by BIC."""
    sd = x.std()
    standard = (x - x.mean()) / sd
    best = -math.inf
    for size in _SIZES:
        price = (3 * size - 1) * math.log(x.size) / (2 * x.size)
        best = max(best, _fit(standard, np.zeros((7, size))) - price)
        if x.size < (size + 1) * _VALUES_PER_COMPONENT:
            break
    return best - math.log(sd)


@kernel
def _fit(x: Array, work: Array) -> float:
    """Run EM from equal slices of sorted x. `work` is zeros, (7, components)."""
    count, total, squares = work[0], work[1], work[2]
    height, mean, precision, share = work[3], work[4], work[5], work[6]
    n, size = x.size, count.size
    for i in range(n):
        k = i * size // n
        count[k] += 1
        total[k] += x[i]
        squares[k] += x[i] ** 2
    log_density = 0.0
    for _ in range(_STEPS if size > 1 else 1):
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
