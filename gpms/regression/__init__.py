"""Bayesian linear regression of one variable on any others.

Start at `gpm.py`. `posterior.py` states the prior and samples the posterior, and `rounding.py` and
`censored.py` handle counts.
"""

from gpms.regression.gpm import LinearRegression

__all__ = ["LinearRegression"]
