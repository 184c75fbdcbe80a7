"""Judge whether a fit's answers are still moving, from the information of some pairs now and halfway through.

A log joint can climb for ever in directions that change no answer, such as the sharpness of a label that the
other columns already fix. So a climb is only the reason to look.
"""

from collections.abc import Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.answers import Pairs
from ppl.inference.convergence.agreement import is_material
from ppl.inference.model_set import ModelSet
from ppl.inference.tables import sample_rows

# Limits on time.
_PROBED_PAIRS, _PROBED_CHAINS, _PROBED_VARIABLES, _DRAWS = 48, 8, 900, 2000
_MIN_CHAINS = 4  # with fewer, a move cannot be told from chance
# The pairs' total has moved if it changes by this share. After an extension it is larger, since the next
# would cost twice as much and gain less than the last. Both were chosen on ames, satellites and diamonds.
_SHARE, _SHARE_IF_EXTENDED = 0.04, 0.1
# A move must also exceed this many standard errors. One pair needs more of them, since it is one of many.
_ERRORS_OF_TOTAL, _ERRORS_OF_PAIR = 2.0, 4.0


def have_answers_settled(models: ModelSet, guides: Sequence[ModelSet], was_extended: bool) -> bool:
    """Return whether the information of related pairs is as it was halfway. If that is unknown, it is not.

    The pairs are among those that the chains of `guides` join.
    """
    now = models.using(range(min(models.count, _PROBED_CHAINS)))
    before = now.earlier()
    if before is None or now.count < _MIN_CHAINS:
        return False
    if not (pairs := _related_pairs(guides)):
        return False
    later, earlier = (one.information(pairs, _DRAWS).values for one in (now, before))
    gains = later - earlier
    total, share = gains.sum(axis=0), _SHARE_IF_EXTENDED if was_extended else _SHARE
    if abs(total.mean()) > max(share * later.sum(axis=0).mean(), _ERRORS_OF_TOTAL * _error(total)):
        return False
    moves = gains.mean(axis=1)
    return not (is_material(moves, later.mean(axis=1)) & (abs(moves) > _ERRORS_OF_PAIR * _error(gains))).any()


def _related_pairs(guides: Sequence[ModelSet]) -> Pairs:
    """Return a random sample of the pairs that most chains join, then or now, or else that some do.

    In a wide table, most pairs that only one chain joins are noise, whose information dwindles for ever.
    """
    now = [one.using(range(min(one.count, _PROBED_CHAINS))) for one in guides]
    variables = sample_rows(len(now[0].spec.names), _PROBED_VARIABLES)
    pairs = Pairs(now[0].spec.names, *variables[np.array(np.triu_indices(variables.size, 1))])
    shares = np.max(
        [one.dependence(pairs).mean(axis=1) for own in now for one in (own, own.earlier() or own)], 0
    )
    return pairs[sample_rows(np.flatnonzero(shares > (0.5 if (shares > 0.5).any() else 0)), _PROBED_PAIRS)]


def _error(values: Array) -> Array:
    """Return the standard error of the mean over the chains, which are the last axis."""
    return values.std(axis=-1, ddof=1) / np.sqrt(values.shape[-1])
