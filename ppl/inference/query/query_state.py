"""Per-chain query state: random generator, evaluation budget and pending warnings."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ppl.errors import warn

# Work is counted in evaluations of a simple density, not in seconds, so that results repeat.
# The chains share the first budget, but each gets at least the second. Both are judgments, not tuned.
_QUERY_BUDGET = 2e8
_MIN_BUDGET = 8e6

PendingWarnings = dict[str, float]
"""Messages, each with a place for a number, and the worst such number: the larger, the worse."""


class QueryState:
    """What one chain uses and records while it answers a query that `n_chains` chains share."""

    def __init__(self, seed: tuple[int, ...], n_chains: int = 1, max_error: float = np.inf) -> None:
        self.n_chains = n_chains
        self.max_error = max_error  # of this chain's estimate of an information, if the budget allows
        self.budget = max(_QUERY_BUDGET / n_chains, _MIN_BUDGET)
        self.spent = 0.0
        self.warnings: PendingWarnings = {}
        self._seed = seed

    @cached_property
    def rng(self) -> np.random.Generator:
        """The random generator, made on first use because many queries are exact."""
        return np.random.default_rng(self._seed)

    def defer_warning(self, message: str, severity: float) -> None:
        """Record a warning for `issue_warnings`, keeping the highest severity of each message."""
        self.warnings[message] = max(severity, self.warnings.get(message, severity))


def issue_warnings(pending: Iterable[PendingWarnings]) -> None:
    """Issue each warning once, at its highest severity, however many chains recorded it."""
    worst: PendingWarnings = {}
    for found in pending:
        for message, severity in found.items():
            worst[message] = max(severity, worst.get(message, severity))
    for message, severity in worst.items():
        warn(message.format(severity))
