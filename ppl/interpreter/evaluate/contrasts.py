"""Turns a CONTRAST, or the same question from Python, into the `Effect` that inference takes."""

from typing import Any

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference import Conditions, Effect, Question, events, simplest_conditions
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.event_terms import predicate_of
from ppl.interpreter.evaluate.sources import Source
from ppl.interpreter.evaluate.variable_terms import settings
from ppl.interpreter.names import at
from ppl.language import expressions as ex


def asked(context: Context, source: Source, term: ex.Contrast) -> tuple[Effect, float, float, int | None]:
    """Return a term's effect, the two values of its cause, and its number of samples or None."""
    fitted, generator = source.fitted, source.fitted.generator
    cause, other = (generator.variable(one.variable) for one in (term.first, term.second))
    if cause != other:
        raise Error("A contrast is between two values of one variable.", term.second.span)
    values = []
    for condition in (term.first, term.second):
        with at(condition):
            values.append(setting(fitted, cause, context.constant(condition.values[0])))
    outcome = predicate_of(context, fitted, term.of.test) if isinstance(term.of, ex.Event) else term.of
    given, draws = settings(context, source, term)
    return effect_of(fitted, outcome, cause, given), values[0], values[1], draws


def setting(fitted: FittedModel, cause: str, value: Any) -> float:
    """Encode a value at which the cause is set."""
    encoded = fitted.generator.codecs[cause].encode_value(value)
    if np.isnan(encoded):
        raise Error(f"A contrast needs two values of {cause!r}, and NULL is none.")
    if not fitted.spec.allows(cause, np.array([encoded])).all():
        raise Error(f"{cause!r} cannot be {value!r} under {fitted.generator.name}.")
    return encoded


def effect_of(
    fitted: FittedModel, outcome: ex.Name | str | events.Predicate, cause: str, given: Conditions
) -> Effect:
    """Return the effect on a variable's mean or an event's probability, as the table would record them."""
    generator = fitted.generator
    reads = outcome.variables if isinstance(outcome, events.Predicate) else (generator.target(outcome),)
    if twice := sorted({*reads} & {cause, *given.names} | {cause} & given.names):
        raise Error(f"{twice[0]!r} can be only one of the outcome, the cause and a condition.")
    labels = generator.codecs[reads[0]].variable.labels
    if not isinstance(outcome, events.Predicate) and any(isinstance(label, str) for label in labels):
        raise Error(
            f"{reads[0]!r} has labels, which have no mean. Ask about one of them, as in CONTRAST OF "
            f"({reads[0]} = {labels[-1]!r}), or {{{reads[0]!r}: {labels[-1]!r}}} in Python."
        )

    def value(drawn: Columns) -> Array:
        recorded = {name: generator.scale(name).recorded(drawn[name]) for name in reads}
        if isinstance(outcome, events.Predicate):
            return outcome.holds(recorded)
        return np.take(labels, recorded[reads[0]].astype(np.intp)) if labels else recorded[reads[0]]

    ranges = generator.before_recording(given.ranges)
    given = simplest_conditions(Conditions(given.fixed, ranges, given.averaged), fitted.spec)
    return Effect(Question(tuple(sorted(reads)), (cause,), given.in_order(fitted.spec.names)), value)
