"""Smooth regression: outputs given inputs, with curves, interactions, changing spread and any noise.

Start at `gpm.py`. A fit has two stages. `residuals.py` regresses each output on the inputs alone.
`evidence.py` then weighs whether their residuals are related, and `links.py` fits how. Both stages use
`regression.py`, whose terms are in `terms.py`, `steps.py`, `ridges.py` and `label_effects.py`. Its kernels
are in `newton.py`, `gains.py` and `tiles.py`. `doubt.py` keeps the terms that did not join. `column.py`
encodes the variables, `selection.py` picks those that matter, `imputation.py` fills in empty inputs, and
 `posterior.py` puts it all together for `draw.py`.
"""

from gpms.smooth_regression.gpm import SmoothRegression

__all__ = ["SmoothRegression"]
