"""Sequential prediction: each output follows from the variables before it, by a regression and a forest.

Start at `gpm.py`. `predictors.py` runs the `ridge` and the `forest` of one output on the features of
`table.py`. `numbers.py`, with `heaps.py`, and `labels.py` turn what those say into a distribution, and
`draw.py` chains the outputs.
"""

from gpms.sequential.gpm import Sequential

__all__ = ["Sequential"]
