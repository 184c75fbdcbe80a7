"""The random stream, the budget and the doubts of one model's share of a query."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ppl.errors import warn

# Work is counted in evaluations of a simple density, not in seconds, so that results repeat.
_QUERY_BUDGET = 2e8
_LEAST_BUDGET = 8e6

Doubts = dict[str, float]
"""Messages, each with a place for a number, and the worst such number: the larger, the worse."""


class Effort:
    def __init__(self, seed: tuple[int, ...], models: int = 1) -> None:
        self.models = models
        self.budget = max(_QUERY_BUDGET / models, _LEAST_BUDGET)
        self.spent = 0.0
        self.doubts: Doubts = {}
        self._seed = seed

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def doubt(self, message: str, severity: float) -> None:
        self.doubts[message] = max(severity, self.doubts.get(message, severity))


def warn_of(doubts: Iterable[Doubts]) -> None:
    """Give each warning once, however many models had cause for it."""
    worst: Doubts = {}
    for found in doubts:
        for message, severity in found.items():
            worst[message] = max(severity, worst.get(message, severity))
    for message, severity in worst.items():
        warn(message.format(severity))
