"""Arithmetic on batches of rows: the expressions of generator clauses, with their names resolved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppl.contract import Array, Columns

# Significant digits that tell discrete values apart. A double has nearly 16; the rest absorb rounding error.
_DIGITS = 12
ROUNDING = 10.0 ** (1 - _DIGITS)


class Formula:
    """An expression over `variables`. Formulas compare by identity, so a shared one is computed once."""

    variables: frozenset[str]

    def compute(self, values: "FormulaValues") -> Array:
        """Evaluate the formula on a batch. Callers use `values[formula]`, which caches the result."""
        raise NotImplementedError


class FormulaValues:
    """A cache of the values of formulas on one batch, whose columns broadcast against each other."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self._computed: dict[Formula, Array] = {}

    def __getitem__(self, formula: Formula) -> Array:
        if formula not in self._computed:
            self._computed[formula] = formula.compute(self)
        return self._computed[formula]

    def where_known(self, formula: Formula) -> Array:
        """Evaluate `formula`, with NaN in the rows where a variable that it reads is NaN."""
        value = self[formula]
        for name in formula.variables:
            value = np.where(np.isnan(self.columns[name]), np.nan, value)
        return value


@dataclass(eq=False)
class Constant(Formula):
    """A literal number."""

    value: float
    variables = frozenset()

    def compute(self, values: FormulaValues) -> Array:
        return np.asarray(self.value, dtype=float)


@dataclass(eq=False)
class Reference(Formula):
    """The value of a variable or a parameter."""

    name: str

    def __post_init__(self) -> None:
        self.variables = frozenset([self.name])

    def compute(self, values: FormulaValues) -> Array:
        return values.columns[self.name]


@dataclass(eq=False)
class Apply(Formula):
    """An element-wise function of other formulas. Truth is 1 and falsehood 0."""

    function: Callable[..., Array]
    arguments: tuple[Formula, ...]

    def __post_init__(self) -> None:
        self.variables = frozenset().union(*(argument.variables for argument in self.arguments))

    def compute(self, values: FormulaValues) -> Array:
        return np.asarray(self.function(*[values[argument] for argument in self.arguments]), dtype=float)


@dataclass(frozen=True)
class Lookup:
    """The function from the code of a label to a number."""

    numbers: tuple[float, ...]

    @cached_property
    def _table(self) -> Array:
        return np.array([*self.numbers, np.nan])

    def __call__(self, codes: Array) -> Array:
        return self._table[np.where(np.isnan(codes), -1, codes).astype(np.intp)]


def first_true(*arguments: Array) -> Array:
    """Evaluate CASE. The arguments are condition, value, condition, value, ..., and last the ELSE value."""
    result = arguments[-1]
    for position in range(len(arguments) - 3, -1, -2):
        result = np.where(arguments[position] != 0, arguments[position + 1], result)
    return result


def tidy(x: Array) -> Array:
    """Round away the error of arithmetic, so that 3 × 0.1 and 0.3 are one value of a discrete variable."""
    with np.errstate(all="ignore"):
        factor = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(x))))
        rounded = np.round(x * factor) / factor
    return np.where((x == np.round(x)) | ~np.isfinite(rounded), x, rounded) + 0.0
