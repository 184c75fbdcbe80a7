"""CrossCat (Mansinghka et al. 2016): columns fall into views, each a Dirichlet process mixture of the rows.

Start at `gpm.py`. `constraints.py` reads the options, and the sampler and the queries are in `gpms.mixture`.
"""

from gpms.crosscat.gpm import CrossCat

__all__ = ["CrossCat"]
