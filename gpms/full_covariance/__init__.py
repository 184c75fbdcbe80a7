"""The Dirichlet process mixture of full-covariance Gaussians behind `dpmm(covariance = 'full')`.

Start at `gpm.py`. `prior.py` states the prior, `table.py` encodes the data, `chain.py` samples and `draw.py`
answers queries. These modules load Numba, so `gpms.dpmm` imports them only on demand.

- A *coordinate* is the warped real value of a numerical column: one dimension of the Gaussians.
- A *level* is one category of a *labelled* column, which is a nominal one or one with point masses.
- A cell is *hidden* if it is empty or, like a count, known only to lie in an interval.
"""
