"""`dpmm(covariance = 'full')`. Importing its modules loads numba, so `gpms.dpmm` does that only on demand."""
