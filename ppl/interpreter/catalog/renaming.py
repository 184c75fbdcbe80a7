"""Gives a generator another name or population, and keeps its models."""

from dataclasses import replace

from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.generator import Generator
from ppl.language import CreateGenerator


def redefine_generator(catalog: Catalog, name: str, statement: CreateGenerator) -> None:
    """Store a generator under a statement that differs only in names. The BEST OFs that list it follow."""
    record, users = catalog.generators[name], catalog.users_of(name)
    if statement.members:
        catalog.save_best_of(statement, record["seed"], record["role"])
    elif statement.focused:
        catalog.save_focused(statement, record["seed"], record["role"], record["models"])
    else:
        [old] = catalog.members(name)
        new = Generator(statement, old.snapshot, old.seed, catalog.registry, catalog.workers)
        new.restore(old.chain_records())
        catalog.save_generator(new, record["role"])
    if statement.name.text == name:
        return
    for user in users:
        listing = catalog.statement(user)
        members = tuple(statement.name if one.text == name else one for one in listing.members)
        catalog.save_best_of(replace(listing, members=members), catalog.generators[user]["seed"])
    catalog.drop_generator(name)
