"""Share the draws of a BEST OF among its members by weight, and bound what any such mixture can give."""

from collections.abc import Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.choice.scoring import Scores
from ppl.inference.query.screening import Candidates

_GOLDEN_SECTION = (5**0.5 - 1) / 2
# A member with less weight is not worth asking. A probability changes by no more than this.
_MIN_WEIGHT = 1e-6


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


def among(scores: Scores, able: Array) -> Scores:
    """Give all the weight to the members marked `able`, which has the members along its last axis.

    If the others had nearly all of it, the best of the able ones takes it.
    """
    kept = np.where(able, scores.scores, -np.inf)
    weights = np.where(able & (scores.weights >= _MIN_WEIGHT), scores.weights, 0.0)
    best = able & (kept == kept.max(axis=-1, keepdims=True))
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, best)
    return Scores(kept, weights / weights.sum(axis=-1, keepdims=True), scores.measure)


def padded(scores: Scores, count: int) -> Scores:
    """Extend one question's scores to `count` members, with members that cannot answer."""
    room = (0, count - len(scores.scores))
    return Scores(
        np.pad(scores.scores, room, constant_values=-np.inf), np.pad(scores.weights, room), scores[2]
    )


def unite_candidates(found: Sequence[Candidates], count: int, floor: float, ceiling: float) -> Candidates:
    """Join the members' candidates among `count` variables, each screened at floor / len(found).

    A pair's bound is the sum of the members' bounds, up to `ceiling`. The largest would not do: each member
    may hold the relation in just those chains that it is drawn from.
    """
    keys = [one.first.astype(np.int64) * count + one.second for one in found]
    united = np.sort(np.concatenate(keys))  # for millions of keys, `np.unique` is many times as slow
    united = united[np.diff(united, prepend=-1) > 0]
    unlisted = [max(one.rest, floor / len(found)) for one in found]
    bounds = np.zeros(len(united))
    for one, own, default in zip(found, keys, unlisted, strict=True):
        term = np.full(len(united), default)
        term[np.searchsorted(united, own)] = one.bounds
        bounds += term
    order = np.argsort(-bounds, kind="stable")
    rest = min(sum(unlisted), ceiling) if any(one.rest for one in found) else 0.0
    # No listed bound may fall below `rest`, since a search takes the next one for a bound on all the others.
    return Candidates(united[order] // count, united[order] % count, bounds[order].clip(rest, ceiling), rest)
