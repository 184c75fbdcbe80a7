"""Supports and numerical helpers that the distributions share."""

import functools
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import ParamSpec, TypeAlias

import numpy as np

from ppl.plugin import Array, Support

ParameterSupports: TypeAlias = Mapping[str, Support]

REAL = Support()
POSITIVE = Support(0, open=True)
NON_NEGATIVE = Support(0)
PROBABILITY = Support(0, 1)
COUNT = Support(0, integer=True)

_P = ParamSpec("_P")


@functools.cache
def special() -> ModuleType:
    """Return `scipy.special`, importing it on first use."""
    import scipy.special  # slow to import, and many programs never need it

    return scipy.special


def quiet(method: Callable[_P, Array]) -> Callable[_P, Array]:
    """Let overflow and log 0 reach their limits, which are the right answers here, without a warning."""

    @functools.wraps(method)
    def quietly(*arguments: _P.args, **named: _P.kwargs) -> Array:
        with np.errstate(all="ignore"):
            return method(*arguments, **named)

    return quietly


def nan_as_zero_density(log_density: Array) -> Array:
    """Replace NaN by -inf. Far in a tail, where the density is 0, two terms can overflow and leave NaN."""
    return np.fmax(log_density, -np.inf)
