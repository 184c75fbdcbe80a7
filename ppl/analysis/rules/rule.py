"""What every rule among several columns offers, and the table in which it is looked for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ppl.analysis.rules.scales import Scale
from ppl.contract import Array, Columns, StatType, Variable
from ppl.inference import Names, recode

# A table whose columns are independent has a rule with about this probability, or less. A judgment.
_CHANCE = 1e-4


@dataclass(frozen=True)
class RuledTable:
    """The columns that may take part in rules."""

    variables: Mapping[str, Variable]
    data: Columns
    scale: Callable[[str], Scale]
    dates: Collection[str]

    @cached_property
    def min_surprise(self) -> float:
        """How unlikely by chance a rule between two columns must be, in nats."""
        return math.log(len(self.variables) ** 2 / _CHANCE)

    @cached_property
    def place(self) -> dict[str, int]:
        """The position in `numbers` of each variable whose values are numbers or dates."""
        names = (name for name, one in self.variables.items() if not one.labels or name in self._labels)
        return {name: place for place, name in enumerate(names)}

    @cached_property
    def numbers(self) -> Array:
        """Those variables' values, (variables, rows)."""
        return np.array([self.number(name, self.data[name]) for name in self.place])

    def number(self, name: str, codes: Array) -> Array:
        """Return the numbers that encoded values stand for."""
        return recode(codes, self._labels.get(name))

    def recorded(self, name: str, numbers: Array) -> Array:
        """Return the nearest encoded values that the column can hold."""
        if name not in self._labels:
            return self.scale(name).recorded(numbers)
        return np.abs(numbers[:, None] - self._labels[name]).argmin(axis=1) * 1.0

    def without_debts(self, name: str, codes: Array) -> Array:
        """Replace values below 0 by the column's least, unless it has such values itself."""
        least = np.nanmin(self.data[name])
        return np.where((codes < 0) & (least >= 0), least, codes)

    @cached_property
    def _labels(self) -> dict[str, Array]:
        """The labels that are amounts: grades and flags that are numbers, and not a district's code."""
        return {
            name: np.array(one.labels, float)
            for name, one in self.variables.items()
            if one.labels
            and (one.stattype is StatType.ORDINAL or len(one.labels) == 2)
            and all(isinstance(label, int | float) for label in one.labels)
        }


@dataclass
class Rows:
    """Encoded rows that are being brought to keep the rules. Only the cells that are `free` may change."""

    cells: dict[str, Array]
    free: dict[str, Array]
    rng: np.random.Generator | None  # None asks for the least change, and not for a likely one
    lowered: dict[str, Array]  # the cells that an order has brought down
    sweep: int = 0


class Rule(ABC):
    """A relation that each row of the table keeps, wherever it has all the variables."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def variables(self) -> Names:
        """The variables that it relates."""

    @abstractmethod
    def text(self) -> str:
        """Word the rule."""

    @abstractmethod
    def broken(self, table: RuledTable, cells: Columns) -> Array:
        """Mark the rows that have all its variables, and break it."""

    @abstractmethod
    def mend(self, table: RuledTable, rows: Rows, at: Array) -> None:
        """Change a free cell in each of the rows at these positions, so that they keep it."""

    def implied(self, table: RuledTable, name: str, cells: Columns) -> Array | None:
        """Return the one value of `name` that each row's other cells allow, or NaN. None if it sets none."""
        return None
