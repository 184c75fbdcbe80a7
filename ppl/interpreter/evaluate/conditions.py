"""Turns the conditions after GIVEN into the encoded `Conditions` that inference takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ppl.contract import Array, StatType
from ppl.errors import Error
from ppl.inference import Conditions, Range, tidy
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.compile.formulas import label_numbers
from ppl.interpreter.context import Context
from ppl.interpreter.names import at
from ppl.language import Condition, Expression, Name

ROWID = "rowid"

_Restriction = tuple[str, tuple[float, ...]]  # an operator and its encoded operands


def operands(context: Context, operator: str | None, nodes: Sequence[Expression]) -> list[Any]:
    """Evaluate what follows an operator. After IN, a list or a subquery gives several values."""
    if (operator or "").endswith("IN"):
        return [value for node in nodes for value in context.members(node)]
    return [context.constant(node) for node in nodes]


class ConditionBuilder:
    """Gathers and encodes a query's conditions. One whose value is NULL is dropped, and the others hold.

    `row` is the index of the table row that `rowid = n` names, if any.
    """

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted = fitted
        self._fixed: dict[str, float] = {}
        self._tests: dict[str, list[_Restriction]] = {}
        self._averaged: list[str] = []
        self.row: int | None = None

    @classmethod
    def parse(
        cls, context: Context, fitted: FittedModel, conditions: Sequence[Condition]
    ) -> "ConditionBuilder":
        """Return a builder that holds these conditions of a statement, with their values evaluated."""
        given = cls(fitted)
        for condition in conditions:
            with at(condition):
                values = operands(context, condition.operator, condition.values)
                given.add(condition.variable, condition.operator, values)
        return given

    def add(self, variable: Name | str, operator: str | None, values: Sequence[Any] = ()) -> None:
        """Add `variable <operator> values`. With no operator, the variable is averaged over."""
        generator = self._fitted.generator
        text = variable.text if isinstance(variable, Name) else variable
        if str(text).casefold() == ROWID and not generator.modeled.find(ROWID):
            if operator != "=":
                raise Error("Name one row, as in rowid = 1.")
            self.row = None if values[0] is None else self._fitted.row_number(values[0])
            return
        name = generator.variable(variable)
        if operator is None:
            self._averaged.append(name)
        elif operator == "=":
            value = self._encoded(name, values[0])
            if not np.isnan(value) and self._fixed.setdefault(name, value) != value:
                raise Error(f"{name!r} is given two different values.")
        elif test := self.restriction(name, operator, values):
            self._tests.setdefault(name, []).append(test)

    def conditions(self) -> Conditions:
        """Return the conditions gathered. A range that allows a single value becomes that fixed value."""
        fixed, ranges = dict(self._fixed), {}
        for name, tests in self._tests.items():
            within = Range(tuple(tests))
            allowed = self._allowed_values(name, within, tests)
            if allowed is not None and not len(allowed):
                raise Error(f"No value of {name!r} meets all of its conditions.")
            if allowed is not None and len(allowed) == 1:
                fixed[name] = float(allowed[0])
            else:
                ranges[name] = within
        return Conditions(
            fixed, ranges, tuple(name for name in dict.fromkeys(self._averaged) if name not in fixed)
        )

    def of_new_rows(self) -> Conditions:
        """Return the conditions for information or a contrast, which cannot be given a rowid."""
        if self.row is not None:
            raise Error("This is about new rows, so it cannot be given a rowid. Give that row's values.")
        return self.conditions()

    def _allowed_values(self, name: str, within: Range, tests: Sequence[_Restriction]) -> Array | None:
        """Return the values that meet all of a variable's conditions, or None if they cannot be listed."""
        lists = [values for operator, values in tests if operator == "IN"]
        if name in self._fixed:
            candidates = np.array([self._fixed[name]])
        elif lists:
            candidates = np.array(lists[0])
        elif name in self._fitted.spec.domains:
            candidates = np.array(self._fitted.spec.domains[name])
        else:
            return None
        return np.unique(np.compress(within.contains(candidates), candidates))

    def _encoded(self, name: str, value: Any) -> float:
        number, spec = self._fitted.generator.codecs[name].encode_value(value), self._fitted.spec
        on_a_grid = name in spec.discrete and name not in spec.constants
        return float(tidy(np.asarray(number))) if on_a_grid else number

    def restriction(self, name: str, operator: str, values: Sequence[Any]) -> _Restriction | None:
        """Encode a restriction as (operator, operands), or return None if NULL makes it void."""
        codec = self._fitted.generator.codecs[name]
        present = [value for value in values if value is not None]
        if values and len(present) < (1 if operator.endswith("IN") else len(values)):
            return None
        stattype, labels = codec.variable.stattype, codec.variable.labels
        if not stattype.has_labels or operator in ("!=", "IN", "NOT IN"):
            return operator, tuple(self._encoded(name, value) for value in present)
        if stattype is StatType.ORDINAL:
            inside = Range(((operator, tuple(map(codec.rank, present))),)).contains(np.arange(len(labels)))
        elif all(isinstance(label, int | float) for label in (*labels, *present)):
            inside = Range(((operator, tuple(present)),)).contains(np.array(label_numbers(codec)))
        else:
            raise Error(
                f"The labels of {name!r} have no order unless they are numbers, compared with a number. Use "
                "=, != or IN, or declare it ORDINAL (lowest, ..., highest)."
            )
        return "IN", tuple(np.flatnonzero(inside).astype(float))
