"""The Dirichlet process mixture model (DPMM), in which one clustering of the rows serves all the variables.

Start at `gpm.py`. With a diagonal covariance it is CrossCat with one view; otherwise see
`gpms.full_covariance`.
"""

from gpms.dpmm.gpm import DPMM

__all__ = ["DPMM"]
