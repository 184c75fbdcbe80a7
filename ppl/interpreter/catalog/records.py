"""The stored records of generators: how they are made, and how those of earlier releases are brought up."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ppl.hooks import Defaults
from ppl.interpreter.names import Namespace
from ppl.language import CreateGenerator, Name, parse, to_text

Record = dict[str, Any]

BEST = "best"  # the role of the default's BEST OF, and the end of its name


def record_of(statement: CreateGenerator, seed: int, role: str | None) -> Record:
    """Return what is stored of a generator of any kind."""
    return {
        "statement": to_text(statement),
        "population": statement.population and statement.population.text,
        "seed": seed,
        "role": role,
        "members": [member.text for member in statement.members],
    }


def statement_of(record: Record) -> CreateGenerator:
    """Return the statement that defines a generator."""
    [statement] = parse(record["statement"])
    assert isinstance(statement, CreateGenerator)
    return statement


def focused_statement(name: Name, population: str, gpm: str) -> CreateGenerator:
    """Return CREATE GENERATOR name FOR population AS FOCUSED gpm."""
    return CreateGenerator(name, Name(population), Name(gpm), focused=True)


def free_name(taken: Collection[str], population: str, role: str) -> Name:
    """Return `population_role`, with a number after it if that is taken."""
    names = (f"{population}_{role}{number if number > 1 else ''}" for number in itertools.count(1))
    return Name(next(name for name in names if not Namespace(taken, "").find(name)))


def from_version_1(record: Record, defaults: Defaults) -> Record:
    """Bring a record from format version 1 to 2. There, a default was its first member alone."""
    if "implicit" not in record:
        return record
    kept = {key: value for key, value in record.items() if key != "implicit"}
    return kept | {"role": next(iter(defaults.whole_table)) if record["implicit"] else None, "members": []}


def with_new_members(
    records: Mapping[str, Record], populations: Collection[str], defaults: Defaults
) -> dict[str, Record]:
    """Return the records that give each stored default the focused members that it lacks."""
    changed: dict[str, Record] = {}
    for name, best in records.items():
        members = [records[member] for member in best["members"] if best["role"] == BEST]
        for role in [
            role for role in defaults.focused if members and all(role != m["role"] for m in members)
        ]:
            best, population = changed.get(name, best), best["population"]
            new = free_name([*populations, *records, *changed], population, role)
            sizes = {key: max(member[key] for member in members) for key in ("rows", "variables")}
            sizes |= {"focused": True, "models": members[-1]["models"], "iterations": 0}
            changed[new.text] = (
                record_of(focused_statement(new, population, defaults.focused[role]), best["seed"], role)
                | sizes
            )
            listing = statement_of(best)
            changed[name] = best | record_of(
                replace(listing, members=(*listing.members, new)), best["seed"], BEST
            )
    return changed
