"""The built-in models. They register through the same entry point as any plugin."""

from collections.abc import Callable, Iterable, Mapping

from gpms.crosscat import CrossCat
from gpms.distributions import DISTRIBUTIONS
from gpms.dpmm import DPMM
from gpms.functions import FUNCTIONS
from gpms.regression import LinearRegression
from ppl.plugin import GPM, Array, Distribution, hookimpl


@hookimpl
def ppl_gpms() -> Iterable[type[GPM]]:
    return [CrossCat, DPMM, LinearRegression]


@hookimpl
def ppl_distributions() -> Iterable[type[Distribution]]:
    return DISTRIBUTIONS


@hookimpl
def ppl_functions() -> Mapping[str, Callable[..., Array]]:
    return FUNCTIONS
