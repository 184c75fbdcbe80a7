"""The posterior of a pair's information: 0 if it is unrelated, and else a gamma for each account."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from gpms.compiled import kernel
from ppl.plugin import Array

_SCORES = ndtri((np.arange(8192) + 0.5) / 8192)  # far quicker to look up than to compute


class PairPosteriors(NamedTuple):
    """The posteriors of some pairs."""

    accounts: Array  # (pairs, 3, accounts): the log evidence, and the mean and variance of the information
    priors: Array  # (pairs,): the probability of a relation
    ceilings: Array  # (pairs,): what the information cannot exceed

    @property
    def log_factors(self) -> Array:
        """Each pair's log Bayes factor for a relation."""
        best = self.accounts[:, 0].max(axis=1)
        return best + np.log(np.exp(self.accounts[:, 0] - best[:, None]).sum(axis=1))

    @property
    def related(self) -> Array:
        """Each pair's probability of a relation."""
        return expit(self.log_factors + logit(self.priors))

    @property
    def means(self) -> Array:
        """Each pair's mean information."""
        weights = np.exp(self.accounts[:, 0] - self.log_factors[:, None])
        return self.related * (weights * self.accounts[:, 1]).sum(axis=1)

    def information(self, levels: Array) -> Array:
        """Turn uniform numbers, (pairs, draws), into draws of the information. The lowest give 0."""
        result = np.zeros(levels.shape)
        _quantiles(self.accounts, self.log_factors, self.related, np.ascontiguousarray(levels), result)
        return np.minimum(result, self.ceilings[:, None])


@kernel
def _quantiles(accounts: Array, log_factors: Array, related: Array, levels: Array, result: Array) -> None:
    """Each account has a stretch of levels. A gamma's cube root is normal (Wilson and Hilferty 1931)."""
    for pair in range(len(levels)):
        start = 1 - related[pair]
        for number in range(accounts.shape[2]):
            log_evidence, mean, variance = accounts[pair, :, number]
            weight = related[pair] * math.exp(log_evidence - log_factors[pair])
            spread = min(variance / mean**2, 3.0) / 9
            for draw in range(levels.shape[1] if weight else 0):
                level = (levels[pair, draw] - start) / weight
                if 0 <= level <= 1:
                    score = _SCORES[int(level * (_SCORES.size - 1e-6))]
                    result[pair, draw] = mean * max(1 - spread + score * math.sqrt(spread), 1e-3) ** 3
            start += weight
