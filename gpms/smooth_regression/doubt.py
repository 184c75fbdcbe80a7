"""The terms that did not join a regression, and the chance that each belongs after all.

A posterior draw takes each in with that chance. Without them, its intervals would hold only if the terms that
were chosen happened to be all that there are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpms.smooth_regression.gains import TRIED_SIGNALS, Promise
from gpms.smooth_regression.terms import RegressionTerm
from ppl.plugin import Array

# Before any row is seen, a term is in at these odds, or at lower ones if more than so many would then be
# expected. Tuned on the calibration, and on the tuning tables of benchmarks/generators/populations.py.
_MAX_PRIOR_ODDS, _MAX_EXPECTED_TERMS = 1.0, 8.0
_MAX_GAIN = 4.0  # nats, with which a term would have joined


class Doubt(NamedTuple):
    """The waiting terms of a regression at its mode."""

    terms: Sequence[RegressionTerm]
    sizes: Array
    promise: Promise

    def sample(self, rng: np.random.Generator) -> list[tuple[RegressionTerm, Array]]:
        """Draw the terms that join, with their coefficients."""
        scores, information = self.promise.scores, self.promise.information
        starts = np.cumsum(self.sizes) - self.sizes
        # A search that ran out of rounds leaves terms that echo each other, and together would overshoot.
        scores = scores * np.repeat(
            np.sqrt(_MAX_GAIN / np.maximum(self.promise.gains, _MAX_GAIN)), self.sizes
        )
        totals = np.maximum(np.add.reduceat(information, starts), 1e-9)
        priors = np.repeat(2 * TRIED_SIGNALS[:, None] / totals, self.sizes, axis=1).clip(max=1.0)
        variances = priors / (1 + priors * information)
        gains = np.add.reduceat(scores**2 * variances - np.log1p(priors * information), starts, axis=1) / 2
        odds = min(_MAX_PRIOR_ODDS, _MAX_EXPECTED_TERMS / len(self.terms)) / len(TRIED_SIGNALS)
        choices = np.vstack([gains + np.log(odds), np.zeros(len(self.terms))])
        signals = (choices + rng.gumbel(size=choices.shape)).argmax(axis=0)
        taken = []
        for place in np.flatnonzero(signals < len(TRIED_SIGNALS)).tolist():
            own = slice(starts[place], starts[place] + self.sizes[place])
            variance = variances[signals[place], own]
            taken.append((self.terms[place], rng.normal(scores[own] * variance, np.sqrt(variance))))
        return taken
