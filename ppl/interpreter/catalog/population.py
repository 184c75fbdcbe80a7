"""Populations: which columns of a table are modeled, and with which statistical types."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import pandas as pd

from ppl.contract import StatType
from ppl.data import Codec, Database, Guess, Label, guess_stattype, to_label
from ppl.errors import Error
from ppl.interpreter.catalog.preparation import DERIVATIONS, Preparation
from ppl.interpreter.names import Namespace, at
from ppl.language import Expression, SchemaClause, Star, Variables

IGNORED = "ignore"
PREPARING = ("MISSING", "SUBJECT", *DERIVATIONS)  # the actions of the clauses that give no type
_DECLARED, _UNNAMED = "declared", Guess(None, "not in the schema")
CHOSEN_REASONS = (_DECLARED, _UNNAMED.reason)  # for a column's type, if the user chose it

_STATTYPES = {stattype.value: stattype for stattype in StatType} | {
    "categorical": StatType.NOMINAL,
    IGNORED: None,
}
_STATTYPE_NAMES = Namespace(_STATTYPES, "There is no statistical type")

ColumnNames = Callable[[Variables, Namespace], Sequence[str]]
ListedValues = Callable[[Expression], Sequence[Any]]


@dataclass(frozen=True)
class Population:
    """A table's name, with a statistical type for each column. The type None means that it is ignored."""

    name: str
    table: str
    schema: Mapping[str, Guess] = field(default_factory=dict)  # the type of each column, and why
    preparation: Preparation = field(default_factory=Preparation)

    @property
    def stattypes(self) -> dict[str, StatType]:
        """The statistical type of each variable, that is, of each column that is not ignored."""
        return {name: guess.stattype for name, guess in self.schema.items() if guess.stattype is not None}

    @property
    def orders(self) -> dict[str, tuple[Label, ...]]:
        """The labels, lowest first, of each ordinal variable that was given an order."""
        return {name: guess.order for name, guess in self.schema.items() if guess.order}

    @property
    def set_aside(self) -> list[str]:
        """The names of the ignored columns."""
        return [name for name, guess in self.schema.items() if guess.stattype is None]

    def to_record(self) -> dict[str, Any]:
        """Return the population in the form in which it is stored."""
        record = {"name": self.name, "table": self.table, "schema": schema_rows(self.schema)}
        orders = [[name, list(order)] for name, order in self.orders.items()]
        return record | self.preparation.to_record() | ({"orders": orders} if orders else {})

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Population":
        """Rebuild a population from what `to_record` gave."""
        orders = dict(record.get("orders", ()))
        schema = {
            name: Guess(_STATTYPES[stattype], reason, tuple(orders.get(name, ())))
            for name, stattype, reason in record["schema"]
        }
        return cls(record["name"], record["table"], schema, Preparation.from_record(record))


def schema_rows(schema: Mapping[str, Guess]) -> list[list[str]]:
    """Return [name, statistical type, reason] for each column."""
    return [[name, str(guess.stattype or IGNORED), guess.reason] for name, guess in schema.items()]


def schema_frame(schema: Mapping[str, Guess]) -> pd.DataFrame:
    """Return a schema as the table that GUESS SCHEMA and DESCRIBE POPULATION show."""
    return pd.DataFrame(schema_rows(schema), columns=["name", "stattype", "reason"])


def guess_schema(
    database: Database,
    table: str,
    columns: Sequence[str] | None = None,
    preparation: Preparation | None = None,
) -> dict[str, Guess]:
    """Guess the statistical type of these columns, by default all. Key columns are ignored."""
    frame = (
        database.fetch(table)
        if columns is None
        else (preparation or Preparation()).read(database, table, columns)
    )

    def is_shared(name: str, words: list[str]) -> bool:
        """Return whether a column of labels, other than this one, has any of the words."""
        others = (one for other, one in whole().items() if other != name and one.dtype.kind == "O")
        return any(one.isin(words).any() and pd.to_numeric(one, "coerce").count() < 2 for one in others)

    whole = cache(lambda: frame if columns is None else database.fetch(table))
    keys, orders = set(database.key_columns(table)), database.orders(table)
    return {
        str(name): Guess(None, "a key: it names the rows")
        if name in keys
        else guess_stattype(column, orders.get(str(name), ()), partial(is_shared, str(name)))
        for name, column in frame.items()
    }


def with_clauses(
    population: Population,
    clauses: Sequence[SchemaClause],
    database: Database,
    names: ColumnNames,
    values: ListedValues,
) -> Population:
    """Return the population with schema clauses applied.

    `names` expands a clause's list of columns, and `values` evaluates a member of its list of labels. A
    clause that names a column wins over one with *, whatever their order.
    """
    own = database.column_names(population.table)
    missing = f"The table {population.table!r} has no column"
    preparation, implied = population.preparation, dict[str, Guess | None]()
    for clause in (clause for clause in clauses if clause.action in PREPARING):
        with at(clause):
            preparation = _prepared(
                population, preparation, clause, Namespace(own, missing), names, values, implied
            )
    clauses = [clause for clause in clauses if clause.action not in PREPARING]
    columns = Namespace([*own, *preparation.derived], missing)
    chosen: dict[str, SchemaClause] = {}
    for clause in sorted(clauses, key=lambda clause: Star() not in clause.columns):
        for name in names(clause.columns, columns):
            earlier = chosen.get(name)
            if (
                earlier
                and Star() not in earlier.columns
                and (earlier.action, earlier.stattype, earlier.order)
                != (clause.action, clause.stattype, clause.order)
            ):
                raise Error(f"The column {name!r} is named in two clauses that differ.", clause.span)
            if clause.action == "ADD" and name in population.stattypes:
                raise Error(f"{name!r} is already a variable. SET STATTYPE OF changes its type.", clause.span)
            chosen[name] = clause
    unsettled = [name for name, clause in chosen.items() if clause.action != "IGNORE" and not clause.stattype]
    # What a preparing clause implies for a column gives way to a clause that names the column.
    implied = {
        name: one for name, one in implied.items() if name not in chosen or Star() in chosen[name].columns
    }
    aside = {name: guess for name, guess in implied.items() if guess is not None}
    unsettled += [name for name in implied if name not in chosen]
    unsettled = [name for name in unsettled if name not in aside]
    decided = aside | (guess_schema(database, population.table, unsettled, preparation) if unsettled else {})
    for name, clause in chosen.items():
        with at(clause):
            if name not in decided:
                decided[name] = _declared(database, population.table, preparation, name, clause, values)
            elif clause.action == "ADD" and decided[name].stattype is None:
                raise Error(
                    f"{name!r} looks like no variable ({decided[name].reason}). Name its type to add it."
                )
    schema = {name: decided.get(name) or population.schema.get(name, _UNNAMED) for name in columns.names}
    for name in preparation.subject if preparation.subject != population.preparation.subject else ():
        if len(preparation.subject) == 1 and schema[name].stattype is StatType.NOMINAL:
            schema[name] = Guess(None, "a key: it names the subjects")
    return Population(population.name, population.table, schema, preparation)


def _prepared(
    population: Population,
    preparation: Preparation,
    clause: SchemaClause,
    columns: Namespace,
    names: ColumnNames,
    values: ListedValues,
    implied: dict[str, Guess | None],
) -> Preparation:
    """Apply one preparing clause. `implied` gains the types that follow from it, or None to guess anew."""
    if clause.action == "SUBJECT":
        is_row = [getattr(one, "text", "").casefold() for one in clause.columns] == ["rowid"]
        own_rows = is_row and not columns.find("rowid")
        return replace(preparation, subject=() if own_rows else tuple(names(clause.columns, columns)))
    named = names(clause.columns, columns)
    if clause.action == "MISSING":
        codes = tuple(
            to_label(code) for member in clause.order for code in values(member) if code is not None
        )
        for name in named:
            if population.schema.get(name, _UNNAMED).reason not in CHOSEN_REASONS:
                implied.setdefault(name, None)
        missing = {**preparation.missing, **dict.fromkeys(named, codes)}
        return replace(preparation, missing={name: own for name, own in missing.items() if own})
    derived = dict(preparation.derived)
    for column in named:
        name = f"{column}_{clause.action.lower()}"
        while columns.find(name):
            name += "_"
        derived[name], implied[name] = (clause.action, column), None
        if clause.action == "CHANGE":
            implied[column] = Guess(None, f"its changes are modeled, as {name!r}")
    return replace(preparation, derived=derived)


def _declared(
    database: Database,
    table: str,
    preparation: Preparation,
    column: str,
    clause: SchemaClause,
    values: ListedValues,
) -> Guess:
    stattype = _STATTYPES[_STATTYPE_NAMES[clause.stattype]] if clause.stattype else None
    order: tuple[Label, ...] = ()
    if stattype is StatType.ORDINAL:
        order = _listed_order(clause, values) if clause.order else database.orders(table).get(column, ())
    elif clause.order:
        raise Error("Only ORDINAL takes a list of labels. Leave the list out, or make the type ORDINAL.")
    if stattype is not None:
        cells = preparation.read(database, table, [column])[column]
        # Encoding makes a cell that does not fit the type an error now, and not at ANALYZE.
        Codec.for_column(cells, stattype, order=order).encode(cells)
    return Guess(stattype, _DECLARED, order)


def _listed_order(clause: SchemaClause, values: ListedValues) -> tuple[Label, ...]:
    labels = [label for member in clause.order for label in values(member)]
    if not labels or any(label is None for label in labels):
        raise Error("An order lists one or more labels, and no NULL. An empty cell needs no place in it.")
    return tuple(map(to_label, labels))
