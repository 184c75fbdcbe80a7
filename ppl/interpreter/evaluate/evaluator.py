"""Evaluating expressions over a source: terms by the models, in batches, and the rest by DuckDB."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.inference import group_rows
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.sources import Source
from ppl.interpreter.evaluate.terms import Terms
from ppl.interpreter.names import Namespace
from ppl.interpreter.sql.writer import SqlWriter
from ppl.language import Expression, Name, Ordering, Scope, Term, leaves

_NUMBERS_AT_ONCE = 1 << 24


class Evaluator:
    """A source with the values found so far. A term is computed once, and only for the rows still left."""

    def __init__(self, context: Context, source: Source, values: dict[Expression, Any] | None = None) -> None:
        self.context, self.source = context, source
        self._values = values or {}
        self._terms = Terms(context, source, self.values, self._table_rows_where)

    def __len__(self) -> int:
        return len(self.source)

    @cached_property
    def namespace(self) -> Namespace:
        generator = self.source.fitted.generator
        return Namespace([*generator.parameters.names, *self.source.names], "There is no column")

    def take(self, rows: Array) -> "Evaluator":
        taken = Evaluator(
            self.context,
            self.source.take(rows),
            {key: value.take(rows) for key, value in self._values.items()},
        )
        taken._terms.inherit(self._terms, rows)
        return taken

    def values(self, expression: Expression) -> Any:
        """A NumPy or pandas array with one value for each row."""
        if isinstance(expression, Name | Term):
            self.compute([expression])
            return self._values[expression]
        writer = self.writer()
        return (
            self.select(writer, f"SELECT {writer.expression(expression)} FROM source ORDER BY place")
            .iloc[:, 0]
            .array
        )

    def narrow(self, conditions: Sequence[Expression]) -> "Evaluator":
        """Filter by the conditions that need no model first, so that fewer terms are computed."""
        cheap = [part for part in conditions if not any(isinstance(leaf, Term) for leaf in leaves(part))]
        return self.filter(cheap).filter([part for part in conditions if part not in cheap])

    def filter(self, conditions: Sequence[Expression]) -> "Evaluator":
        if not conditions:
            return self
        writer = self.writer()
        where = " AND ".join(map(writer.expression, conditions))
        return self._at_places(writer, f"WHERE {where} ORDER BY place")

    def arrange(self, order_by: Sequence[Ordering], limit: int | None, offset: int) -> "Evaluator":
        """Rows that tie keep their order."""
        if not order_by:
            return self if limit is None and not offset else self.take(np.arange(len(self))[offset:][:limit])
        writer = self.writer()
        return self._at_places(
            writer, f"ORDER BY {ordering(writer, order_by)}, place {window(limit, offset)}"
        )

    def writer(self) -> SqlWriter:
        """For one query on the table `source`, which `select` then runs."""
        self._used: dict[Expression, str] = {}
        used = self._used
        return self.context.writer(lambda leaf: used.setdefault(leaf, f"column{len(used)}"))

    def select(self, writer: SqlWriter, sql: str) -> pd.DataFrame:
        used = self._used
        self.compute(used)
        columns = {column: self._values[leaf] for leaf, column in used.items()}
        writer.frames["ppl source"] = pd.DataFrame({"place": np.arange(len(self)), **columns}, copy=False)
        return writer.select(f'WITH source AS (FROM "ppl source") {sql}')

    def compute(self, expressions: Iterable[Expression]) -> None:
        """Together, so that terms which share a part, such as one mutual information, share its draws."""
        needed = dict.fromkeys(
            leaf for node in expressions for leaf in leaves(node) if leaf not in self._values
        )
        terms: list[Expression] = []
        for leaf in needed:
            if isinstance(leaf, Name) and (name := self.namespace[leaf]) in self.source.names:
                self._values[leaf] = self.source.column(name)
            else:
                terms.append(leaf)
        chunks = self._chunks() if terms else []
        if len(chunks) <= 1:
            self._values.update({term: self._terms.value(term) for term in terms})
            return
        results = {term: np.empty(len(self)) for term in terms}
        for chunk in chunks:
            some = self.take(chunk)
            some.compute(terms)
            for term in terms:
                results[term][chunk] = some._values[term]
        self._values.update(results)

    def _chunks(self) -> list[Array]:
        """Pairs are taken some at a time, so that pairs × models numbers are never held."""
        size = _NUMBERS_AT_ONCE // max(1, len(self.source.fitted.generator.ensemble.chains))
        if self.source.scope not in (Scope.VARIABLE_PAIRS, Scope.ROW_PAIRS) or len(self) <= size:
            return []
        return group_rows(self.source.unordered[2] // (size // 2))

    def _table_rows_where(self, condition: Expression) -> Array:
        return (
            Evaluator(self.context, Source.of(self.source.fitted, Scope.ROWS))
            .filter([condition])
            .source.first
        )

    def _at_places(self, writer: SqlWriter, tail: str) -> "Evaluator":
        return self.take(self.select(writer, f"SELECT place FROM source {tail}")["place"].to_numpy())


def ordering(writer: SqlWriter, order_by: Sequence[Ordering]) -> str:
    return ", ".join(
        f"{writer.expression(key.expression)} {'DESC' if key.descending else 'ASC'} NULLS "
        f"{'FIRST' if key.nulls_first else 'LAST'}"
        for key in order_by
    )


def window(limit: int | None, offset: int) -> str:
    return f"{'' if limit is None else f'LIMIT {limit}'} OFFSET {offset}"
