"""A batch of questions about information, and its answers with their errors and their sources."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, overload

import numpy as np

from ppl.contract import Array
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Names
from ppl.inference.query.rules import Question


@dataclass(frozen=True, eq=False)
class Pairs(Sequence[Question]):
    """The questions I(names[first[i]] : names[second[i]] | given), in a form that suits millions of them."""

    names: Names
    first: Array
    second: Array
    given: Conditions = field(default_factory=Conditions)

    def __len__(self) -> int:
        return len(self.first)

    @overload
    def __getitem__(self, at: int) -> Question: ...

    @overload
    def __getitem__(self, at: slice | Array) -> "Pairs": ...

    def __getitem__(self, at: int | slice | Array) -> "Question | Pairs":
        if not isinstance(at, int):
            return replace(self, first=self.first[at], second=self.second[at])
        # This is the form that the question has when it is asked alone, and so it gets the same draws.
        a, b = sorted((self.names[self.first[at]], self.names[self.second[at]]))
        return Question((a,), (b,), self.given.in_order(self.names) if self.given.names else self.given)


def some_of(questions: Sequence[Question], places: Array) -> Sequence[Question]:
    """Return the questions at these places."""
    return questions[places] if isinstance(questions, Pairs) else [questions[at] for at in places.tolist()]


class Answers(NamedTuple):
    """Each model's answer to each question. The arrays are (questions, models)."""

    values: Array  # in nats
    errors: Array  # the Monte Carlo standard error of each value, which is 0 if it is exact
    sources: Array  # in a BEST OF, the number of the member that gave it

    @classmethod
    def zeros(cls, questions: int, models: int) -> "Answers":
        """Return answers of exactly 0, to be filled in."""
        shape = questions, models
        return cls(np.zeros(shape), np.zeros(shape, np.float32), np.zeros(shape, np.int16))

    def take(self, places: Any) -> "Answers":
        """Return the entries at this index."""
        return Answers(*(array[places] for array in self))

    def put(self, places: Any, other: "Answers") -> None:
        """Set the entries at this index."""
        for array, new in zip(self, other, strict=True):
            array[places] = new
