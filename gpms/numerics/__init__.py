"""Compiled building blocks that the kernels of any GPM may call: matrices, normals and categorical draws.

A change to any file here compiles all kernels again.
"""

from gpms.numerics.alignment import aligned
from gpms.numerics.bulk_normals import fill_normals, fill_truncated_normals
from gpms.numerics.categorical import accumulate, search
from gpms.numerics.linear_algebra import cholesky, dot_between, factorize, solve
from gpms.numerics.normal import (
    LOG_SQRT_2PI,
    MAX_NODES,
    bivariate_excess,
    excess_rule,
    log_normal_mass,
    normal_cdf,
    normal_quantile_between,
    rectangle_probability,
    truncated_normal,
)

__all__ = [
    "LOG_SQRT_2PI",
    "MAX_NODES",
    "accumulate",
    "aligned",
    "bivariate_excess",
    "cholesky",
    "dot_between",
    "excess_rule",
    "factorize",
    "fill_normals",
    "fill_truncated_normals",
    "log_normal_mass",
    "normal_cdf",
    "normal_quantile_between",
    "rectangle_probability",
    "search",
    "solve",
    "truncated_normal",
]
