"""Word the scores and weights of a BEST OF's members for EXPLAIN."""

from collections.abc import Mapping, Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.choice.scoring import Scores

# Limits on time. Under conditions, each pair is scored on its own.
_MAX_PAIRS, _MAX_CONDITIONAL_PAIRS = 5000, 50


def weights_and_steps(names: Sequence[str], scores: Scores, steps: Mapping[str, list[str]]) -> list[str]:
    """List each member's score and weight for one question, and under it the member's own `steps`.

    `names` may end with focused members that have no score, since they take no part in this kind of question.
    """
    names = names[: len(scores.scores)]
    lines = [f"best of {len(names)} members, scored in nats by {scores.measure}"]
    for name, score, weight in zip(names, scores.scores, scores.weights, strict=True):
        verdict = f"score {score:.1f}" if score > -np.inf or weight else "cannot answer"
        lines.append(f"{name}: {verdict}, weight {weight:.3f}")
        lines.extend(f"  {line}" for line in steps.get(name, ()))
    return lines


def raised_pair(bounds: Array) -> list[str]:
    """Say so if a pair's own rows hold its answer up. `bounds` has one value for each model."""
    line = (
        "every member plainly fits this pair badly, so each draw is at least one from the pair's own table "
        f"of counts, whose mean is {bounds.mean():.3f} nats"
    )
    return [line] if bounds.any() else []


def raised_pairs(bounds: Array) -> list[str]:
    """Count the pairs whose own rows hold their answers up, from `bounds`, (pairs, models)."""
    count = np.count_nonzero(bounds.any(axis=1))
    line = (
        f"every member plainly fits {count:,} of them badly, so those get at least what their own rows show"
    )
    return [line] if count else []


def sample_of_pairs(first: Array, second: Array, conditional: bool) -> tuple[Array, Array, int]:
    """Return an even sample of the pairs of two different variables, and how many such pairs there are."""
    pairs = np.flatnonzero(first != second)
    some = pairs[:: -(-len(pairs) // (_MAX_CONDITIONAL_PAIRS if conditional else _MAX_PAIRS)) or 1]
    return first[some], second[some], len(pairs)


def pair_summary(names: Sequence[str], scores: Scores, total: int) -> list[str]:
    """Summarize each member's scores and weights, (pairs, members), in a sample from `total` pairs."""
    count, names = len(scores.scores), names[: scores.scores.shape[1]]
    if not count:
        return []
    pairs = f"{'a sample of ' * (count < total)}{count:,} pair{'s' * (count > 1)}"
    lines = [f"best of {len(names)} members, scored in nats on {pairs} by {scores.measure}"]
    for name, own, weights in zip(names, scores.scores.T, scores.weights.T, strict=True):
        able = np.isfinite(own)
        verdict = f"mean score {own[able].mean():.1f}" if able.any() else "cannot answer"
        lines.append(
            f"{name}: {verdict}, mean weight {weights.mean():.3f}, and more than half the weight in "
            f"{np.count_nonzero(weights > 0.5):,} of {count:,}"
        )
    return lines
