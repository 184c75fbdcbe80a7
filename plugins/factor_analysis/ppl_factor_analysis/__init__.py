"""Bayesian factor analysis, in which the factors can be named and queried like columns."""

from ppl.plugin import GPM, hookimpl
from ppl_factor_analysis.model import FactorAnalysis


@hookimpl
def ppl_gpms() -> list[type[GPM]]:
    return [FactorAnalysis]
