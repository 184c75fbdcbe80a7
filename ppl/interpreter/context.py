"""What one statement runs in: the catalog, the bound parameters, and the way to run nested queries."""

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
    catalog: Catalog
    parameters: Mapping[str, Any]
    folder: Path  # what relative paths start from
    run: Callable[["Context", ex.Node], pd.DataFrame | None]

    def query(self, node: ex.Query) -> pd.DataFrame:
        frame = self.run(self, node)
        if frame is None:
            raise Error("This statement gives no table, so it cannot stand inside another.", node.span)
        return frame

    def writer(self, column: Callable[[ex.Expression], str] | None = None) -> SqlWriter:
        return SqlWriter(self.catalog.database, self.bound, self.query, column)

    def bound(self, node: ex.Bound) -> Any:
        if node.name in self.parameters:
            value = self.parameters[node.name]
        else:
            known = Namespace(
                (name for name in self.parameters if isinstance(name, str)), "No value is bound to"
            )
            value = self.parameters[known[ex.Name(node.name, span=node.span)]]
        if isinstance(value, tuple | set | frozenset | range | np.ndarray | pd.Series | pd.Index):
            return [
                to_python(member)
                for member in (sorted(value, key=repr) if isinstance(value, set | frozenset) else value)
            ]
        return to_python(value)

    def constant(self, node: ex.Expression) -> Any:
        """The value of an expression that is the same in every row."""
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
        """The values of a list: bound, from a query's first column, or just one."""
        if isinstance(node, ex.Subquery):
            return [to_python(value) for value in self.query(node.query).iloc[:, 0]]
        value = self.constant(node)
        return value if isinstance(value, list) else [value]

    def count(self, node: ex.Expression, what: str, least: int = 0, most: int = 10**12) -> int:
        return whole_number(self.constant(node), what, least, most, node)

    def names(
        self, variables: ex.Variables, known: Namespace, find: Callable[[Any], str] | None = None
    ) -> list[str]:
        """The spellings in `known` of a list of names, * standing for all."""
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


def whole_number(value: Any, what: str, least: int, most: int, node: ex.Node | None = None) -> int:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not is_number or not least <= value <= most or value != int(value):
        raise Error(
            f"{what} must be a whole number from {least} to {most:,}, not {value!r}.",
            node.span if node else None,
        )
    return int(value)
