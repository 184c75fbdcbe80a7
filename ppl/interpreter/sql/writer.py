"""Writes expressions and plain SQL for DuckDB. Users' text is passed as bound values or quoted literals."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from ppl.data import Database, name_lists, quote_name, storable
from ppl.errors import Error
from ppl.interpreter.sql.rowids import with_rowids
from ppl.language import Sql, spell_literal
from ppl.language import expressions as ex

_OPERATORS = {"IS": "IS NOT DISTINCT FROM", "IS NOT": "IS DISTINCT FROM"}
_FUNCTIONS = {"log": "ln"}  # as in generator clauses; DuckDB's log is to base 10
_BAYESDB_RANDOM = "bql_rand"
_TYPE_NAME = re.compile(r"[\w ]+(\([\d, ]+\))?(\[\])?")


def listed_names(result: pd.DataFrame, columns: ex.ListedColumns) -> list[str]:
    """Return the names of columns that the query of `t.(query)` gave."""
    names = result.iloc[:, 0].tolist()
    if not names or not all(isinstance(name, str) for name in names):
        raise Error("This query must give the names of one or more columns.", columns.span)
    return names


class SqlWriter:
    """Writes one SQL statement, and gathers the bound values and the DataFrames that it refers to.

    `bound` gives the value of a `:name`, `nested` runs a query that is not plain SQL, and `column` gives the
    SQL for a name or a term.
    """

    def __init__(
        self,
        database: Database,
        bound: Callable[[ex.Bound], Any],
        nested: Callable[[ex.Query], pd.DataFrame],
        column: Callable[[ex.Expression], str] | None,
    ) -> None:
        self._database, self._bound, self._nested, self._column = database, bound, nested, column
        self._parameters: dict[str, Any] = {}
        self.frames: dict[str, pd.DataFrame] = {}

    def run(self, sql: str) -> pd.DataFrame | None:
        """Run SQL with the values and frames gathered so far, and return its table if it gives one."""
        return self._database.query(sql, self._parameters, self.frames)

    def select(self, sql: str) -> pd.DataFrame:
        """Run SQL that is known to give a table, and return the table."""
        frame = self.run(sql)
        assert frame is not None
        return frame

    def query(self, node: ex.Query) -> str:
        """Return the SQL for a query. One that is not plain SQL is run now, and read back as a frame."""
        if not isinstance(node, Sql):
            name = f"ppl query {len(self.frames)}"
            frame = self._nested(node)
            self.frames[name] = name_lists.restore(frame, storable(frame))
            return f"SELECT * FROM {quote_name(name)}"
        tokens = [self._piece(piece) for piece in node.pieces]
        for at, token in enumerate(tokens[:-1]):
            if token.lower() == _BAYESDB_RANDOM and tokens[at + 1] == "(":
                tokens[at] = "random"
        return " ".join(with_rowids(tokens, self._database))

    def expression(self, node: ex.Expression) -> str:
        """Return the SQL for an expression, with every operator in parentheses."""
        write = self.expression
        match node:
            case ex.Literal(float() as value):
                return f"'{value!r}'::DOUBLE"
            case ex.Literal(value):
                return spell_literal(value)
            case ex.Bound(name):
                self._parameters[key := f"p_{name.encode().hex()}"] = self._bound(node)
                return f"${key}"
            case ex.Name() | ex.Term() if self._column is not None:
                return self._column(node)
            case ex.Unary(operator, operand):
                return f"({operator} {write(operand)})"
            case ex.Binary(operator, left, right):
                return f"({write(left)} {_OPERATORS.get(operator, operator)} {write(right)})"
            case ex.Between(operand, low, high, negated):
                return f"({write(operand)} {'NOT ' * negated}BETWEEN {write(low)} AND {write(high)})"
            case ex.In(operand, members, negated):
                return f"({write(operand)} {'NOT ' * negated}IN {self._members(members)})"
            case ex.Subquery(query):
                return f"({self.query(query)})"
            case ex.Exists(query):
                return f"EXISTS ({self.query(query)})"
            case ex.List(members):
                return f"[{', '.join(map(write, members))}]"
            case ex.Call():
                return self._call(node)
            case ex.Case(operand, branches, otherwise):
                cases = " ".join(f"WHEN {write(when)} THEN {write(then)}" for when, then in branches)
                last = write(otherwise or ex.Literal(None))
                return f"(CASE {write(operand) if operand else ''} {cases} ELSE {last} END)"
            case ex.Cast(operand, type_name) if _TYPE_NAME.fullmatch(type_name):
                return f"CAST({write(operand)} AS {type_name})"
        raise Error("This cannot stand here.", node.span)

    def _piece(self, piece: str | ex.Bound | ex.ListedColumns | ex.Query) -> str:
        if isinstance(piece, str):
            return piece
        if isinstance(piece, ex.ListedColumns):
            names = listed_names(self._nested(piece.query), piece)
            return ", ".join(f"{quote_name(piece.table.text)}.{quote_name(name)}" for name in names)
        return self.expression(piece) if isinstance(piece, ex.Bound) else self.query(piece)

    def _members(self, members: tuple[ex.Expression, ...] | ex.Subquery) -> str:
        if isinstance(members, ex.Subquery):
            return self.expression(members)
        if (
            len(members) == 1
            and isinstance(members[0], ex.Bound)
            and isinstance(self._bound(members[0]), list)
        ):
            return f"(SELECT unnest({self.expression(members[0])}))"
        return f"({', '.join(map(self.expression, members))})"

    def _call(self, call: ex.Call) -> str:
        arguments = []
        for argument in call.arguments:
            value = argument.value
            if argument.label is not None:
                raise Error(
                    "A label can only stand in the distribution of a generator clause.", argument.span
                )
            if argument.keyword is not None:  # outside a generator it is a comparison, as in sum(x = 1)
                value = ex.Binary("=", argument.keyword, value)
            arguments.append("*" if isinstance(value, ex.Star) else self.expression(value))
        name = call.name.text.lower()
        if not (name.isascii() and name.isidentifier()):
            raise Error(f"There is no function {call.name.text!r}.", call.name.span)
        name = _FUNCTIONS.get(name, name) if len(arguments) == 1 else name
        name = "random" if name == _BAYESDB_RANDOM else name
        return f"{name}({'DISTINCT ' * call.distinct}{', '.join(arguments)})"
