"""Word the scores and weights of a BEST OF's members for EXPLAIN."""

from collections.abc import Mapping, Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.choice.weights import Scores

_MEASURE = "the log probability of the rows"


def weights_and_steps(names: Sequence[str], scores: Scores, steps: Mapping[str, list[str]]) -> list[str]:
    """List each member's score and weight for one question, and under it the member's own `steps`."""
    if len(names) == 1:
        return steps.get(names[0], [])
    lines = [f"best of {len(names)} members, scored in nats by {_MEASURE}"]
    for name, score, weight in zip(names, scores.scores[0], scores.weights[0], strict=True):
        verdict = f"score {score:.1f}" if score > -np.inf or weight else "takes no part"
        lines.append(f"{name}: {verdict}, weight {weight:.3f}")
        lines.extend(f"  {line}" for line in steps.get(name, ()))
    return lines


def prior_odds(names: Sequence[str], odds: Array | None) -> list[str]:
    """List the odds that multiply the weights of a plain pair, if there are any."""
    if odds is None:
        return []
    listed = ", ".join(f"{name} {one:.2g}" for name, one in zip(names, odds, strict=True))
    return [f"prior odds, from their record on the table's pairs: {listed}"]


def summary(names: Sequence[str], scores: Scores, total: int) -> list[str]:
    """Summarize each member's scores and weights in a sample from `total` pairs."""
    if not (count := len(scores.scores)) or len(names) == 1:
        return []
    pairs = f"{'a sample of ' * (count < total)}{count:,} pair{'s' * (count > 1)}"
    lines = [f"best of {len(names)} members, scored in nats on {pairs} by {_MEASURE}"]
    for name, own, weights in zip(names, scores.scores.T, scores.weights.T, strict=True):
        able = np.isfinite(own)
        verdict = f"mean score {own[able].mean():.1f}" if able.any() else "takes no part"
        lines.append(
            f"{name}: {verdict}, mean weight {weights.mean():.3f}, and more than half the weight in "
            f"{np.count_nonzero(weights > 0.5):,} of {count:,}"
        )
    return lines
