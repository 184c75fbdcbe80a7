"""Events, such as `x > 0 AND c = 'a'`, and the information queries that have them on a side.

An event stands for its indicator, a variable that is 1 in the rows where it holds and 0 elsewhere.
`event_information.py` answers these queries in one chain.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field

import numpy as np

from ppl.contract import Array, Columns, StatType, Variable
from ppl.inference.model.conditions import COMPARISONS, Range
from ppl.inference.model.graph import Names
from ppl.inference.query.rules import Question


class Predicate(ABC):
    """A test of a row's encoded values."""

    @property
    @abstractmethod
    def variables(self) -> Names:
        """The variables that it reads, each once."""

    @abstractmethod
    def holds(self, columns: Columns) -> Array:
        """Mark the rows that pass."""


@dataclass(frozen=True)
class InRange(Predicate):
    """A variable lies in a range."""

    name: str
    within: Range

    @property
    def variables(self) -> Names:
        return (self.name,)

    def holds(self, columns: Columns) -> Array:
        return self.within.contains(columns[self.name])


@dataclass(frozen=True)
class Compared(Predicate):
    """`left <operator> right`, for two variables. `numbers` holds the labels of each, if it has any."""

    operator: str
    left: str
    right: str
    numbers: tuple[tuple[float, ...], ...]

    @property
    def variables(self) -> Names:
        return tuple(dict.fromkeys((self.left, self.right)))

    def holds(self, columns: Columns) -> Array:
        left, right = (
            np.take(labels, columns[name].astype(np.intp)) if labels else columns[name]
            for name, labels in zip((self.left, self.right), self.numbers, strict=True)
        )
        return COMPARISONS[self.operator](left, right)


@dataclass(frozen=True)
class Combined(Predicate):
    """AND or OR of several predicates, or NOT of one."""

    operator: str
    parts: tuple[Predicate, ...]

    @property
    def variables(self) -> Names:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.variables))

    def holds(self, columns: Columns) -> Array:
        passed = [part.holds(columns) for part in self.parts]
        if self.operator == "NOT":
            return ~passed[0]
        return np.all(passed, axis=0) if self.operator == "AND" else np.any(passed, axis=0)


@dataclass(frozen=True)
class Indicator:
    """Whether an event holds. `text` names it in EXPLAIN, and has no bearing on the random draws."""

    predicate: Predicate
    text: str = field(repr=False, compare=False)

    def name_beside(self, taken: Container[str]) -> str:
        """Return a name for its variable that is not taken."""
        name = f"({self.text})"
        while name in taken:
            name += "'"
        return name


Side = tuple[str | Indicator, ...]
"""The variables and the events on one side of a mutual information."""


def variables_of(side: Side) -> Names:
    """Return the variables that a side lists, and those that its events read."""
    each = ((member,) if isinstance(member, str) else member.predicate.variables for member in side)
    return tuple(dict.fromkeys(name for names in each for name in names))


@dataclass(frozen=True)
class EventQuestion(Question):
    """The mutual information of two `sides` that hold events.

    `a` and `b` are the variables that the sides read. The information between those is an upper bound on
    the answer, and is what the members of a BEST OF are weighed by. For a member that codes a variable in
    its own way, `decoders` converts its values to the codes that the events are written in.
    """

    sides: tuple[Side, ...] = ()
    decoders: Mapping[str, Callable[[Array], Array]] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def about(cls, variables: Question, first: Side, second: Side) -> "EventQuestion":
        """Narrow a question about the sides' variables to the sides, which are put in canonical order."""
        sides = (tuple(sorted(set(side), key=repr)) for side in (first, second))
        return cls(variables.a, variables.b, variables.given, tuple(sorted(sides, key=repr)))

    def as_columns(
        self, variables: Mapping[str, Variable], data: Columns
    ) -> tuple[dict[str, Variable], dict[str, Array], Question]:
        """Return a table with a column for each event, and what else is named, and the question about it."""
        names = [one for side in self.sides for one in side if isinstance(one, str)]
        own = {name: variables[name] for name in sorted({*names, *self.given.names})}
        columns = {name: data[name] for name in own}

        def added(event: Indicator) -> str:
            name, reads = event.name_beside(own), event.predicate.variables
            holds = event.predicate.holds({one: np.nan_to_num(data[one]) for one in reads})
            own[name] = Variable(name, StatType.NOMINAL, (False, True))
            columns[name] = np.where(np.isnan([data[one] for one in reads]).any(axis=0), np.nan, holds)
            return name

        a, b = (tuple(one if isinstance(one, str) else added(one) for one in side) for side in self.sides)
        return own, columns, Question(a, b, self.given)
