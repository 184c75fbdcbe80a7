"""The public Python classes: `Connection`, `Model` and `Posterior`. Start at `connection.py`."""
