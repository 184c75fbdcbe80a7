"""Evaluates expressions over the rows of a source: terms by the ensemble, and the rest by DuckDB."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.data import name_lists
from ppl.inference import group_rows
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.sources import Source
from ppl.interpreter.evaluate.terms import TermEvaluator
from ppl.interpreter.names import Namespace
from ppl.interpreter.sql.writer import SqlWriter
from ppl.language import Expression, Name, Ordering, Scope, Term, leaves
from ppl.language import expressions as ex

_NUMBERS_AT_ONCE = 1 << 24  # pairs × chains in one batch: 128 MiB of floats


class Evaluator:
    """A source with the values computed so far.

    Filtering and sorting return a new evaluator that keeps those values, so a term is computed once, and only
    for the rows that are left.
    """

    def __init__(self, context: Context, source: Source, values: dict[Expression, Any] | None = None) -> None:
        self.context, self.source = context, source
        self._values = values or {}
        self._terms = TermEvaluator(context, source, self.values, self._table_rows_where)

    def __len__(self) -> int:
        return len(self.source)

    @cached_property
    def namespace(self) -> Namespace:
        """The names that an expression can use: the generator's parameters and the source's columns."""
        generator = self.source.fitted.generator
        return Namespace([*generator.parameters.names, *self.source.names], "There is no column")

    def take(self, rows: Array) -> "Evaluator":
        """Return an evaluator of the rows at these indices."""
        taken = Evaluator(
            self.context,
            self.source.take(rows),
            {key: value.take(rows) for key, value in self._values.items()},
        )
        taken._terms.inherit(self._terms, rows)
        return taken

    def values(self, expression: Expression) -> Any:
        """Return the expression's value in each row, as a NumPy or pandas array."""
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
        """Filter like `filter`, but by the conditions without terms first, so that fewer are computed."""
        cheap = [part for part in conditions if not any(isinstance(leaf, Term) for leaf in leaves(part))]
        return self.filter(cheap).filter([part for part in conditions if part not in cheap])

    def filter(self, conditions: Sequence[Expression]) -> "Evaluator":
        """Return an evaluator of the rows that meet all the conditions."""
        if not conditions:
            return self
        writer = self.writer()
        where = " AND ".join(map(writer.expression, conditions))
        return self._at_places(writer, f"WHERE {where} ORDER BY place")

    def arrange(self, order_by: Sequence[Ordering], limit: int | None, offset: int) -> "Evaluator":
        """Apply ORDER BY, LIMIT and OFFSET. Rows that tie keep their order."""
        if not order_by and limit is None and not offset:
            return self
        if not order_by:
            return self.take(np.arange(len(self))[offset:][:limit])
        writer = self.writer()
        return self._at_places(
            writer, f"ORDER BY {order_by_sql(writer, order_by)}, place {limit_sql(limit, offset)}"
        )

    def writer(self) -> SqlWriter:
        """Start one SQL query on the table `source`. Pass the writer to `select` before starting another."""
        self._used: dict[Expression, str] = {}
        used = self._used
        return self.context.writer(lambda leaf: used.setdefault(leaf, f"column{len(used)}"))

    def select(self, writer: SqlWriter, sql: str) -> pd.DataFrame:
        """Compute the names and terms that `writer` has met, and run `sql` on them as the table `source`.

        That table also has the column `place`, the index of each row.
        """
        used = self._used
        self.compute(used)
        columns = {column: self._values[leaf] for leaf, column in used.items()}
        frame = pd.DataFrame({"place": np.arange(len(self)), **columns}, copy=False)
        lists = (at for at, leaf in enumerate(used, start=1) if isinstance(leaf, ex.SeparatingSet))
        writer.frames["ppl source"] = name_lists.mark(frame, lists)
        return writer.select(f'WITH source AS (FROM "ppl source") {sql}')

    def compute(self, expressions: Iterable[Expression]) -> None:
        """Compute and cache the names and terms that these expressions need.

        They are computed together, so that terms with a common part, such as one mutual information, share
        its draws.
        """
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
        results = {
            term: np.empty(len(self), object if isinstance(term, ex.SeparatingSet) else float)
            for term in terms
        }
        for chunk in chunks:
            some = self.take(chunk)
            some.compute(terms)
            for term in terms:
                results[term][chunk] = some._values[term]
        self._values.update(results)

    def _chunks(self) -> list[Array]:
        """Split many pairs into batches of row indices, so that pairs × chains numbers are never held."""
        size = _NUMBERS_AT_ONCE // max(1, self.source.fitted.generator.count)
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


def order_by_sql(writer: SqlWriter, order_by: Sequence[Ordering]) -> str:
    """Return the SQL for the keys of an ORDER BY."""
    return ", ".join(
        f"{writer.expression(key.expression)} {'DESC' if key.descending else 'ASC'} NULLS "
        f"{'FIRST' if key.nulls_first else 'LAST'}"
        for key in order_by
    )


def limit_sql(limit: int | None, offset: int) -> str:
    """Return the SQL for LIMIT and OFFSET."""
    limit_clause = "" if limit is None else f"LIMIT {limit}"
    return f"{limit_clause} OFFSET {offset}"
