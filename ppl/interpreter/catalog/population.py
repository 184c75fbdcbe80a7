"""Populations: which columns of a table are modeled, and with which statistical types."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ppl.contract import StatType
from ppl.data import Codec, Database, Guess, guess_stattype
from ppl.errors import Error
from ppl.interpreter.names import Namespace, at
from ppl.language import Name, SchemaClause, Star, Variables

IGNORED = "ignore"

_STATTYPES = {stattype.value: stattype for stattype in StatType} | {
    "categorical": StatType.NOMINAL,
    IGNORED: None,
}
_STATTYPE_NAMES = Namespace(_STATTYPES, "There is no statistical type")

ColumnNames = Callable[[Variables, Namespace], Sequence[str]]


@dataclass(frozen=True)
class Population:
    """A table's name, with a statistical type for each column. The type None means that it is ignored."""

    name: str
    table: str
    schema: Mapping[str, Guess] = field(default_factory=dict)  # the type of each column, and why

    @property
    def stattypes(self) -> dict[str, StatType]:
        """The statistical type of each variable, that is, of each column that is not ignored."""
        return {name: guess.stattype for name, guess in self.schema.items() if guess.stattype is not None}

    @property
    def set_aside(self) -> list[str]:
        """The names of the ignored columns."""
        return [name for name, guess in self.schema.items() if guess.stattype is None]

    def to_record(self) -> dict[str, Any]:
        """Return the population in the form in which it is stored."""
        return {"name": self.name, "table": self.table, "schema": schema_rows(self.schema)}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Population":
        """Rebuild a population from what `to_record` gave."""
        schema = {name: Guess(_STATTYPES[stattype], reason) for name, stattype, reason in record["schema"]}
        return cls(record["name"], record["table"], schema)


def schema_rows(schema: Mapping[str, Guess]) -> list[list[str]]:
    """Return [name, statistical type, reason] for each column."""
    return [[name, str(guess.stattype or IGNORED), guess.reason] for name, guess in schema.items()]


def schema_frame(schema: Mapping[str, Guess]) -> pd.DataFrame:
    """Return a schema as the table that GUESS SCHEMA and DESCRIBE POPULATION show."""
    return pd.DataFrame(schema_rows(schema), columns=["name", "stattype", "reason"])


def guess_schema(database: Database, table: str, columns: Sequence[str] | None = None) -> dict[str, Guess]:
    """Guess the statistical type of these columns, by default all. Key columns are ignored."""
    keys = set(database.key_columns(table))
    return {
        str(name): Guess(None, "a key: it names the rows") if name in keys else guess_stattype(column)
        for name, column in database.fetch(table, columns).items()
    }


def with_clauses(
    population: Population, clauses: Sequence[SchemaClause], database: Database, names: ColumnNames
) -> Population:
    """Return the population with schema clauses applied. `names` expands a clause's list of columns.

    A clause that names a column wins over one with *, whatever their order.
    """
    columns = Namespace(
        database.column_names(population.table), f"The table {population.table!r} has no column"
    )
    chosen: dict[str, SchemaClause] = {}
    for clause in sorted(clauses, key=lambda clause: Star() not in clause.columns):
        for name in names(clause.columns, columns):
            earlier = chosen.get(name)
            if (
                earlier
                and Star() not in earlier.columns
                and (earlier.action, earlier.stattype) != (clause.action, clause.stattype)
            ):
                raise Error(f"The column {name!r} is named in two clauses that differ.", clause.span)
            if clause.action == "ADD" and name in population.stattypes:
                raise Error(f"{name!r} is already a variable. SET STATTYPE OF changes its type.", clause.span)
            chosen[name] = clause
    unsettled = [name for name, clause in chosen.items() if clause.action != "IGNORE" and not clause.stattype]
    decided = guess_schema(database, population.table, unsettled) if unsettled else {}
    for name, clause in chosen.items():
        with at(clause):
            if name not in decided:
                decided[name] = _declared(database, population.table, name, clause.stattype)
            elif clause.action == "ADD" and decided[name].stattype is None:
                raise Error(
                    f"{name!r} looks like no variable ({decided[name].reason}). Name its type to add it."
                )
    unnamed = Guess(None, "not in the schema")
    schema = {name: decided.get(name) or population.schema.get(name, unnamed) for name in columns.names}
    return Population(population.name, population.table, schema)


def _declared(database: Database, table: str, column: str, written: Name | None) -> Guess:
    stattype = _STATTYPES[_STATTYPE_NAMES[written]] if written else None
    if stattype is not None:
        values = database.fetch(table, [column])[column]
        # Encoding makes a cell that does not fit the type an error now, and not at ANALYZE.
        Codec.for_column(values, stattype).encode(values)
    return Guess(stattype, "declared")
