"""Distributions of a count or a label."""

from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gpms.distributions.common import (
    COUNT,
    NON_NEGATIVE,
    PROBABILITY,
    ParameterSupports,
    nan_as_zero_density,
    quiet,
    special,
)
from ppl.plugin import Array, Distribution, Support

_MAX_COUNT = 1e15  # float64 holds every integer up to here, with room to spare
# The largest rounding error of a probability that is written with three decimals.
_ROUNDING = 5e-4


class Bernoulli(Distribution):
    """1 with probability p, otherwise 0."""

    name = "bernoulli"
    parameters: ClassVar[ParameterSupports] = {"p": PROBABILITY}
    support = Support(0, 1, integer=True)

    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        (p,) = arguments
        return (rng.random(n) < p).astype(float)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        (p,) = arguments
        return np.where(x == 1, np.log(p), np.log1p(-p))


class Binomial(Distribution):
    """The number of successes in n trials, each with probability p."""

    name = "binomial"
    parameters: ClassVar[ParameterSupports] = {"n": Support(0, _MAX_COUNT, integer=True), "p": PROBABILITY}
    support = COUNT

    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        trials, p = arguments
        return rng.binomial(np.asarray(trials, dtype=np.int64), p, n).astype(float)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        trials, p = arguments
        failures = trials - x
        log_choose = -np.log1p(trials) - special().betaln(x + 1, failures + 1)
        log_mass = log_choose + special().xlogy(x, p) + special().xlog1py(failures, -p)
        return np.where(failures >= 0, log_mass, -np.inf)

    def bounds(self, *arguments: Array) -> tuple[float, Array]:
        trials, _ = arguments
        return 0.0, trials


class Poisson(Distribution):
    """A count of independent events, with mean rate."""

    name = "poisson"
    parameters: ClassVar[ParameterSupports] = {"rate": NON_NEGATIVE}
    support = COUNT

    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        (rate,) = arguments
        counts = rng.poisson(np.minimum(rate, _MAX_COUNT), n).astype(float)
        # NumPy refuses huge rates. At those the distribution is normal, so a rescaled draw serves.
        rescaled = np.round(rate + (counts - _MAX_COUNT) * np.sqrt(rate / _MAX_COUNT))
        return np.where(rate > _MAX_COUNT, rescaled, counts)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        (rate,) = arguments
        return nan_as_zero_density(special().xlogy(x, rate) - rate - special().gammaln(x + 1))


class Categorical(Distribution):
    """One of the labels, with probabilities that sum to 1."""

    name = "categorical"
    parameters: ClassVar[ParameterSupports] = {"probability": PROBABILITY}
    support = COUNT
    labelled = True

    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        cumulative = np.cumsum([np.broadcast_to(p, n) for p in arguments], axis=0)
        return (rng.random(n) * cumulative[-1] >= cumulative[:-1]).sum(axis=0).astype(float)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        chosen = sum(p * (x == position) for position, p in enumerate(arguments))
        return np.log(chosen / sum(arguments))

    def allows(self, *arguments: Array) -> Array:
        return np.abs(sum(arguments) - 1) <= _ROUNDING * len(arguments)

    def bounds(self, *arguments: Array) -> tuple[float, float]:
        return 0.0, len(arguments) - 1.0
