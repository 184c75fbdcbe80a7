"""Rules for terms, such as MUTUAL INFORMATION and PREDICT, and for the conditions after GIVEN."""

from itertools import takewhile
from typing import Any

import pyparsing as pp

from ppl.errors import Error, Span
from ppl.language.expressions import (
    Binary,
    Condition,
    Contrast,
    Correlation,
    Density,
    DensityOfValue,
    DependenceProbability,
    DirectDependence,
    Entropy,
    Event,
    Expression,
    MutualInformation,
    Name,
    Predict,
    PredictiveProbability,
    ProbabilityOf,
    Quantile,
    Relevance,
    SeparatingSet,
    Similarity,
    Subquery,
)
from ppl.language.grammar.atoms import bound, listed_variable, number, subquery, variable, variables
from ppl.language.grammar.elements import (
    Rule,
    ahead,
    before_name,
    combined,
    constant,
    flag,
    joined,
    keyword,
    marker,
    node,
    packed,
    parenthesized,
    refusal,
    separated,
    switch,
    when,
)
from ppl.language.grammar.operators import arithmetic, comparison, expression, is_comparison, members
from ppl.language.stream import TokenStream
from ppl.language.words import COMPARISONS, SYNONYMS

_enclosed = subquery | parenthesized(expression)
amount = number | bound | _enclosed
"""A count or a threshold. Keywords follow it, so arithmetic needs parentheses."""

samples = pp.Opt(keyword("USING") - amount + keyword("SAMPLES|SAMPLE"), default=None)
threshold = pp.Opt(keyword("WITH CONFIDENCE") - amount, default=None)


def _negatable(word: str) -> Rule:
    return marker(word, word) | marker(f"NOT {word}", f"NOT {word}")


_comparison_operator = keyword(
    "|".join((*COMPARISONS, "==", "<>")), gives=lambda symbol: SYNONYMS.get(symbol, symbol)
)
_members = combined(lambda inside: (inside,) if isinstance(inside, Subquery) else inside, members)
_restriction = (
    _comparison_operator - packed(arithmetic)
    | _negatable("BETWEEN") - packed(arithmetic + keyword("AND") + arithmetic)
    | _negatable("IN") - _members
)
_equality = marker("=|==", "=") - packed(arithmetic)
_condition = node(Condition, variable + pp.Opt(_restriction))
_target = node(Condition, variable + _equality)
_CONJUNCTIONS = (",", "AND")
_enclosed_conditions = parenthesized(separated(_condition, _CONJUNCTIONS))

conditions = joined(separated(packed(_condition) | _enclosed_conditions, _CONJUNCTIONS))


def _given(bare: Rule) -> Rule:
    return pp.Opt(keyword("GIVEN") - (_enclosed_conditions | bare), default=())


# Within an expression, the `> 1` of `GIVEN x > 1` compares the whole term. As a column of a result, a
# term has nothing to be compared for, so there it restricts x.
_given_in_expression = _given(packed(node(Condition, variable + pp.Opt(_equality))))
_given_in_item = _given(separated(_condition, ("AND",)))


def _pair_of(side: Rule, before_with: Rule) -> Rule:
    return (
        keyword("OF") - joined(separated(side)) + before_with + keyword("WITH") + side
        | marker("WITH", ()) - side
        | constant((), ())
    )


_COMPARING = frozenset({*COMPARISONS, "==", "<>", "BETWEEN", "IN", "IS", "LIKE", "ILIKE", "NOT", "AND", "OR"})


def _starts_event(stream: TokenStream, position: int) -> bool:
    """Return whether this member of a list is an event. A lone word is a name, even if it is `in`."""
    while stream.keys[position] == "(" and stream.keys[stream.closers[position] + 1] in (",", ")"):
        if stream.starts_subquery(position):
            return False
        position += 1
    keys = list(takewhile(",".__ne__, (stream.keys[inner] for inner in stream.same_level(position))))
    return len(keys) > 1 and not _COMPARING.isdisjoint(keys)


def _event(test: Expression, *, span: Span) -> Event:
    if not is_comparison(test):
        raise Error("An event must be true or false, as in (x > 0).", span)
    return Event(test, span=span)


_variable_or_event = when(_starts_event) - node(_event, expression) | listed_variable
_pair = _pair_of(variables, constant())
_is_compared = when(lambda stream, position: stream.keys[position] in (*COMPARISONS, "BETWEEN", "IN"))
_information_pair = _pair_of(
    packed(listed_variable) | parenthesized(separated(_variable_or_event)),
    pp.Opt(_is_compared - refusal("An event goes in parentheses, as in OF (x > 0) WITH y.")),
)


def _terms_with_conditions(given: Rule) -> dict[str, Rule]:
    opening = keyword("MUTUAL INFORMATION") | keyword("CONDITIONAL MUTUAL") - keyword("INFORMATION")
    information = node(MutualInformation, opening - _information_pair + given + samples)
    of = pp.Opt(keyword("OF") - variables, default=())
    entropy = node(Entropy, keyword("ENTROPY") + ahead("OF|GIVEN|USING") - of + given + samples)
    outcome = variable | parenthesized(when(_starts_event) - node(_event, expression) | variable)
    between = keyword("BETWEEN") + parenthesized(_target) + keyword("AND") + parenthesized(_target)
    contrast = node(Contrast, keyword("CONTRAST OF") - outcome + between + given + samples)
    return {"MUTUAL": information, "CONDITIONAL": information, "ENTROPY": entropy, "CONTRAST": contrast}


def _density_targets(tree: Expression) -> tuple[Condition, ...]:
    targets, pending = [], [tree]
    while pending:
        match pending.pop():
            case Binary("AND", left, right):
                pending += [right, left]
            case Binary("=", Name(qualifier=None) as target, value) as equality:
                targets.append(Condition(target, "=", (value,), span=equality.span))
            case other:
                raise Error(
                    "GIVEN can follow PROBABILITY OF only in the form `x = value GIVEN ...`. To condition a "
                    "term, put GIVEN before the comparison: `MUTUAL INFORMATION ... GIVEN (z) > 0.1`.",
                    other.span,
                )
    return tuple(targets)


def _probability(tree: Expression, given: tuple[Condition, ...], *, span: Span) -> Expression:
    return Density(_density_targets(tree), given, span=span) if given else ProbabilityOf(tree, span=span)


def _lists_targets(stream: TokenStream, position: int) -> bool:
    """Return whether a list such as `(x = 1, y = 2)` starts here."""
    keys = stream.keys
    if keys[position] != "(" or keys[position + 2] != "=":
        return False
    return any(keys[inner] == "," and keys[inner + 2] == "=" for inner in stream.same_level(position + 1))


def _correlation(pvalue: bool, *pair: Any, span: Span) -> Correlation:
    return Correlation(pair[0], pair[1], pvalue, span=span)


def _similarity(of: Expression | None, to: Expression | None, context: Name, *, span: Span) -> Similarity:
    return Similarity(context, of, to, span=span)


_targets = parenthesized(separated(_target, _CONJUNCTIONS)) | packed(_target)
_density_opening = keyword("PROBABILITY DENSITY") - keyword("OF") | keyword("PROBABILITY OF") + when(
    _lists_targets
)
_density = node(Density, _density_opening - _targets + _given_in_expression)
# Otherwise `value` is the name of a variable.
_starts_value = when(lambda stream, position: stream.keys[position] not in _COMPARING)
_density_of_value = node(
    DensityOfValue,
    keyword("PROBABILITY DENSITY OF VALUE") + _starts_value - arithmetic + _given_in_expression,
)
_probability_of = node(_probability, keyword("PROBABILITY OF") - comparison + _given_in_expression)
_predictive = (
    keyword("PREDICTIVE PROBABILITY")
    - keyword("OF")
    + variables
    + pp.Opt(keyword("GIVEN") - variables, default=())
)
_rows = (
    keyword("OF") - _enclosed + keyword("TO") + _enclosed
    | marker("TO", None) - _enclosed
    | (ahead("IN THE") | ahead("WITH RESPECT")) + constant(None, None)
)
_context = (keyword("IN THE CONTEXT OF") | keyword("WITH RESPECT TO")) + (variable | parenthesized(variable))
_existing = keyword("EXISTING ROWS") - _enclosed
_hypothetical = keyword("HYPOTHETICAL ROWS WITH VALUES") - parenthesized(
    separated(parenthesized(separated(_target, _CONJUNCTIONS)))
)
_relevance = (
    keyword("PREDICTIVE RELEVANCE")
    - pp.Opt(keyword("OF") - _enclosed, default=None)
    + keyword("TO")
    + (_existing + pp.Opt(keyword("AND") - _hypothetical, default=()) | constant(None) + _hypothetical)
    + _context
)


def _starts_level(stream: TokenStream, position: int) -> bool:
    """Return whether `q OF` starts here. Otherwise `quantile` is a name, or the SQL function."""
    return stream.keys[(stream.closers[position] if stream.keys[position] == "(" else position) + 1] == "OF"


_quantile = keyword("QUANTILE") + when(_starts_level) - amount + keyword("OF") + parenthesized(expression)

TERMS = {
    **_terms_with_conditions(_given_in_expression),
    "DEPENDENCE": node(DependenceProbability, keyword("DEPENDENCE PROBABILITY") - _pair),
    "DIRECT": node(DirectDependence, keyword("DIRECT DEPENDENCE") - keyword("PROBABILITY") + _pair),
    "SEPARATING": node(SeparatingSet, keyword("SEPARATING SET") - _pair),
    "CORRELATION": node(
        _correlation, keyword("CORRELATION") + ahead("PVALUE|OF|WITH") - flag("PVALUE") + _pair
    ),
    "PROBABILITY": _density_of_value | _density | _probability_of,
    "QUANTILE": node(Quantile, _quantile),
    "PREDICTIVE": node(PredictiveProbability, _predictive) | node(Relevance, _relevance),
    "SIMILARITY": node(_similarity, keyword("SIMILARITY") + _rows - _context),
    "PREDICT": node(Predict, before_name("PREDICT") - variable + threshold + samples),
}
"""Each term under its first word. If the words that follow do not fit, that word is a name."""


def first_operand_of_item(operand: Rule) -> Rule:
    """Extend `operand` for the start of a result column, where a bare `GIVEN x > 1` restricts x."""
    return switch(_terms_with_conditions(_given_in_item), operand)
