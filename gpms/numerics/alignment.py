"""Arrays that start on a cache line. A SIMD vector that straddles two lines takes twice as long to load."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ppl.plugin import Array

_CACHE_LINE = 64  # bytes


def aligned(shape: int | tuple[int, ...], dtype: DTypeLike = float, fill: float | None = None) -> Array:
    """Return a new array that starts on a cache line. It is left empty unless `fill` is given."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    room = np.empty(size + _CACHE_LINE, np.uint8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE
    result = room[start : start + size].view(dtype).reshape(shape)
    if fill is not None:
        result.fill(fill)
    return result
