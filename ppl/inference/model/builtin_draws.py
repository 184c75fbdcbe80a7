"""Simulate and score the variables that no GPM models, through the contract's `Draw` interface.

A `Draw` is a distribution with its parameters fixed, not a sampled value. The three here stand for a clause
such as `y ~ normal(x, 1)`, for columns that never vary, and for an input that no clause models.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ppl.contract import Array, Columns, Draw
from ppl.errors import Error
from ppl.inference.model.conditional import Conditional


@dataclass
class ConditionalDraw(Draw):
    """A conditional with its PARAMETERs fixed at one chain's values."""

    conditional: Conditional
    parameters: Columns
    lenient: bool

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        return {
            self.conditional.name: self.conditional.simulate(
                {**given, **self.parameters}, n, rng, self.lenient
            )
        }

    def logpdf(self, values: Columns, given: Columns) -> Array:
        return self.conditional.logpdf(
            values[self.conditional.name], {**given, **self.parameters}, self.lenient
        )


@dataclass
class ConstantDraw(Draw):
    """Columns that never vary. One with no value at all is always NaN."""

    accepts_empty = True
    values: Mapping[str, float]

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        return {name: np.full(n, self.values[name]) for name in targets}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        possible = [(column == self.values[name]) | np.isnan(column) for name, column in values.items()]
        return np.where(np.all(possible, axis=0), 0.0, -np.inf)


class InputDraw(Draw):
    """A variable that no clause models. It adds nothing to a log density, and cannot be simulated."""

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        raise Error(
            f"No clause models the input {targets[0]!r}. Give it a value with GIVEN, or add a clause for it."
        )

    def logpdf(self, values: Columns, given: Columns) -> Array:
        return np.zeros(len(next(iter(values.values()))))
