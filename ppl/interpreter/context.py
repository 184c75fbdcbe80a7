"""The context that a statement runs in, and the evaluation of its constants, parameters and subqueries."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppl.data import to_python
from ppl.errors import Error
from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.names import Namespace, at
from ppl.interpreter.sql.writer import SqlWriter
from ppl.language import expressions as ex
from ppl.language import leaves


@dataclass
class Context:
    """What every handler is given: the catalog, the bound parameters, and a way to run nested queries."""

    catalog: Catalog
    parameters: Mapping[str, Any]
    folder: Path  # what relative paths start from
    run: Callable[["Context", ex.Node], pd.DataFrame | None]

    def query(self, node: ex.Query) -> pd.DataFrame:
        """Run a nested query and return its table."""
        frame = self.run(self, node)
        if frame is None:
            raise Error("This statement gives no table, so it cannot stand inside another.", node.span)
        return frame

    def writer(self, column: Callable[[ex.Expression], str] | None = None) -> SqlWriter:
        """Return a writer for one SQL statement. `column` gives the SQL for each name and term in it."""
        return SqlWriter(self.catalog.database, self.bound, self.query, column)

    def bound(self, node: ex.Bound) -> Any:
        """Return the value of `:name` as plain Python. An array, a tuple or a set becomes a list."""
        if node.name in self.parameters:
            value = self.parameters[node.name]
        elif node.name.isdecimal():
            raise Error(
                f"No value is bound to ?{node.name}. Pass the values in order: db.execute(text, (1, 2)).",
                node.span,
            )
        else:
            known = Namespace(
                (name for name in self.parameters if isinstance(name, str)), "No value is bound to"
            )
            value = self.parameters[known[ex.Name(node.name, span=node.span)]]
        if isinstance(value, tuple | set | frozenset | range | np.ndarray | pd.Series | pd.Index):
            members = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
            return [to_python(member) for member in members]
        return to_python(value)

    def constant(self, node: ex.Expression) -> Any:
        """Evaluate an expression that is the same in every row, and so names no column and no term."""
        match node:
            case ex.Literal(value):
                return value
            case ex.Bound():
                return self.bound(node)
            case ex.Unary("-", ex.Literal(int() | float() as value)):
                return -value
        for leaf in leaves(node):
            hint = f" Text takes single quotes, as in '{leaf.text}'." if isinstance(leaf, ex.Name) else ""
            raise Error(f"A value is needed here.{hint}", leaf.span)
        writer = self.writer()
        with at(node):
            value = writer.select(f"SELECT {writer.expression(node)}").iloc[0, 0]
        return value.tolist() if isinstance(value, np.ndarray) else to_python(value)

    def members(self, node: ex.Expression) -> list[Any]:
        """Return a list's values, the first column of a subquery, or a single value as a list of one."""
        if isinstance(node, ex.Subquery):
            return [to_python(value) for value in self.query(node.query).iloc[:, 0]]
        value = self.constant(node)
        return value if isinstance(value, list) else [value]

    def count(self, node: ex.Expression, what: str, minimum: int = 0, maximum: int = 10**12) -> int:
        """Evaluate a constant that must be a whole number in a range. `what` names it in the error."""
        return whole_number(self.constant(node), what, minimum, maximum, node)

    def names(
        self, variables: ex.Variables, known: Namespace, find: Callable[[Any], str] | None = None
    ) -> list[str]:
        """Expand a list of variables to their names as `known` spells them. `*` stands for all of those.

        `find`, if given, looks up each name in place of `known`.
        """
        find = find or known.__getitem__
        found: list[str] = []
        for member in variables:
            if isinstance(member, ex.Star):
                found.extend(known.names)
            elif isinstance(member, ex.Name):
                found.append(find(member))
            else:
                with at(member):
                    names = self.members(member)
                    if not names:
                        raise Error("This names no variable.")
                    found.extend(map(find, names))
        return found


def whole_number(value: Any, what: str, minimum: int, maximum: int, node: ex.Node | None = None) -> int:
    """Return `value` as an int, or raise an error about `what` if it is no whole number in the range."""
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not is_number or not minimum <= value <= maximum or value != int(value):
        raise Error(
            f"{what} must be a whole number from {minimum} to {maximum:,}, not {value!r}.",
            node.span if node else None,
        )
    return int(value)
