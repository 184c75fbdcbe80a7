"""Rules for the statements that give a table."""

from dataclasses import replace
from typing import Any

import pyparsing as pp

from ppl.errors import Error, Span
from ppl.language.expressions import Condition, Expression, Name, Predict, Query, Variables
from ppl.language.grammar.atoms import name, named, query, variable_list, whole_number
from ppl.language.grammar.elements import (
    Rule,
    before_name,
    constant,
    flag,
    keyword,
    marker,
    modifier,
    node,
    one_of,
    packed,
    separated,
    switch,
    when,
)
from ppl.language.grammar.operands import item_expression
from ppl.language.grammar.operators import arithmetic, expression
from ppl.language.grammar.sql import sql
from ppl.language.grammar.terms import conditions, samples, threshold
from ppl.language.statements import (
    Describe,
    Estimate,
    Explain,
    GuessSchema,
    Infer,
    Item,
    ModelReference,
    Ordering,
    Scope,
    Show,
    Simulate,
    Tail,
)
from ppl.language.stream import TokenStream
from ppl.language.words import GENERATOR_REPORTS, SHOWN_KINDS

Choices = tuple[tuple[str, Any], ...]
"""What MODELED BY and USING MODELS choose, as (field of `ModelReference`, value) pairs."""


def _model_range(first: int, last: int | None = None, *, span: Span) -> tuple[int, int]:
    if last is not None and last < first:
        raise Error(f"This range of models runs backwards. Write {last}-{first}.", span)
    return (first, first) if last is None else (first, last)


def _choose(reference: ModelReference, choices: Choices) -> ModelReference:
    for field, value in choices:
        if getattr(reference, field):
            phrase = "MODELED BY" if field == "modeled_by" else "USING MODELS"
            raise Error(f"{phrase} is given twice for {reference.name.text!r}. Keep one.", reference.span)
        reference = replace(reference, **{field: value})
    return reference


def _reference(source: Name, choices: Choices, *, span: Span) -> ModelReference:
    return _choose(ModelReference(source, span=span), choices)


table_name = named("a table's name")
generator_name = named("a generator's name")
model_ranges = separated(node(_model_range, whole_number + pp.Opt(keyword("-") - whole_number)))
_modeled_by = marker("MODELED|MODELLED", "modeled_by") - keyword("BY") + generator_name
_using_models = marker("USING MODELS|MODEL|ANALYSES|ANALYSIS", "models") - model_ranges
_choices = packed(pp.ZeroOrMore(packed(_modeled_by | _using_models)))
_source_name = named("the name of a population or a generator")
model_reference = node(_reference, _source_name + _choices)

# BayesDB's ANALYZE leaves out the USING.
_bare_models = marker("MODELS|MODEL|ANALYSES|ANALYSIS", "models") - model_ranges
analyzed_models = node(_reference, _source_name + (packed(packed(_bare_models)) | _choices))


def _item(
    value: Expression, alias: Name | None, confidence: Name | None, draws: Expression | None, *, span: Span
) -> Item:
    if draws is not None:
        if not isinstance(value, Predict) or value.samples is not None:
            raise Error("USING n SAMPLES goes straight after its term, before AS.", span)
        value = replace(value, samples=draws)
    if confidence is not None and not isinstance(value, Predict):
        raise Error("CONFIDENCE can only follow PREDICT, as in `PREDICT x CONFIDENCE c`.", span)
    return Item(value, alias, confidence, span=span)


def _optional(phrase: str, rule: Rule, default: Any = None) -> Rule:
    return pp.Opt(keyword(phrase) - rule, default=default)


_has_confidence = when(lambda stream, position: stream.keys[position] == "CONFIDENCE")
_confidence = pp.Opt(_has_confidence - keyword("CONFIDENCE") + name, default=None)
# After the last item, it belongs to the whole INFER.
_has_samples = when(
    lambda stream, position: (
        stream.keys[position] == "USING"
        and stream.keys[stream.closers.get(position + 1, position + 1) + 2] == ","
    )
)
_own_samples = _has_samples + samples | constant(None)
_items = separated(node(_item, item_expression + _optional("AS", name) + _confidence + _own_samples))

_descending = marker("ASC", False) | flag("DESC")
_nulls_first = _optional("NULLS", marker("FIRST", True) | marker("LAST", False), False)


def _with_limits(*fields: Any, span: Span) -> Tail:
    """In SQLite's `LIMIT 1, 2`, the offset comes first."""
    where, group_by, having, order_by, first, has_comma, second = fields
    limit, offset = (second, first) if has_comma else (first, second)
    return Tail(where, group_by, having, order_by, limit, offset, span=span)


_offset = constant(False) + _optional("OFFSET", arithmetic)
_tail = node(
    _with_limits,
    _optional("WHERE", expression)
    + _optional("GROUP BY", separated(expression), ())
    + _optional("HAVING", expression)
    + _optional("ORDER BY", separated(node(Ordering, expression + _descending + _nulls_first)), ())
    + (keyword("LIMIT") - arithmetic + (marker(",", True) - arithmetic | _offset) | constant(None) + _offset),
)


def _estimate(
    distinct: bool,
    items: tuple[Item, ...],
    scope: Scope,
    reference: ModelReference,
    subset: Variables,
    choices: Choices,
    tail: Tail,
    *,
    span: Span,
) -> Estimate:
    if subset and scope is not Scope.VARIABLE_PAIRS:
        raise Error("FOR can only follow FROM PAIRWISE VARIABLES OF. Use WHERE instead.", subset[0].span)
    return Estimate(items, scope, _choose(reference, choices), subset, tail, distinct, span=span)


def _simulate_rows(
    items: tuple[Item, ...],
    reference: ModelReference,
    given: tuple[Condition, ...],
    choices: Choices,
    limit: Expression,
    *,
    span: Span,
) -> Simulate:
    return Simulate(items, _choose(reference, choices), given, limit, span=span)


def _simulate(distinct: bool, items: tuple[Item, ...], source: Any, *rest: Any, span: Span) -> Query:
    if source is Scope.MODELS:
        return _estimate(distinct, items, source, *rest, span=span)
    if distinct:
        raise Error("New rows cannot be DISTINCT. Write SELECT DISTINCT * FROM (SIMULATE ...).", span)
    return _simulate_rows(items, source, *rest, span=span)


def _infer(
    explicit: bool,
    items: tuple[Item, ...],
    min_confidence: Expression | None,
    sample_count: Expression | None,
    reference: ModelReference,
    tail: Tail,
    *,
    span: Span,
) -> Infer:
    return Infer(items, reference, explicit, min_confidence, sample_count, tail, span=span)


_models_of = marker("MODELS OF", Scope.MODELS)
_scope = marker("BY|WITHIN", Scope.WHOLE) | keyword("FROM") - (
    _models_of
    | marker("VARIABLES|COLUMNS OF", Scope.VARIABLES)
    | marker("PAIRWISE VARIABLES|COLUMNS OF", Scope.VARIABLE_PAIRS)
    | before_name("PAIRWISE") + constant(Scope.ROW_PAIRS)
    | constant(Scope.ROWS)
)
_after_scope = model_reference + (keyword("FOR") - variable_list + _choices | constant((), ())) + _tail
_estimate_query = node(
    _estimate, keyword("ESTIMATE|SELECT") - modifier("DISTINCT") + _items + _scope + _after_scope
)

_new_rows = (
    model_reference
    + _optional("GIVEN|ASSUMING", conditions, ())
    + _choices
    + keyword("LIMIT")
    + arithmetic
    + pp.Opt(keyword("ACCURACY") - pp.Suppress(whole_number))
)
_simulate_query = node(
    _simulate,
    keyword("SIMULATE")
    - modifier("DISTINCT")
    + _items
    + keyword("FROM")
    + (_models_of - _after_scope | _new_rows),
)
_infer_query = node(
    _infer,
    keyword("INFER")
    - modifier("EXPLICIT")
    + _items
    + threshold
    + samples
    + keyword("FROM")
    + model_reference
    + _tail,
)

_described_kind = pp.MatchFirst(
    [
        *(marker(f"{kind} OF|FOR", kind) for kind in GENERATOR_REPORTS),
        *(before_name(kind) + constant(kind) for kind in ("TABLE", "POPULATION", "GENERATOR", "DIAGNOSTICS")),
        constant(None),
    ]
)

query.define(
    switch(
        {
            "ESTIMATE": _estimate_query,
            "SIMULATE": _simulate_query,
            "INFER": _infer_query,
            "SELECT": when(TokenStream.starts_own_query) - _estimate_query | sql,
            "GUESS": node(GuessSchema, keyword("GUESS") - keyword("SCHEMA FOR|OF") + table_name),
            "SHOW": node(Show, keyword("SHOW") - one_of(*SHOWN_KINDS)),
            "DESCRIBE": node(Describe, keyword("DESCRIBE") - _described_kind + name),
            "EXPLAIN": node(Explain, keyword("EXPLAIN") - query),
            **dict.fromkeys(("WITH", "VALUES", "FROM", "("), sql),
        },
        otherwise=when(lambda stream, position: False, "a query such as ESTIMATE, SIMULATE or SELECT"),
    )
)
