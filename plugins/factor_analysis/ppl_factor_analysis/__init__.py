"""Bayesian factor analysis, in which the factors can be named and queried like columns.

Start at `gpm.py`, which has the Gibbs sampler. `draw.py` answers queries.
"""

from ppl.plugin import GPM, hookimpl
from ppl_factor_analysis.gpm import FactorAnalysis


@hookimpl
def ppl_gpms() -> list[type[GPM]]:
    """Announce this package's GPM to cmi-ppl."""
    return [FactorAnalysis]
