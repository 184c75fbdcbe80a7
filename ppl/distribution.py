"""The contract for the distributions and functions that generator clauses call."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ppl.contract import Array


@dataclass(frozen=True)
class Support:
    """A set of numbers: an interval, or the integers in it. `open` leaves out the ends."""

    low: float = -math.inf
    high: float = math.inf
    integer: bool = False
    open: bool = False

    def contains(self, x: Array) -> Array:
        inside = (x > self.low) & (x < self.high) if self.open else (x >= self.low) & (x <= self.high)
        inside = inside & np.isfinite(x)
        return inside & (x == np.floor(x)) if self.integer else inside

    def __str__(self) -> str:
        kind = "an integer" if self.integer else "a number"
        if self.high < math.inf:
            return f"{kind} {'strictly ' if self.open else ''}between {self.low:g} and {self.high:g}"
        if self.low > -math.inf:
            return f"{kind} above {self.low:g}" if self.open else f"{kind} of {self.low:g} or more"
        return kind


class Distribution(ABC):
    """A family of distributions of one number.

    Methods get the arguments by position, as float64 arrays that broadcast against each other and
    against `x`. Arguments have been checked against `parameters` and `allows`.
    """

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, Support]]
    """The arguments in order, each with the values that it may take."""
    support: ClassVar[Support] = Support()
    """The values that any member of the family can give."""
    labelled: ClassVar[bool] = False
    """If so, it is called as `name('a': 0.2, 'b': 0.8)` and gives the position of a label.

    `parameters` then has one entry, which holds for each of the arguments.
    """

    @abstractmethod
    def simulate(self, n: int, rng: np.random.Generator, /, *arguments: Array) -> Array:
        """Return n independent draws."""

    @abstractmethod
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        """Return the log density or mass at `x`. What it returns outside `support` is ignored."""

    def allows(self, *arguments: Array) -> Array | bool:
        """Optional: whether the arguments fit each other, such as low < high."""
        return True

    def bounds(self, *arguments: Array) -> tuple[Array | float, Array | float]:
        """Optional: the least and greatest value for these arguments, if narrower than `support`."""
        return self.support.low, self.support.high

    def cdf(self, x: Array, /, *arguments: Array) -> Array | None:
        """Optional: P(X ≤ x). With `quantile`, it speeds up the fit of parameters of a latent variable."""
        return None

    def quantile(self, p: Array, /, *arguments: Array) -> Array | None:
        """Optional: the inverse of `cdf`."""
        return None
