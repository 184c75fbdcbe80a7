"""The conditions of a query: what its GIVEN clause says about each variable."""

import operator
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ppl.contract import Array

COMPARISONS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


@dataclass(frozen=True)
class Range:
    """A set of values: those that pass every test. A test is an operator and its operands."""

    tests: tuple[tuple[str, tuple[float, ...]], ...]

    def contains(self, x: Array) -> Array:
        """Mark the values of x that pass every test."""
        inside = np.ones(np.shape(x), dtype=bool)
        for test, operands in self.tests:
            if test in COMPARISONS:
                inside &= COMPARISONS[test](x, operands[0])
            else:
                passed = (
                    np.isin(x, operands) if test.endswith("IN") else (x >= operands[0]) & (x <= operands[1])
                )
                inside &= passed != test.startswith("NOT")
        return inside


Ranges = Mapping[str, Range]


@dataclass(frozen=True)
class Conditions:
    """Variables at a value, variables within a range, and variables that are known but averaged over."""

    fixed: Mapping[str, float] = field(default_factory=dict)
    ranges: Ranges = field(default_factory=dict)
    averaged: tuple[str, ...] = ()

    @property
    def known(self) -> set[str]:
        """The variables whose exact value is conditioned on: fixed or averaged over."""
        return {*self.fixed, *self.averaged}

    @property
    def names(self) -> set[str]:
        """All the variables in the conditions."""
        return {*self.fixed, *self.averaged, *self.ranges}

    def without(self, names: Collection[str]) -> "Conditions":
        """Return the conditions with those on `names` removed."""
        return Conditions(
            {name: value for name, value in self.fixed.items() if name not in names},
            {name: within for name, within in self.ranges.items() if name not in names},
            tuple(name for name in self.averaged if name not in names),
        )

    def in_order(self, names: Sequence[str]) -> "Conditions":
        """Return the same conditions in the order of `names`, so that equal ones seed the same draws."""
        own = self.names
        order = [name for name in names if name in own]
        return Conditions(
            {name: self.fixed[name] for name in order if name in self.fixed},
            {name: self.ranges[name] for name in order if name in self.ranges},
            tuple(name for name in order if name in self.averaged),
        )

    def fixed_columns(self, n: int) -> dict[str, Array]:
        """Return each fixed value repeated as a column of n rows."""
        return {name: np.full(n, value) for name, value in self.fixed.items()}
