"""Draws from a categorical distribution given by log weights, inside kernels."""

import math

import numpy as np

from gpms.compiled import helper, inlined
from ppl.plugin import Array


@inlined
def search(cumulative: Array, size: int, uniform: float) -> int:
    """Draw an index by the weights whose running sums are `cumulative[:size]`."""
    chosen = 0
    while chosen < size - 1 and cumulative[chosen] <= uniform * cumulative[size - 1]:
        chosen += 1
    return chosen


@helper
def accumulate(log_weights: Array, size: int) -> float:
    """Overwrite `log_weights[:size]` with the weights' scaled running sums; return the log of their sum."""
    largest = -np.inf
    for index in range(size):
        largest = max(largest, log_weights[index])
    total = 0.0
    for index in range(size):
        total += math.exp(log_weights[index] - largest)
        log_weights[index] = total
    return largest + math.log(total)
