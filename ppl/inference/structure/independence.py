"""The search's test of conditional independence: the generator's own posterior of the information."""

from collections.abc import Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.fitting import progress_bar
from ppl.inference.model.conditions import Conditions
from ppl.inference.model_set import ModelSet
from ppl.inference.query.rules import Question
from ppl.inference.structure.skeleton import Statement

# Enough questions to keep the workers busy, and few enough for the progress bar to move.
_BATCH = 512
# A likelihood-ratio statistic is 2 × rows × information, so this is a statistic of 4: about what chance
# gives, at the 5% level, with one degree of freedom. Below the lower limit, Monte Carlo noise would decide.
# An edge must survive every set that is tried, so few rows would lose many without the upper limit. That was
# chosen by the F1 of random linear networks with 80 and 250 rows, and on the marks table.
_TOLERANCE_TIMES_ROWS, _MIN_TOLERANCE, _MAX_TOLERANCE = 2.0, 0.001, 0.003


def dependence_probabilities(models: ModelSet, statements: Sequence[Statement]) -> Array:
    """Return the posterior probability that each statement of independence is false."""
    position = models.spec.position.__getitem__
    tolerance = min(max(_TOLERANCE_TIMES_ROWS / max(models.rows, 1), _MIN_TOLERANCE), _MAX_TOLERANCE)
    questions = [
        Question((x,), (y,), Conditions(averaged=tuple(sorted(given, key=position))))
        for (x, y), given in statements
    ]
    result = np.empty(len(questions))
    size = max((len(given) for _, given in statements), default=0)
    with progress_bar(f"Direct relations, given {size}", len(questions), "tests") as bar:
        for start in range(0, len(questions), _BATCH):
            batch = questions[start : start + _BATCH]
            result[start : start + _BATCH] = models.dependence_probabilities(batch, tolerance)
            bar.update(len(batch))
    return result
