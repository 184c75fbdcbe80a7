"""Encodes cells such as <0.5, of which only a bound is known."""

import numpy as np

from ppl.contract import Array

Censored = tuple[tuple[float, float, float], ...]
"""For each bound, the number that stands for it, and the ends of its interval. See `Variable.censored`."""

_NUDGE = 1e-6  # of a limit, to tell the cells that are censored there from those that equal it


def stand_ins(numbers: Array, sides: Array) -> Censored:
    """Choose a number to stand for each bound. `sides` is -1 for a cell below its number, and 1 above it.

    That is the limit itself if no other cell reaches it, and else a number just beyond.
    """
    found = []
    for side in (-1, 1):
        for limit in np.unique(numbers[(sides == side) & np.isfinite(numbers)]).tolist():
            others = numbers[(sides != side) | (numbers != limit)]
            is_outermost = not np.any(side * others >= side * limit)
            value = limit if is_outermost else limit + side * _NUDGE * (abs(limit) or 1)
            found.append((value, -np.inf, limit) if side < 0 else (value, limit, np.inf))
    return tuple(found)


def with_stand_ins(numbers: Array, sides: Array, censored: Censored) -> Array:
    """Return the numbers, with each censored cell's stand-in. A bound that has none is left at its limit."""
    result = numbers.copy()
    for value, low, high in censored:
        result[(sides < 0) & (numbers == high) | (sides > 0) & (numbers == low)] = value
    return result
