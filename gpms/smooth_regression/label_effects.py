"""A random effect for each value of a label that has too many for a coefficient each."""

from dataclasses import dataclass, field

import numpy as np

from gpms.smooth_regression.terms import Bases, BasisRange, RegressionTerm
from ppl.plugin import Array

_VARIANCES = 2.0 ** np.arange(-8, 11)[:, None]  # of the effects, as multiples of the noise's


@dataclass(frozen=True)
class LabelEffects(RegressionTerm):
    """One feature: the estimated effect of the label whose number is the span's one function."""

    effects: Array = field(default_factory=lambda: np.empty(0), compare=False)  # 0 last, for an unseen label
    freedom: float = 0.0  # the effective number of effects

    def features(self, bases: Bases) -> Array:
        return self.effects[super().features(bases).astype(np.intp)]


def label_effects(
    span: BasisRange, count: int, bases: Bases, scores: Array, curvature: Array
) -> tuple[LabelEffects, float]:
    """Return the effects that a regression's scores and curvatures call for, and the log evidence for them.

    The noise is estimated along with them, since the regression has so far taken the effects for noise.
    """
    labels = bases[span.key][span.start].astype(np.intp)
    known = labels >= 0
    totals, weights = (np.bincount(labels[known], one[known], count) for one in (scores, curvature))
    shrinkage = _VARIANCES / (1 + _VARIANCES * weights)
    whole = np.sum(scores**2 / np.maximum(curvature, 1e-12))
    left = np.maximum(1 - shrinkage @ totals**2 / whole, 1e-9)
    evidence = -(scores.size * np.log(left) + np.log1p(_VARIANCES * weights).sum(axis=1)) / 2
    best = shrinkage[evidence.argmax()]
    effects = np.append(best * totals, 0)
    return LabelEffects((span,), waits=False, effects=effects, freedom=best @ weights), evidence.max()
