"""A check of the models against the data: pairs that they keep apart though the ranks plainly agree.

A model that puts each variable in one block must drop the weaker of two relations that pull a variable
in different directions, and then reports exactly 0 for it.
"""

import numpy as np

from ppl.contract import Array
from ppl.data.correlation import correlate_ranks
from ppl.errors import warn
from ppl.inference.blueprint import Blueprint, ModelPart
from ppl.inference.ensemble import Ensemble

_MOST_PAIRS = 100
_MOST_ROWS = 2000
_SELDOM = 0.25  # of the models
_PLAIN = 0.1  # squared rank correlation; 0.05 nats for a Gaussian pair
_FALSE_ALARMS = 1e-5


def warn_of_oversights(ensemble: Ensemble, first: Array, second: Array) -> None:
    """The pairs are positions in the blueprint. Of many, only an even sample is checked."""
    blueprint, data = ensemble.composite.blueprint, ensemble.composite.data
    step = -(-len(first) // _MOST_PAIRS) or 1
    first, second = first[::step], second[::step]
    apart = ensemble.pair_dependence(first, second).mean(axis=1) <= _SELDOM
    pairs = [
        (blueprint.names[a], blueprint.names[b]) for a, b in zip(first[apart], second[apart], strict=True)
    ]
    pairs = [pair for pair in pairs if _is_learned(blueprint, *pair)]
    if not pairs or not ensemble.composite.rows:
        return
    names, ends = np.unique(pairs, return_inverse=True)
    nominal = [bool(blueprint.variables[name].labels) for name in names]
    columns = [data[name][:: -(-ensemble.composite.rows // _MOST_ROWS)] for name in names]
    r_squared, p_value = correlate_ranks(columns, nominal, *ends.reshape(-1, 2).T)
    missed = (r_squared >= _PLAIN) & (p_value * len(pairs) < _FALSE_ALARMS)
    if missed.any():
        worst = int(np.argmax(np.where(missed, r_squared, 0)))
        a, b = pairs[worst]
        others = " Other pairs here may be like them." if len(first) > 1 else ""
        warn(
            f"Most models keep {a!r} and {b!r} apart, though the data relate them (R² of the ranks "
            f"{r_squared[worst]:.2f}).{others} Do not read a low value as independence. To measure the "
            "relation, fit a generator to the few variables of your question."
        )


def _is_learned(blueprint: Blueprint, a: str, b: str) -> bool:
    """Whether a model separated the two by itself, and not because the generator says so."""
    return any(
        isinstance(part, ModelPart)
        and a in part.outputs
        and b in part.outputs
        and "independent" not in part.options
        for part in blueprint.parts
    )
