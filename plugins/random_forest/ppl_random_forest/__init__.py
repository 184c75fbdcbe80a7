"""A random forest with a predictive density, for one nominal or numerical variable."""

from ppl.plugin import GPM, hookimpl
from ppl_random_forest.model import RandomForest


@hookimpl
def ppl_gpms() -> list[type[GPM]]:
    return [RandomForest]
