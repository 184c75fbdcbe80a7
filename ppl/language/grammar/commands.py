"""Rules for the statements that change something, and for a statement as a whole."""

from typing import Any

import pyparsing as pp

from ppl.errors import Span
from ppl.language.expressions import Expression, Name, Node, Query
from ppl.language.grammar.atoms import bound, name, named, query, text
from ppl.language.grammar.clauses import generator_clause, holds_clauses, population_change, schema_clause
from ppl.language.grammar.elements import (
    Rule,
    ahead,
    block,
    combined,
    constant,
    flag,
    keyword,
    marker,
    node,
    one_of,
    packed,
    parenthesized,
    refusal,
    separated,
    switch,
    when,
)
from ppl.language.grammar.operands import call, option
from ppl.language.grammar.queries import (
    analyzed_models,
    generator_name,
    model_ranges,
    model_reference,
    table_name,
)
from ppl.language.grammar.sql import sql
from ppl.language.grammar.terms import amount
from ppl.language.statements import (
    AlterPopulation,
    Analyze,
    CreateGenerator,
    CreatePopulation,
    CreateTableAs,
    CreateTableFromFile,
    Drop,
    Initialize,
    ModelReference,
    Rename,
)
from ppl.language.stream import TokenStream
from ppl.language.words import STATEMENT_WORDS, TRANSACTION_WORDS

NewName = tuple[Any, bool]
"""A name or None, and whether IF NOT EXISTS stood before or after it."""

_if_not_exists = flag("IF NOT EXISTS")
_population_name = named("a population's name")
_GENERATOR = keyword("GENERATOR|METAMODEL") | keyword("ANALYSIS SCHEMA")


def _new(kind_of_name: Rule) -> Rule:
    return combined(
        lambda before, new, after: (new, before or after), _if_not_exists + kind_of_name + _if_not_exists
    )


def _leaves_name_out(stream: TokenStream, position: int) -> bool:
    """Return whether this FOR is the keyword. In `CREATE POPULATION for FOR t`, the first is a name."""
    following = stream.keys[position + 1]
    return stream.keys[position] == "FOR" and stream.is_new_name(position + 1) and following != "IF"


def _optional_name(kind_of_name: Rule) -> Rule:
    return _new(when(_leaves_name_out) + constant(None) | kind_of_name)


def _table(temporary: bool, new: NewName, source: Any, options: Any = (), *, span: Span) -> Node:
    if isinstance(source, Query):
        return CreateTableAs(new[0], source, temporary, new[1], span=span)
    return CreateTableFromFile(new[0], source, options, temporary, new[1], span=span)


def _population(new: NewName, table: Name, schema: Any = (), *, span: Span) -> CreatePopulation:
    return CreatePopulation(new[0] or table, table, schema, new[1], span=span)


def _generator(
    new: NewName, population: Name | None, body: Any, rest: Any = (), *, span: Span
) -> CreateGenerator:
    """`body` is the members of a BEST OF, the word FOCUSED before a GPM, or the GPM after USING, if any."""
    new = new[0] or population, new[1]
    if body == "FOCUSED":
        return CreateGenerator(new[0], population, rest, if_not_exists=new[1], focused=True, span=span)
    if isinstance(body, tuple):
        return CreateGenerator(new[0], population, if_not_exists=new[1], members=body, span=span)
    return CreateGenerator(new[0], population, body, rest, new[1], span=span)


def _initialize(
    count: Expression, before: bool, reference: ModelReference, after: bool, *, span: Span
) -> Initialize:
    return Initialize(count, reference, before or after, span=span)


def _drop(kind: str, models: Any, if_exists: bool, dropped: Name, *, span: Span) -> Drop:
    return Drop(kind, dropped, if_exists, models, span=span)


_new_table = keyword("CREATE") + flag("TEMP|TEMPORARY") + keyword("TABLE") + _new(table_name)
_file = (text | bound) + pp.Opt(parenthesized(pp.Opt(separated(option), default=())))
_create_table = node(_table, _new_table + (keyword("AS") - query | keyword("FROM") - _file))
_sql_creation = (
    _new_table + keyword("(|.")
    | keyword("CREATE") + pp.Opt(keyword("TEMP|TEMPORARY")) + keyword("VIEW")
    | keyword("CREATE OR REPLACE") - pp.Opt(keyword("TEMP|TEMPORARY")) + one_of("TABLE", "VIEW")
)

_schema = pp.Opt(keyword("WITH SCHEMA") - block(schema_clause) | block(schema_clause))
_create_population = node(
    _population,
    keyword("CREATE POPULATION") - _optional_name(_population_name) + keyword("FOR") + table_name + _schema,
)

_has_options = when(
    lambda stream, position: stream.keys[position + 1] == "(" and not holds_clauses(stream, position + 1)
)
_gpm = _has_options - call | named("a GPM's name")
_best_of = keyword("BEST OF") - parenthesized(separated(generator_name))
_focused = marker("FOCUSED", "FOCUSED") - _gpm
_using = pp.Opt((keyword("USING") | keyword("WITH BASELINE")) - _gpm, default=None)
_create_generator = node(
    _generator,
    keyword("CREATE")
    + _GENERATOR
    - _optional_name(generator_name)
    + pp.Opt(keyword("FOR") - _population_name, default=None)
    + (keyword("AS") - (_best_of | _focused) | _using + pp.Opt(block(generator_clause))),
)

_changes = packed(population_change + pp.ZeroOrMore(keyword(",") - population_change))
_alter_population = node(AlterPopulation, keyword("ALTER POPULATION") - _population_name + _changes)

_renamed_kind = one_of("POPULATION") | _GENERATOR + constant("GENERATOR")
_rename = node(Rename, keyword("ALTER") + _renamed_kind + name + keyword("RENAME") - keyword("TO") + name)

_initialized = _if_not_exists + keyword("FOR") + model_reference + _if_not_exists
_initialize_models = node(
    _initialize, keyword("INITIALIZE") - amount + keyword("MODELS|MODEL|ANALYSES|ANALYSIS") + _initialized
)

_budget = amount + pp.MatchFirst(
    [marker(f"{unit}S|{unit}", f"{unit}S") for unit in ("ITERATION", "SECOND", "MINUTE", "HOUR")]
)
# BayesDB needs these; here ANALYZE always waits, checkpoints and runs compiled.
_ignored = (
    keyword("WAIT")
    | keyword("CHECKPOINT") - pp.Suppress(_budget)
    | parenthesized(pp.OneOrMore(keyword("OPTIMIZED|QUIET") + pp.Opt(keyword(";|,"))))
)
_analyze = node(
    Analyze,
    keyword("ANALYZE")
    - analyzed_models
    + pp.Opt(keyword("FOR") - _budget + pp.Opt(keyword("OR") - _budget))
    + pp.ZeroOrMore(_ignored),
)

_dropped_kind = (
    one_of("TABLE", "POPULATION") + constant(())
    | _GENERATOR + constant("GENERATOR", ())
    | marker("MODELS|MODEL|ANALYSES|ANALYSIS", "MODELS") + pp.Opt(model_ranges, default=()) + keyword("FROM")
)
_drop_object = node(_drop, keyword("DROP") - _dropped_kind + flag("IF EXISTS") + name)

_NO_TRANSACTIONS = (
    "There are no transactions to begin or end: each statement commits by itself, whole or not at all."
)
_is_query = when(
    lambda stream, position: stream.keys[position] in STATEMENT_WORDS or stream.keys[position] == "(",
    "a statement such as CREATE, ANALYZE, ESTIMATE, SIMULATE or SELECT",
)
_COMMANDS = {
    "CREATE": _create_population | _create_generator | _create_table | pp.FollowedBy(_sql_creation) - sql,
    "ALTER": _rename | _alter_population | ahead("ALTER TABLE") - sql,
    "DROP": ahead("DROP VIEW") - sql | _drop_object,
    "INITIALIZE": _initialize_models,
    "ANALYZE": _analyze,
    **dict.fromkeys(("INSERT", "UPDATE", "DELETE"), sql),
    **dict.fromkeys(TRANSACTION_WORDS, refusal(_NO_TRANSACTIONS)),
}
_end = when(lambda stream, position: position == stream.size, "';'")

statement = (switch(_COMMANDS, otherwise=_is_query - query) + _end).streamline()
