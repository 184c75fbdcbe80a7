"""Renames populations and generators, and lets populations follow a renamed table or column."""

from dataclasses import replace

from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.defaults import rename_defaults
from ppl.interpreter.catalog.population import Population
from ppl.interpreter.catalog.renaming import redefine_generator
from ppl.interpreter.context import Context
from ppl.interpreter.names import Namespace
from ppl.interpreter.statements.definitions import exists
from ppl.language import Kind, Name, tokenize, unquote
from ppl.language import statements as st


def rename(context: Context, statement: st.Rename) -> None:
    """Rename a population or a generator, which keeps its models."""
    catalog, new = context.catalog, statement.new_name
    if statement.kind == "GENERATOR":
        name = catalog.generator_name(statement.name)
        exists("generator", new, catalog.generators.keys() - {name}, False)
        exists(
            "population", new, catalog.populations.keys() - {catalog.generators[name]["population"]}, False
        )
        redefine_generator(catalog, name, replace(catalog.statement(name), name=new))
        return
    population = catalog.population(statement.name)
    own = catalog.generators_of(population.name)
    exists("population", new, catalog.populations.keys() - {population.name}, False)
    exists("generator", new, catalog.generators.keys() - set(own), False)
    if new.text == population.name:
        return
    catalog.save_population(replace(population, name=new.text))
    for name in sorted(
        own, key=lambda name: len(catalog.leaves(name)) * bool(catalog.generators[name]["members"])
    ):
        redefine_generator(catalog, name, replace(catalog.statement(name), population=Name(new.text)))
    catalog.drop_population(population.name)
    rename_defaults(catalog, population.name, new.text)


def follow_table(catalog: Catalog, statement: st.Sql) -> None:
    """After an ALTER TABLE, bring the table's populations up to date if it or a column was renamed."""
    tokens = list(tokenize(" ".join(piece for piece in statement.pieces if isinstance(piece, str))))
    keys = [token.key for token in tokens]
    words = [unquote(token.text) if token.kind is Kind.QUOTED else token.text for token in tokens]
    at = next((at for at in range(3, len(keys)) if keys[at] == "RENAME"), None)
    if at is None or keys[-2] != "TO":
        return
    for population in list(catalog.populations.values()):
        if population.table.casefold() != words[at - 1].casefold():
            continue
        if at == len(keys) - 3:
            if not Namespace(catalog.database.table_names(), "").find(population.table):
                catalog.save_population(replace(population, table=catalog.table(words[-1])))
        elif old := Namespace(population.schema, "").find(words[-3]):
            catalog.save_population(_with_column_renamed(population, old, words[-1]))


def _with_column_renamed(population: Population, old: str, new: str) -> Population:
    def named(name: str) -> str:
        return new if name == old else name

    before = population.preparation
    preparation = replace(
        before,
        missing={named(name): codes for name, codes in before.missing.items()},
        subject=tuple(map(named, before.subject)),
        derived={name: (kind, named(column)) for name, (kind, column) in before.derived.items()},
    )
    schema = {named(name): guess for name, guess in population.schema.items() if name != new or name == old}
    return replace(population, schema=schema, preparation=preparation)
