"""Sources: the rows that a query ranges over, what each stands for, and the plain columns that they have."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ppl.contract import Array
from ppl.errors import Error
from ppl.inference import ROW
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.evaluate.conditions import ROWID
from ppl.language import Scope

MAX_ROWS = 10_000_000  # pairs in one query; a limit on memory

KEYS: Mapping[Scope, tuple[str, ...]] = {
    Scope.VARIABLES: ("name",),
    Scope.VARIABLE_PAIRS: ("name0", "name1"),
    Scope.ROW_PAIRS: ("rowid0", "rowid1"),
}
"""The key columns, which say what each row stands for and come first in a result."""


@dataclass(frozen=True)
class Source:
    """The rows of an ESTIMATE before any term is computed.

    By the scope, row i stands for the chain, variable or table row `first[i]`, or for its pair with
    `second[i]`.
    """

    fitted: FittedModel
    scope: Scope
    first: Array
    second: Array

    @classmethod
    def of(cls, fitted: FittedModel, scope: Scope, members: Array | None = None) -> "Source":
        """Return one row for each member, by default all. In a scope of pairs, each is paired with itself."""
        members = _members(fitted, scope) if members is None else members
        return cls(fitted, scope, members, members)

    @classmethod
    def product(cls, left: "Source", right: "Source") -> "Source":
        """Return every pair of a member of `left` with one of `right`, up to MAX_ROWS pairs."""
        if len(left) * len(right) > MAX_ROWS:
            narrower = "WHERE conditions on rowid0 or rowid1 alone"
            if left.scope is Scope.VARIABLE_PAIRS:
                narrower = (
                    "FOR a, b, ..., with ORDER BY e DESC LIMIT n, or with WHERE e > c, where e is MUTUAL "
                    "INFORMATION, PROBABILITY OF (MUTUAL INFORMATION > c) or DEPENDENCE PROBABILITY"
                )
            raise Error(
                f"{len(left) * len(right):,} pairs are more than the limit of {MAX_ROWS:,}. Narrow them "
                f"with {narrower}."
            )
        return replace(left, first=np.repeat(left.first, len(right)), second=np.tile(right.first, len(left)))

    def __len__(self) -> int:
        return len(self.first)

    def take(self, rows: Array) -> "Source":
        """Return the source of the rows at these indices."""
        return replace(self, first=self.first[rows], second=self.second[rows])

    @cached_property
    def unordered(self) -> tuple[Array, Array, Array]:
        """The distinct unordered pairs, as (lesser members, greater members, the pair of each row)."""
        low, high = np.minimum(self.first, self.second), np.maximum(self.first, self.second)
        base = int(high.max(initial=0)) + 1
        keys, inverse = np.unique(low.astype(np.int64) * base + high, return_inverse=True)
        return keys // base, keys % base, inverse

    def column(self, name: str) -> Any:
        """Return the values of one of the columns in `names`."""
        fitted = self.fitted
        if self.scope is Scope.ROWS and name in self._table_columns:
            return fitted.catalog.database.fetch(fitted.table, [name])[name].array.take(self.first)
        members = self.second if name.endswith("1") else self.first
        if name.startswith(ROWID):
            return members + 1
        if name == "stattype":
            stattypes = [str(variable.stattype) for variable in fitted.spec.variables.values()]
            return np.array(stattypes, dtype=object)[members]
        return np.array(fitted.spec.names, dtype=object)[members]

    @property
    def names(self) -> list[str]:
        """The names of the plain columns, such as rowid, or name0 and name1."""
        if self.scope is Scope.ROWS:
            return [ROWID, *self._table_columns]
        keys = list(KEYS.get(self.scope, ()))
        return [*keys, "stattype"] if self.scope is Scope.VARIABLES else keys

    @property
    def _table_columns(self) -> list[str]:
        return self.fitted.catalog.database.column_names(self.fitted.table)


def _members(fitted: FittedModel, scope: Scope) -> Array:
    if scope is Scope.WHOLE:
        return np.zeros(1, dtype=np.intp)
    if scope is Scope.MODELS:
        return np.arange(fitted.ensemble.count)
    if scope in (Scope.ROWS, Scope.ROW_PAIRS):
        return np.arange(len(fitted.cells[ROW]))
    return fitted.generator.positions(fitted.generator.modeled.names)
