"""Check a fit against the data, for pairs that the chains keep apart though their ranks are correlated.

A GPM that puts each variable in one block must drop the weaker of two relations that pull a variable in
different directions, and then reports exactly 0 for it. In a BEST OF, the combined answer is checked, so a
relation that one member drops and another supplies gives no warning.
"""

import numpy as np

from ppl.contract import Array
from ppl.errors import warn
from ppl.inference.model.spec import GpmPart, ModelSpec
from ppl.inference.model_set import ModelSet
from ppl.inference.pairwise.correlation import correlate_ranks

# These two keep the check cheap enough to run with a query.
_MAX_PAIRS = 100
_MAX_ROWS = 2000
# These three are judgments, with no tuning recorded. They are strict, so that only plain cases warn.
_MAX_PROBABILITY = 0.25
_MIN_R_SQUARED = 0.1  # of the ranks; 0.05 nats for a Gaussian pair
_FAMILYWISE_ERROR = 1e-5


def is_missed(probability: Array, rank_r_squared: Array, rank_p_value: Array) -> Array:
    """Mark the pairs that the ensemble takes for independent though their ranks are clearly correlated.

    The p-values are corrected for the number of pairs (Bonferroni).
    """
    significant = rank_p_value * len(rank_p_value) < _FAMILYWISE_ERROR
    return (probability <= _MAX_PROBABILITY) & (rank_r_squared >= _MIN_R_SQUARED) & significant


def warn_of_missed_dependence(
    ensemble: ModelSet, first: Array, second: Array, dependent: Array | None = None
) -> None:
    """Warn if `is_missed` marks one of these pairs of positions. Of many, an even sample is checked.

    `dependent` is the result of `ensemble.pair_dependence` for the pairs, if the caller has it already.
    """
    spec, data = ensemble.spec, ensemble.data
    step = -(-len(first) // _MAX_PAIRS) or 1
    first, second = first[::step], second[::step]
    dependent = ensemble.pair_dependence(first, second) if dependent is None else dependent[::step]
    probability = dependent.mean(axis=1)
    suspects = [
        pair
        for pair in np.flatnonzero(probability <= _MAX_PROBABILITY)
        if is_learned(spec, spec.names[first[pair]], spec.names[second[pair]])
    ]
    pairs = [(spec.names[first[pair]], spec.names[second[pair]]) for pair in suspects]
    if not pairs or not ensemble.rows:
        return
    names, ends = np.unique(pairs, return_inverse=True)
    nominal = [bool(spec.variables[name].labels) for name in names]
    columns = [data[name][:: -(-ensemble.rows // _MAX_ROWS)] for name in names]
    r_squared, p_value = correlate_ranks(columns, nominal, *ends.reshape(-1, 2).T)
    missed = is_missed(probability[suspects], r_squared, p_value)
    if missed.any():
        worst = int(np.argmax(np.where(missed, r_squared, 0)))
        a, b = pairs[worst]
        others = " Other pairs here may be like them." if len(first) > 1 else ""
        warn(
            f"Most of the models that answer keep {a!r} and {b!r} apart, though the data relate them (R² of "
            f"the ranks {r_squared[worst]:.2f}).{others} Do not read a low value as independence. To measure "
            "the relation, ask a FOCUSED generator, such as the default's p_focused."
        )


def is_learned(spec: ModelSpec, a: str, b: str) -> bool:
    """Return whether a GPM was free to relate the two, so that keeping them apart was learned."""
    return any(
        isinstance(part, GpmPart)
        and a in part.outputs
        and b in part.outputs
        and "independent" not in part.options
        for part in spec.parts
    )
