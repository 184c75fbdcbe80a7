"""The quartimax rotation, which leaves each latent normal with few large loadings.

Unlike varimax, it keeps a factor on which nearly everything loads. It maximizes the sum of the loadings'
fourth powers by turning each pair of factors through its best angle (Neuhaus and Wrigley 1954).
"""

import math

import numpy as np

from gpms.compiled import kernel, vectorized
from gpms.numerics import aligned
from ppl.plugin import Array

_SWEEPS = 3  # over all the pairs of factors
_SINGLES_PER_VECTOR = 16


def quartimax(loadings: Array) -> Array:
    """Return the rotated loadings, (latent normals, factors)."""
    width, count = loadings.shape
    columns = aligned((count, width + -width % _SINGLES_PER_VECTOR), np.float32, 0)
    columns[:, :width] = loadings.T[::-1]
    _rotate(columns)
    return columns[:, :width].T


@kernel
def _rotate(columns: Array) -> None:
    for _ in range(_SWEEPS):
        for first in range(len(columns)):
            for second in range(first + 1, len(columns)):
                _turn(columns[first], columns[second])


@vectorized
def _turn(x: Array, y: Array) -> None:
    """The best angle is a quarter of the argument of Σ (x + iy)⁴."""
    real = imaginary = np.float32(0)
    for j in range(x.size):
        u, v = x[j] * x[j] - y[j] * y[j], np.float32(2) * x[j] * y[j]
        real, imaginary = real + u * u - v * v, imaginary + u * v
    angle = math.atan2(2.0 * imaginary, np.float64(real)) / 4
    cosine, sine = np.float32(math.cos(angle)), np.float32(math.sin(angle))
    for j in range(x.size):
        x[j], y[j] = cosine * x[j] + sine * y[j], cosine * y[j] - sine * x[j]
