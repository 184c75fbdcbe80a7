"""Fits the mixture through the contract alone."""

import numpy as np

from gpms.dpmm import DPMM
from ppl.plugin import StatType, Variable


def bind(data, **stattypes):
    variables = []
    for name, x in data.items():
        stattype = StatType(stattypes.get(name, "numerical"))
        labels = tuple(range(int(np.nanmax(x)) + 1)) if stattype is StatType.NOMINAL else ()
        variables.append(Variable(name, stattype, labels))
    return DPMM(variables, [], {name: np.asarray(x, float) for name, x in data.items()}, covariance="full")


def run(gpm, rng, iterations=None):
    state = gpm.initialize(rng)
    for _ in range(iterations or gpm.iterations()):
        state = gpm.advance(state, rng)
    return state


def information(draw, conditions, rng, n=4000):
    """I(x : y | conditions) under one draw."""
    rows = draw.simulate(["x", "y", *conditions], {}, n, rng)
    x, given = {"x": rows["x"]}, {name: rows[name] for name in conditions}
    return np.mean(draw.logpdf(x, given | {"y": rows["y"]}) - draw.logpdf(x, given))
