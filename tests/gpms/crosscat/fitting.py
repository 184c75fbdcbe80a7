"""Fit a GPM through the contract, from plain arrays."""

import numpy as np

from gpms.crosscat import CrossCat
from ppl.plugin import StatType, Variable


def crosscat(data, stattypes=None, **options):
    """Columns are numerical unless `stattypes` says otherwise. A nominal one has the labels 0, 1 and 2."""
    stattypes = {name: StatType((stattypes or {}).get(name, "numerical")) for name in data}
    outputs = [
        Variable(name, kind, (0, 1, 2) if kind == "nominal" else ()) for name, kind in stattypes.items()
    ]
    return CrossCat(outputs, [], {name: np.asarray(x, float) for name, x in data.items()}, **options)


def fit(gpm, rng, iterations=20):
    state = gpm.initialize(rng)
    for _ in range(iterations):
        state = gpm.advance(state, rng)
    return state
