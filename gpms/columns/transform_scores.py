"""Scores many candidate transforms of a column at once, by how near to a Gaussian each brings it."""

import math
from typing import Any

import numpy as np

from gpms.compiled import inlined, kernel
from gpms.numerics import simd
from gpms.numerics.simd import WIDTH, load
from ppl.plugin import Array


def score_transforms(u: Array, candidates: Array) -> tuple[Array, Array]:
    """Return the mean log slope at u of each `AsinhTransform`, and the log of the spread of its image.

    `candidates` holds their left, right and width, as (3, candidates).
    """
    padded, found = np.zeros(u.size + WIDTH), np.empty((2, candidates.shape[1]))
    padded[: u.size] = u
    _score(padded, u.size, np.ascontiguousarray(candidates), found)
    return found[0], found[1]


@kernel
def _score(u: Array, n: int, candidates: Array, found: Array) -> None:
    for candidate in range(candidates.shape[1]):
        left, right, width = candidates[0, candidate], candidates[1, candidate], candidates[2, candidate]
        log_slopes = totals = squares = simd.repeat(0.0)
        for i in range(0, n, WIDTH):
            p, slope_p = _asinh((load(u, i) - left) / width)
            q, slope_q = (p, slope_p) if left == right else _asinh((load(u, i) - right) / width)
            image = simd.keep_first(p + q, n - i, 0.0)
            log_slopes += simd.keep_first(simd.log(slope_p + slope_q), n - i, 0.0)
            totals, squares = totals + image, squares + image * image
        found[0, candidate] = simd.total(log_slopes) / n - math.log(width)
        found[1, candidate] = math.log(simd.total(squares) / n - (simd.total(totals) / n) ** 2) / 2


@inlined
def _asinh(t: Any) -> tuple[Any, Any]:
    """Return asinh of a vector, and its slope. Magnitudes are held within 1e300, as in `AsinhTransform`."""
    t = 0.0 - simd.maximum(0.0 - simd.maximum(t, -1e300), -1e300)
    size = simd.maximum(simd.maximum(t, 0.0 - t), 1e-300)
    larger = simd.maximum(size, 1.0)
    ratio = size / larger / larger  # the smaller of |t| and 1, over the larger, so that nothing overflows
    root = larger * simd.sqrt(ratio * ratio + 1.0)
    return simd.log(size + root) * (t / size), 1.0 / root
