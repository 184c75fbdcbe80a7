"""Runs CREATE, ALTER and DROP, for tables, populations and generators."""

import os
from dataclasses import replace
from typing import Any

from ppl.data import name_lists, quote_name, read_table
from ppl.errors import Error
from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.population import PREPARING, Population, with_clauses
from ppl.interpreter.catalog.records import BEST
from ppl.interpreter.context import Context
from ppl.interpreter.names import Namespace, at
from ppl.language import expressions as ex
from ppl.language import rewrite
from ppl.language import statements as st

_GUESS_ALL = st.SchemaClause("GUESS", (ex.Star(),))


def create_table(context: Context, statement: st.CreateTableFromFile | st.CreateTableAs) -> None:
    """Create a table from a file, a bound value such as a DataFrame, or a query."""
    database, name = context.catalog.database, statement.name.text
    if exists("table", statement.name, database.table_names(), statement.if_not_exists):
        return
    if isinstance(statement, st.CreateTableFromFile):
        database.create_table(name, _read(context, statement), statement.temporary)
    elif isinstance(statement.query, st.Sql):
        writer = context.writer()
        writer.run(
            f"CREATE {'TEMP ' * statement.temporary}TABLE {quote_name(name)} AS "
            f"{writer.query(statement.query)}"
        )
    else:
        frame = context.query(statement.query)
        database.create_table(name, name_lists.restore(frame, read_table(frame)), statement.temporary)


def create_population(context: Context, statement: st.CreatePopulation) -> None:
    """Create a population. If no clause gives or guesses a type, those of all columns are guessed."""
    catalog = context.catalog
    if exists("population", statement.name, catalog.populations, statement.if_not_exists):
        return
    exists("generator", statement.name, catalog.generators, False)
    clauses = statement.schema
    if all(clause.action in ("IGNORE", *PREPARING) for clause in clauses):
        clauses = (_GUESS_ALL, *clauses)
    population = Population(statement.name.text, catalog.table(statement.table))
    catalog.save_population(
        with_clauses(population, clauses, catalog.database, context.names, context.members)
    )


def alter_population(context: Context, statement: st.AlterPopulation) -> None:
    """Apply schema clauses to a population. Its generators follow at their next ANALYZE."""
    catalog = context.catalog
    population = catalog.population(statement.name)
    catalog.save_population(
        with_clauses(population, statement.changes, catalog.database, context.names, context.members)
    )


def create_generator(context: Context, statement: st.CreateGenerator) -> None:
    """Compile and save a generator."""
    catalog = context.catalog
    if exists("generator", statement.name, catalog.generators, statement.if_not_exists):
        return
    population = statement.population and catalog.population(statement.population).name
    exists("population", statement.name, catalog.populations.keys() - {population}, False)
    statement = _self_contained(
        context, replace(statement, population=ex.Name(population) if population else None)
    )
    if statement.focused:
        if population is None:
            raise Error("FOCUSED fits its GPM to a table, so it needs a population. Add FOR and its name.")
        catalog.save_focused(statement, catalog.seed)
        return
    if statement.members:
        catalog.save_best_of(replace(statement, members=_members(catalog, statement)), catalog.seed)
        return
    generator = catalog.build(statement, catalog.seed, {})
    generator.warn_of_constants()
    if not generator.learns:
        generator.add_chains(generator.default_chain_count)
    catalog.save_generator(generator)


def _members(catalog: Catalog, statement: st.CreateGenerator) -> tuple[ex.Name, ...]:
    """Check the members of a BEST OF, and return their names as they are stored."""
    if statement.population is None:
        raise Error("BEST OF scores its members on a table, so it needs a population. Add FOR and its name.")
    population, names = statement.population.text, list[str]()
    for member in statement.members:
        name = catalog.generator_name(member)
        if name in names:
            raise Error(f"{name} is listed twice.", member.span)
        if (own := catalog.generators[name]["population"]) != population:
            whose = f"is a generator of {own}" if own else "has no population"
            raise Error(f"{name} {whose}. Every member must be a generator of {population}.", member.span)
        names.append(name)
    if all(map(catalog.is_focused, names)):
        raise Error(
            "A FOCUSED member answers only some questions about information, so BEST OF also needs one "
            "that is not FOCUSED."
        )
    return tuple(map(ex.Name, names))


def drop(context: Context, statement: st.Drop) -> None:
    """Drop a generator, its chains, or a table or a population that nothing else uses."""
    catalog, name = context.catalog, statement.name
    if statement.kind == "MODELS":
        found = catalog.resolve(st.ModelReference(name))
        if isinstance(found, str):
            _drop_models(catalog, found, statement.models)
        return
    known = {
        "TABLE": catalog.database.table_names(),
        "POPULATION": catalog.populations,
        "GENERATOR": catalog.generators,
    }
    if statement.if_exists and not Namespace(known[statement.kind], "").find(name.text):
        return
    if statement.kind == "GENERATOR":
        _drop_generator(catalog, catalog.generator_name(name))
    elif statement.kind == "POPULATION":
        _drop_population(catalog, catalog.population(name).name)
    else:
        table = catalog.table(name)
        _refuse_if_used(
            table, "POPULATION", [key for key, found in catalog.populations.items() if found.table == table]
        )
        catalog.database.query(f"DROP TABLE {quote_name(table)}")


def _drop_models(catalog: Catalog, name: str, ranges: tuple[tuple[int, int], ...]) -> None:
    members = catalog.members(name)
    count = max((member.count for member in members), default=0)
    if ranges and (last := max(last for _, last in ranges)) >= count:
        raise Error(f"{name} has {count} models, numbered from 0, so there is no model {last}.")
    for member in members:
        chains = enumerate(member.ensemble.chains if ranges else ())
        member.ensemble.chains = [
            one for at, one in chains if not any(low <= at <= high for low, high in ranges)
        ]
        catalog.save_chains(member)


def _drop_generator(catalog: Catalog, name: str) -> None:
    record = catalog.generators[name]
    dropped = [name, *record["members"]] if record["role"] == BEST else [name]
    for one in dropped:
        _refuse_if_used(one, "GENERATOR", [user for user in catalog.users_of(one) if user not in dropped])
    for one in dropped:
        catalog.drop_generator(one)


def _drop_population(catalog: Catalog, name: str) -> None:
    generators = catalog.generators_of(name)
    _refuse_if_used(
        name, "GENERATOR", [other for other in generators if not catalog.generators[other]["role"]]
    )
    for generator in generators:
        catalog.drop_generator(generator)
    catalog.drop_population(name)


def _refuse_if_used(name: str, kind: str, users: list[str]) -> None:
    if users:
        raise Error(f"{name!r} is used by {', '.join(map(repr, users))}. First DROP {kind} for each.")


def exists(kind: str, name: ex.Name, known: Any, allowed: bool) -> bool:
    """Return whether the name is taken. Unless that is `allowed`, raise an error if it is."""
    found = Namespace(known, "").find(name.text)
    if found and not allowed:
        raise Error(f"There is already a {kind} {found!r}. Drop it first, or choose another name.", name.span)
    return found is not None


def _read(context: Context, statement: st.CreateTableFromFile) -> Any:
    options = {}
    for option in statement.options:
        if option.keyword is None:
            raise Error("An option is written name = value.", option.span)
        options[option.keyword.text] = context.constant(option.value)
    source = context.constant(statement.path)
    if isinstance(source, str | os.PathLike) and "://" not in str(source):
        source = context.folder / os.path.expanduser(source)
    with at(statement.path):
        return read_table(source, **options)


def _self_contained(context: Context, statement: st.CreateGenerator) -> st.CreateGenerator:
    """Write bound values and the results of subqueries into the statement, so that it can be stored."""

    def names(variables: ex.Variables) -> ex.Variables:
        expanded: list[ex.Name | ex.Star] = []
        for member in variables:
            if isinstance(member, ex.Name | ex.Star):
                expanded.append(member)
            else:
                expanded.extend(ex.Name(str(text), span=member.span) for text in context.members(member))
        return tuple(expanded)

    def written(node: ex.Node) -> ex.Node | None:
        match node:
            case st.ModelClause(outputs, _, inputs):
                return rewrite(replace(node, outputs=names(outputs), inputs=names(inputs)), written)
            case st.EnsureClause(variables):
                return replace(node, variables=names(variables))
            case ex.Bound() | ex.Subquery():
                return _literal(context.constant(node), node)
        return None

    return rewrite(replace(statement, if_not_exists=False), written)


def _literal(value: Any, node: ex.Node) -> ex.Expression:
    if isinstance(value, list):
        return ex.List(tuple(_literal(member, node) for member in value), span=node.span)
    if isinstance(value, int | float) and abs(value) < 1e308:
        if value < 0:
            return ex.Unary("-", ex.Literal(-value), span=node.span)
        return ex.Literal(value, span=node.span)
    if value is None or isinstance(value, str):
        return ex.Literal(value, span=node.span)
    raise Error(f"A generator can hold finite numbers, text and lists, not {value!r}.", node.span)
