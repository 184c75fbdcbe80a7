"""The random stream, the budget and the doubts of one model's share of a query."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ppl.errors import warn

# Work is counted in evaluations of a simple density, not in seconds, so that results repeat.
_QUERY_BUDGET = 2e8
_MIN_BUDGET = 8e6

PendingWarnings = dict[str, float]
"""Messages, each with a place for a number, and the worst such number: the larger, the worse."""


class QueryState:
    def __init__(self, seed: tuple[int, ...], models: int = 1) -> None:
        self.models = models
        self.budget = max(_QUERY_BUDGET / models, _MIN_BUDGET)
        self.spent = 0.0
        self.warnings: PendingWarnings = {}
        self._seed = seed

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def defer_warning(self, message: str, severity: float) -> None:
        self.warnings[message] = max(severity, self.warnings.get(message, severity))


def issue_warnings(pending: Iterable[PendingWarnings]) -> None:
    """Give each warning once, however many models had cause for it."""
    worst: PendingWarnings = {}
    for found in pending:
        for message, severity in found.items():
            worst[message] = max(severity, worst.get(message, severity))
    for message, severity in worst.items():
        warn(message.format(severity))
