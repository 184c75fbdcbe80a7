"""The distributions that generator clauses can call.

They are written in plain NumPy, since MCMC calls `logpdf` on small arrays many thousands of times and
`scipy.stats` spends far longer on checking a call than on computing it. They are in `continuous.py`
and `discrete.py`.
"""

from gpms.distributions.continuous import (
    Beta,
    Exponential,
    Gamma,
    HalfNormal,
    LogNormal,
    Normal,
    StudentT,
    Uniform,
)
from gpms.distributions.discrete import Bernoulli, Binomial, Categorical, Poisson
from ppl.plugin import Distribution

DISTRIBUTIONS: tuple[type[Distribution], ...] = (
    Normal,
    StudentT,
    HalfNormal,
    LogNormal,
    Exponential,
    Gamma,
    Beta,
    Uniform,
    Bernoulli,
    Binomial,
    Poisson,
    Categorical,
)
