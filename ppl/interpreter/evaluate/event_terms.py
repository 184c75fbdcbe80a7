"""Evaluates MUTUAL INFORMATION where a side holds an event, as in `OF (x > 0) WITH (c = 'a')`."""

from collections.abc import Iterator, Sequence
from typing import TypeGuard

from ppl.data import Codec
from ppl.errors import Error
from ppl.inference import Range, events
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.conditions import ConditionBuilder, operands
from ppl.interpreter.evaluate.sources import Source
from ppl.interpreter.evaluate.variable_terms import Asked, check_sides, settings
from ppl.interpreter.names import at
from ppl.language import expressions as ex
from ppl.language import leaves, to_text

_MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


def has_events(term: ex.Term) -> TypeGuard[ex.MutualInformation]:
    """Return whether it is a mutual information with an event on either side."""
    return isinstance(term, ex.MutualInformation) and any(
        isinstance(member, ex.Event) for member in (*term.of, *term.with_)
    )


def asked(context: Context, source: Source, term: ex.MutualInformation) -> Asked:
    """Return the term's question for each row, or once for all."""
    fitted = source.fitted
    check_sides(source, term)
    second = tuple(_side(context, fitted, term.with_))
    if term.of:
        firsts = [tuple(_side(context, fitted, term.of))]
    else:
        firsts = [(fitted.spec.names[position],) for position in source.first]
    given, draws = settings(context, source, term)
    questions = [
        events.EventQuestion.about(
            fitted.question(events.variables_of(first), events.variables_of(second), given), first, second
        )
        for first in firsts
    ]
    return Asked(questions, slice(None), draws)


def _side(context: Context, fitted: FittedModel, members: ex.Targets) -> Iterator[str | events.Indicator]:
    for member in members:
        if isinstance(member, ex.Event):
            yield events.Indicator(predicate_of(context, fitted, member.test), to_text(member.test))
        else:
            yield from context.names((member,), fitted.generator.modeled, fitted.generator.target)


def predicate_of(context: Context, fitted: FittedModel, test: ex.Expression) -> events.Predicate:
    """Return the test of an event, on encoded values."""

    def in_range(variable: ex.Name, operator: str, nodes: Sequence[ex.Expression]) -> events.Predicate:
        name, values = fitted.generator.target(variable), operands(context, operator, nodes)
        codec = fitted.generator.codecs[name]
        # A condition with an empty value is dropped, but an event without it would be another event.
        if any(value is None for value in values):
            raise Error("An event cannot compare with NULL, because a new row has no empty cells.")
        if operator == "=" and codec.variable.stattype.has_labels:
            operator = "IN"
        restriction = ConditionBuilder(fitted).restriction(name, operator, values)
        assert restriction is not None
        return events.InRange(name, Range((restriction,)))

    with at(test):
        match test:
            case ex.Unary("NOT", operand):
                return events.Combined("NOT", (predicate_of(context, fitted, operand),))
            case ex.Binary("AND" | "OR" as operator, left, right):
                return events.Combined(
                    operator, tuple(predicate_of(context, fitted, one) for one in (left, right))
                )
            case ex.Binary(operator, ex.Name() as left, ex.Name() as right) if operator in _MIRRORED:
                return _compared(fitted, operator, left, right)
            case ex.Binary(operator, ex.Name() as name, value) if operator in _MIRRORED and _constant(value):
                return in_range(name, operator, [value])
            case ex.Binary(operator, value, ex.Name() as name) if operator in _MIRRORED and _constant(value):
                return in_range(name, _MIRRORED[operator], [value])
            case ex.Between(ex.Name() as name, low, high, negated) if _constant(low) and _constant(high):
                return in_range(name, "NOT " * negated + "BETWEEN", [low, high])
            case ex.In(ex.Name() as name, members, negated):
                listed = [members] if isinstance(members, ex.Subquery) else members
                return in_range(name, "NOT " * negated + "IN", listed)
        raise Error(
            "An event compares a variable with values or with another variable, as in x > 0, x < y, "
            "x BETWEEN 1 AND 2, c IN ('a', 'b') or flag = TRUE, and joins such tests with AND, OR and NOT. "
            "To test a formula, add it to the table as a column."
        )


def _constant(node: ex.Expression) -> bool:
    return not any(leaves(node))


def _compared(fitted: FittedModel, operator: str, left: ex.Name, right: ex.Name) -> events.Predicate:
    generator = fitted.generator
    for one, other in ((left, right), (right, left)):
        found = generator.modeled.find(one.text)
        if found and generator.codecs[found].variable.labels and not generator.modeled.find(other.text):
            raise Error(
                f"A value is needed here. Text takes single quotes, as in '{other.text}'.", other.span
            )
    names = generator.target(left), generator.target(right)
    first, second = (generator.codecs[name] for name in names)
    if not (_holds_numbers(first) and _holds_numbers(second)) or bool(first.time_step) != bool(
        second.time_step
    ):
        raise Error(
            "An event can compare two variables only if both are numbers or both are dates. Compare other "
            "labels with values, as in (a = 'yes' AND b = 'yes')."
        )
    numbers = tuple(tuple(map(float, codec.variable.labels)) for codec in (first, second))
    return events.Compared(operator, names[0], names[1], numbers)


def _holds_numbers(codec: Codec) -> bool:
    """Return whether a variable's labels, if it has any, are numbers whose order is that of their values."""
    in_own_order = bool(codec.order) and not codec.sorts_by_value
    return not in_own_order and all(isinstance(label, int | float) for label in codec.variable.labels)
