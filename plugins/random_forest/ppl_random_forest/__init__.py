"""A random forest with a predictive density, for one nominal or numerical variable.

Start at `gpm.py`. `forest.py` grows the trees, and `residuals.py` fits the distribution of their errors.
"""

from ppl.plugin import GPM, hookimpl
from ppl_random_forest.gpm import RandomForest


@hookimpl
def ppl_gpms() -> list[type[GPM]]:
    """Announce this package's GPM to cmi-ppl."""
    return [RandomForest]
