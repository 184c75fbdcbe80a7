"""Prior weights for the members of a BEST OF on one pair, from their record on its variables' other pairs.

The few rows that two columns share often cannot tell the members apart. Their relations to other columns
can: a member that finds the curve from a to c, where another finds nothing, is the one to trust on a and b.
"""

import numpy as np

from ppl.contract import Array
from ppl.inference.choice.pair_scores import PairScorer
from ppl.inference.query.logspace import logsumexp

# A lead counts by what it exceeds this many nats, which chance alone seldom gives. The prior weight is
# (1 + the leads)². Both were chosen on seeds 100 to 103 of benchmarks/generators/planted.py, where margins
# of 2 to 4 and powers of 1 to 4 all did about as well.
_CHANCE_LEAD = 2.0
_POWER = 2.0
# One pair needs the scores of all pairs of its two variables, so wider tables go without a prior.
MAX_RECORDED_VARIABLES = 500


class TrackRecord:
    """Keeps the scores of all the pairs of each variable that has been asked about."""

    def __init__(self, scorer: PairScorer, variables: int, members: int) -> None:
        self._scorer = scorer
        size = variables if variables <= MAX_RECORDED_VARIABLES else 0
        self._scores, self._leads = np.zeros((size, size, members)), np.zeros((size, members))
        self._known = np.zeros(size, bool)

    def scores(self, first: Array, second: Array) -> Array:
        """Return each member's score on each pair plus its log prior weight, (pairs, members)."""
        scores = self.raw_scores(first, second)
        if not self._known.size:
            return scores
        elsewhere = self._leads[first] + self._leads[second] - 2 * _leads(scores)
        log_prior = _POWER * np.log1p(np.maximum(elsewhere, 0))
        return scores + log_prior - logsumexp(log_prior)[:, None] + np.log(scores.shape[1])

    def raw_scores(self, first: Array, second: Array) -> Array:
        """Return each member's score on each pair, with no prior."""
        if not self._known.size:
            return self._scorer.scores(first, second)
        self._score_all_pairs_of(np.union1d(first, second))
        return self._scores[first, second]

    def _score_all_pairs_of(self, variables: Array) -> None:
        new = variables[~self._known[variables]]
        if not new.size:
            return
        wanted = np.zeros(self._scores.shape[:2], bool)
        wanted[np.ix_(new, ~self._known)] = True
        first, second = np.nonzero(np.triu(wanted | wanted.T))
        self._scores[first, second] = self._scores[second, first] = self._scorer.scores(first, second)
        self._leads[new], self._known[new] = _leads(self._scores[new]).sum(axis=1), True


def _leads(scores: Array) -> Array:
    """Return by how much each member is ahead of all the others, beyond chance. Members are the last axis."""
    if scores.shape[-1] < 2:
        return np.zeros(scores.shape)
    runner_up = np.sort(scores, axis=-1)[..., -2:-1]
    runner_up = np.where(runner_up > -np.inf, runner_up, np.inf)  # there is no lead without a rival
    return np.maximum(scores - runner_up - _CHANCE_LEAD, 0)
