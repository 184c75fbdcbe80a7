"""Rules for the clauses of a population's schema and of a generator."""

import pyparsing as pp

from ppl.errors import Span
from ppl.language.expressions import Expression, Variables
from ppl.language.grammar.atoms import bound, name, named, subquery, variable, variable_list, variables
from ppl.language.grammar.elements import (
    Rule,
    constant,
    joined,
    keyword,
    marker,
    node,
    packed,
    parenthesized,
    separated,
    when,
)
from ppl.language.grammar.operators import expression
from ppl.language.statements import EnsureClause, LetClause, ModelClause, ParameterClause, SchemaClause
from ppl.language.stream import TokenStream


def _opening(word: str) -> Rule:
    """Match a keyword that starts a clause, unless the word is the clause's first variable."""
    return when(lambda stream, position: stream.keys[position + 1] not in ("~", ",")) + keyword(word)


def _continues_list(stream: TokenStream, position: int) -> bool:
    """Return whether a comma continues a list. In `IGNORE a, GUESS (*)` it ends the clause instead."""
    is_keyword = stream.keys[position + 1] in ("ADD", "GUESS", "IGNORE", "MODEL", "SET")
    return not is_keyword or stream.keys[position + 2] in (",", ";", ")", "}", "")


_last_list = joined(packed(variables + pp.ZeroOrMore(when(_continues_list) + keyword(",") + variables)))
_order = packed(bound | subquery) | parenthesized(separated(expression))
_stattype = named("a statistical type") + pp.Opt(_order)
_guess = _opening("GUESS") - constant("GUESS") + pp.Opt(keyword("STATTYPES|STATTYPE OF|FOR")) + _last_list
_added = keyword("ADD VARIABLE") - packed(variable) | keyword("ADD VARIABLES") - _last_list
_add = constant("ADD") + _added + pp.Opt(_stattype)
_derived = pp.MatchFirst(
    [marker(f"ADD {kind}S|{kind} OF", kind) for kind in ("HOUR", "WEEKDAY", "MONTH", "CHANGE")]
)
_change = (
    _guess
    | _derived - _last_list
    | marker("SET SUBJECT TO", "SUBJECT") - _last_list
    | marker("SET MISSING OF", "MISSING") - variable_list + keyword("TO") + constant(None) + _order
    | _add
    | _opening("IGNORE") - constant("IGNORE") + _last_list
    | marker("SET STATTYPES|STATTYPE", "SET") - keyword("OF|FOR") + variable_list + keyword("TO") + _stattype
)
population_change = node(SchemaClause, _change)
schema_clause = node(
    SchemaClause,
    _change
    | marker("MODEL", "SET") + variable_list + keyword("AS") - _stattype
    | constant("SET") + variable_list + _stattype,
)


def _override(outputs: Variables, inputs: Variables, right_side: Expression, *, span: Span) -> ModelClause:
    return ModelClause(outputs, right_side, inputs, override=True, span=span)


_inputs = pp.Opt(keyword("GIVEN") - variable_list, default=())
_dependent = pp.Opt(keyword("ARE")) + (marker("DEPENDENT", True) | marker("INDEPENDENT", False))
_overridden = pp.Opt(keyword("GENERATIVE")) + keyword("MODEL FOR") + variable_list + _inputs
generator_clause = (
    node(ParameterClause, _opening("PARAMETER") - name + keyword("~") + expression)
    | node(LetClause, _opening("LET") - name + keyword("=") + expression)
    | node(
        EnsureClause, _opening("ENSURE") - pp.Opt(keyword("VARIABLES|COLUMNS")) + variable_list + _dependent
    )
    | node(_override, _opening("OVERRIDE") - _overridden + keyword("USING") + expression)
    | node(ModelClause, variable_list + keyword("~") - expression + _inputs)
)


def holds_clauses(stream: TokenStream, position: int) -> bool:
    """Return whether the parentheses here hold clauses, as in `USING cgpm (...)`, and not options."""
    if stream.keys[position + 1] in ("LET", "ENSURE", "OVERRIDE") and stream.is_new_name(position + 2):
        return True
    return any(stream.keys[inner] in ("~", ";") for inner in stream.same_level(position + 1))
