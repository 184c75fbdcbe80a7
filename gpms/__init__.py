"""The built-in GPMs, distributions and functions. They register through the same entry point as any plugin.

Each GPM has a package: `crosscat`, `dpmm`, `full_covariance`, `log_linear`, `regression`, `sequential`,
`smooth_regression` and `sparse_factors`. Start at its `gpm.py`. They share `columns` (encodings of single
columns), `mixture` (the sampler of CrossCat and the diagonal DPMM), `numerics` (compiled helpers), `compiled`
(Numba's decorators), `chained_draw` and `validation`. `defaults` says which of them make up the default
generator. Importing this package loads neither Numba nor SciPy.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gpms.crosscat import CrossCat
from gpms.defaults import DEFAULTS
from gpms.distributions import DISTRIBUTIONS
from gpms.dpmm import DPMM
from gpms.functions import FUNCTIONS
from gpms.log_linear import LogLinear
from gpms.regression import LinearRegression
from gpms.sequential import Sequential
from gpms.smooth_regression import SmoothRegression
from gpms.sparse_factors import SparseFactors
from ppl.plugin import GPM, Array, Distribution, hookimpl


@hookimpl
def ppl_gpms() -> Iterable[type[GPM]]:
    """Return the built-in GPM classes."""
    return [CrossCat, DPMM, LinearRegression, LogLinear, Sequential, SmoothRegression, SparseFactors]


@hookimpl
def ppl_distributions() -> Iterable[type[Distribution]]:
    """Return the built-in distribution classes."""
    return DISTRIBUTIONS


@hookimpl
def ppl_functions() -> Mapping[str, Callable[..., Array]]:
    """Return the functions that generator clauses can call, by name."""
    return FUNCTIONS


@hookimpl
def ppl_defaults() -> Mapping[str, Any]:
    """Return the models that are used where a script names none."""
    return DEFAULTS
