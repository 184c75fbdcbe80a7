"""Turn the members' scores into weights, and share out the models of a BEST OF by them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ppl.contract import Array
from ppl.inference.query.logspace import relative_weights

_RESAMPLES = 64
SUMS = 1 + _RESAMPLES
_STACKING_STEPS = 100
_MIN_STACKED_WEIGHT = 0.01  # a member with less would cost as much to ask as any other, and change nothing
_GOLDEN_SECTION = (5**0.5 - 1) / 2


class Scores(NamedTuple):
    """Both arrays are (questions, members). A member that takes no part has -inf and 0."""

    scores: Array  # log probabilities of the table's rows, in nats
    weights: Array

    @classmethod
    def none(cls, questions: int, members: int) -> "Scores":
        """Return scores in which no member takes part."""
        return cls(np.full((questions, members), -np.inf), np.zeros((questions, members)))


def resampled(row_scores: Array) -> Array:
    """Sum scores, (..., rows), over the table and then over each Bayesian bootstrap of it: (..., SUMS)."""
    return row_scores.astype(np.float32, copy=False) @ _row_weights(row_scores.shape[-1])


def weighed(sums: Array, able: Array, log_prior_odds: Array) -> Scores:
    """Weigh members by odds × exp(score), averaged over resamples of the rows (pseudo-BMA+; Yao et al. 2018).

    Where the rows cannot tell two members apart, both then have weight. `sums` is (questions, members, SUMS),
    from `resampled`, and `able` marks the members that take part in each question.
    """
    sums = sums + np.where(able, 0, -np.inf).astype(np.float32)[..., None]
    weights = relative_weights(sums[..., 1:] + log_prior_odds[:, None].astype(np.float32), axis=1)[0]
    weights = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)).mean(axis=2, dtype=float)
    return Scores(sums[..., 0].astype(float), weights)


@lru_cache(maxsize=4)
def _row_weights(rows: int) -> Array:
    """Return each row's weight in each sum, (rows, SUMS). All rows have the same ones, shuffled."""
    weights = -np.log((np.arange(_RESAMPLES, dtype=np.float32) + 0.5) / _RESAMPLES)
    shuffled = np.random.default_rng(0).permuted(np.tile(weights / weights.mean(), (rows, 1)), axis=1)
    return np.hstack([np.ones((rows, 1), np.float32), shuffled])


def stacked(row_scores: Array) -> Array:
    """Return the weights of the mixture of members that predicts the rows best (stacking; Yao et al. 2018).

    A prediction can blend members that each suit some of the rows, which the size of a relation cannot.
    `row_scores` is (members, rows). Expectation-maximization finds the weights.
    """
    probabilities = relative_weights(row_scores, axis=0)[0]
    weights = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(_STACKING_STEPS if probabilities.size else 0):
        weights = weights * (probabilities / (weights @ probabilities)).mean(axis=1)
    weights[weights < _MIN_STACKED_WEIGHT] = 0
    return weights / weights.sum()


def among(scores: Scores, able: Array) -> Scores:
    """Give all the weight to the members marked `able`. If those had none, the best of them takes it."""
    kept, weights = np.where(able, scores.scores, -np.inf), np.where(able, scores.weights, 0.0)
    best = able & (kept == kept.max(axis=-1, keepdims=True))
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, best)
    return Scores(kept, weights / weights.sum(axis=-1, keepdims=True))


def model_points(count: int) -> Array:
    """Return the points (k + 0.5) / count, in an order in which the first few are already spread evenly.

    It is the order of the fractional parts of 0.5 + h φ, whose discrepancy is low for the golden section φ.
    """
    ranks = np.argsort(np.argsort((0.5 + np.arange(count) * _GOLDEN_SECTION) % 1))
    return (ranks + 0.5) / count


def members_at(weights: Array, points: Array) -> Array:
    """Return the member that each point takes, as (questions, points), from weights (questions, members)."""
    taken = np.zeros((len(weights), len(points)), np.int16)
    for edge in np.cumsum(weights, axis=1).T[:-1]:
        taken += edge[:, None] <= points
    return taken
