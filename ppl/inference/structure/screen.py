"""A quick test of independence, which thins out a wide table's relations before the generator tests the rest.

It regresses the polynomial features of `ranking.py` on those of the conditions. An interaction, or an empty
condition, leaves dependence behind. That keeps the pair for the generator, which is the safe way to err.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.query.logspace import logsumexp
from ppl.inference.structure.ranking import SetRanking
from ppl.inference.structure.skeleton import Statement

# The prior is a judgment. Half of it is on independence. A relation has one of these sizes in nats, and is as
# likely to be a straight line as to be spread over all the features.
_SIZES = np.array([0.005, 0.02, 0.08, 0.32])
_MIN_SPARE_ROWS = 10  # with fewer, the rows cannot show that a pair is independent


def screen(ranking: SetRanking, statements: Sequence[Statement]) -> Array:
    """Return the probability that each statement of independence is false."""
    sizes, result = np.array([len(given) for _, given in statements]), np.empty(len(statements))
    for size in np.unique(sizes):
        some = list(itertools.compress(statements, sizes == size))
        result[sizes == size] = _probabilities(*ranking.partial_correlations(some))
    return result


def _probabilities(correlations: Array, rows: Array) -> Array:
    squares = rows[:, None] * -np.log1p(-(correlations**2).clip(max=1 - 1e-9)).reshape(len(rows), -1)
    count = np.maximum(np.count_nonzero(squares > 1e-6, axis=1), 1)[:, None]
    # A relation of I nats gives the standardized correlations means whose squares add up to about 2 n I.
    line = 2 * np.maximum(rows, 0)[:, None] * _SIZES
    spread = line / count
    terms = [
        squares[:, :1] * line / (1 + line) - np.log1p(line),
        squares.sum(axis=1, keepdims=True) * spread / (1 + spread) - count * np.log1p(spread),
    ]
    log_factor = logsumexp(np.hstack(terms) / 2) - np.log(2 * _SIZES.size)
    return np.where(rows < _MIN_SPARE_ROWS, 1.0, (1 + np.tanh(log_factor / 2)) / 2)
