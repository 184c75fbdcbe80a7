"""The log-linear model of a pair's table of counts, for variables of any type.

Start at `gpm.py`. `pair.py` fits a pair, from the axes of `axes.py` and three kinds of term: `terms.py` has
the smooth and the grouped ones, with their prior in `prior.py` and their solver in `newton.py`; `cells.py`
has an effect for each cell; and `blocks.py` finds sharp boundaries. `posterior.py` weighs those accounts,
under the prior that `table_prior.py` learns. `question.py` takes conditions, and `sides.py` and `draw.py`
give densities.
"""

from gpms.log_linear.gpm import LogLinear

__all__ = ["LogLinear"]
