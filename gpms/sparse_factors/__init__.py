"""A Gaussian copula with sparse latent factors, for tables of any types. Start at `gpm.py`.

    z = μ + Λ f + ε,    f ~ N(0, I),    ε ~ N(0, diag ψ),    and each variable is a map of its own z

`gpms/columns/margins.py` maps values to the latent normals z. `prior.py` states the prior, `start.py`
finds a first state, and `sweep.py` moves it. `draw.py` answers queries, through `conditioning.py`.
"""

from gpms.sparse_factors.gpm import SparseFactors

__all__ = ["SparseFactors"]
