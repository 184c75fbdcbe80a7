"""Distributions of a real number."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gpms.distributions.common import (
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    ParameterSupports,
    nan_as_zero_density,
    quiet,
    special,
)
from ppl.plugin import Array, Distribution, Support

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_TINY, _HUGE = np.finfo(float).tiny, np.finfo(float).max


def _normal_logpdf(x: Array, mean: Array | float, sd: Array) -> Array:
    z = (x - mean) / sd
    return -0.5 * z * z - (np.log(sd) + _LOG_SQRT_2PI)


class Normal(Distribution):
    """The Gaussian distribution, by its mean and standard deviation."""

    name = "normal"
    parameters: ClassVar[ParameterSupports] = {"mean": REAL, "sd": POSITIVE}

    @quiet
    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        mean, sd = arguments
        return mean + sd * rng.standard_normal(n)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        return _normal_logpdf(x, *arguments)

    @quiet
    def cdf(self, x: Array, /, *arguments: Array) -> Array:
        mean, sd = arguments
        return special().ndtr((x - mean) / sd)

    def quantile(self, p: Array, /, *arguments: Array) -> Array:
        mean, sd = arguments
        return mean + sd * special().ndtri(p)


class StudentT(Distribution):
    """Student's t: like the normal, with tails that grow heavier as df falls."""

    name = "student_t"
    parameters: ClassVar[ParameterSupports] = {"df": POSITIVE, "loc": REAL, "scale": POSITIVE}

    @quiet
    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        df, loc, scale = arguments
        return np.clip(loc + scale * rng.standard_t(df, n), -_HUGE, _HUGE)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        df, loc, scale = arguments
        log_width = np.log(scale) + 0.5 * np.log(df)
        # log(1 + z² / df), in a form in which z² cannot overflow.
        log_kernel = np.logaddexp(0, 2 * (np.log(np.abs(x - loc)) - log_width))
        return -0.5 * (df + 1) * log_kernel - (log_width + special().betaln(0.5 * df, 0.5))

    @quiet
    def cdf(self, x: Array, /, *arguments: Array) -> Array:
        df, loc, scale = arguments
        return special().stdtr(df, (x - loc) / scale)

    def quantile(self, p: Array, /, *arguments: Array) -> Array:
        df, loc, scale = arguments
        # stdtrit gets the sign wrong at p = 0.
        return loc + scale * np.copysign(special().stdtrit(df, p), p - 0.5)


class HalfNormal(Distribution):
    """The absolute value of a normal with mean 0. A common prior for a scale."""

    name = "half_normal"
    parameters: ClassVar[ParameterSupports] = {"sd": POSITIVE}
    support = NON_NEGATIVE

    @quiet
    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        (sd,) = arguments
        return sd * np.abs(rng.standard_normal(n))

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        (sd,) = arguments
        return _normal_logpdf(x, 0.0, sd) + math.log(2)

    @quiet
    def cdf(self, x: Array, /, *arguments: Array) -> Array:
        (sd,) = arguments
        return special().erf(np.maximum(x, 0) / (sd * math.sqrt(2)))

    def quantile(self, p: Array, /, *arguments: Array) -> Array:
        (sd,) = arguments
        return sd * math.sqrt(2) * special().erfinv(p)


class LogNormal(Distribution):
    """A positive number whose natural logarithm is normal."""

    name = "lognormal"
    parameters: ClassVar[ParameterSupports] = {"meanlog": REAL, "sdlog": POSITIVE}
    support = POSITIVE

    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        meanlog, sdlog = arguments
        return np.clip(rng.lognormal(meanlog, sdlog, n), _TINY, _HUGE)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        log_x = np.log(x)
        return _normal_logpdf(log_x, *arguments) - log_x

    @quiet
    def cdf(self, x: Array, /, *arguments: Array) -> Array:
        meanlog, sdlog = arguments
        return special().ndtr((np.log(np.maximum(x, 0)) - meanlog) / sdlog)

    @quiet
    def quantile(self, p: Array, /, *arguments: Array) -> Array:
        meanlog, sdlog = arguments
        return np.exp(meanlog + sdlog * special().ndtri(p))


class Exponential(Distribution):
    """The waiting time for an event. Its mean is 1 / rate."""

    name = "exponential"
    parameters: ClassVar[ParameterSupports] = {"rate": POSITIVE}
    support = NON_NEGATIVE

    @quiet
    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        (rate,) = arguments
        return rng.standard_exponential(n) / rate

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        (rate,) = arguments
        return np.log(rate) - rate * x

    @quiet
    def cdf(self, x: Array, /, *arguments: Array) -> Array:
        (rate,) = arguments
        return -np.expm1(-rate * np.maximum(x, 0))

    @quiet
    def quantile(self, p: Array, /, *arguments: Array) -> Array:
        (rate,) = arguments
        return -np.log1p(-p) / rate


class Gamma(Distribution):
    """A positive number with mean shape / rate."""

    name = "gamma"
    parameters: ClassVar[ParameterSupports] = {"shape": POSITIVE, "rate": POSITIVE}
    support = POSITIVE

    @quiet
    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        shape, rate = arguments
        # With a small shape, draws underflow to 0, which is outside the support.
        return np.clip(rng.standard_gamma(shape, n) / rate, _TINY, _HUGE)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        shape, rate = arguments
        constant = shape * np.log(rate) - special().gammaln(shape)
        return nan_as_zero_density((shape - 1) * np.log(x) - rate * x + constant)

    @quiet
    def cdf(self, x: Array, /, *arguments: Array) -> Array:
        shape, rate = arguments
        return special().gammainc(shape, rate * np.maximum(x, 0))

    def quantile(self, p: Array, /, *arguments: Array) -> Array:
        shape, rate = arguments
        return special().gammaincinv(shape, p) / rate


class Beta(Distribution):
    """A share between 0 and 1, with mean a / (a + b)."""

    name = "beta"
    parameters: ClassVar[ParameterSupports] = {"a": POSITIVE, "b": POSITIVE}
    support = Support(0, 1, open=True)

    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        a, b = arguments
        # With a small a or b, draws round to 0 or 1, which are outside the support.
        return np.clip(rng.beta(a, b, n), _TINY, math.nextafter(1, 0))

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        a, b = arguments
        return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special().betaln(a, b)

    def cdf(self, x: Array, /, *arguments: Array) -> Array:
        return special().betainc(*arguments, np.clip(x, 0, 1))

    def quantile(self, p: Array, /, *arguments: Array) -> Array:
        return special().betaincinv(*arguments, p)


class Uniform(Distribution):
    """Any number between low and high, all equally likely."""

    name = "uniform"
    parameters: ClassVar[ParameterSupports] = {"low": REAL, "high": REAL}

    def simulate(self, n: int, rng: Generator, /, *arguments: Array) -> Array:
        return self.quantile(rng.random(n), *arguments)

    @quiet
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        low, high = arguments
        return np.where((x >= low) & (x <= high), -np.log(high - low), -np.inf)

    def allows(self, *arguments: Array) -> Array:
        low, high = arguments
        return low < high

    def bounds(self, *arguments: Array) -> tuple[Array, Array]:
        low, high = arguments
        return low, high

    @quiet
    def cdf(self, x: Array, /, *arguments: Array) -> Array:
        low, high = arguments
        return np.clip((x - low) / (high - low), 0, 1)

    def quantile(self, p: Array, /, *arguments: Array) -> Array:
        low, high = arguments
        return np.clip((1 - p) * low + p * high, low, high)
