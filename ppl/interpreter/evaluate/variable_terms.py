"""Evaluates the terms about variables: information, entropy, dependence probability and correlation."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ppl.contract import Array
from ppl.errors import Error
from ppl.inference import Conditions, Names, Question
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.conditions import ConditionBuilder
from ppl.interpreter.evaluate.sources import Source
from ppl.language import Scope
from ppl.language import expressions as ex

MAX_DRAWS = 10**8  # the most that USING n SAMPLES may ask for; a limit on time

Measure = ex.MutualInformation | ex.Entropy
VariableTerm = Measure | ex.DependenceProbability | ex.DirectDependence | ex.SeparatingSet | ex.Correlation


class Sides(NamedTuple):
    """The variables after a term's OF and WITH, for all the rows of a source.

    Either `pairs` holds one pair of single variables for each row, or `questions` holds the two lists of
    names, for each row or once for all. The second list of an entropy is None.
    """

    pairs: Source | None
    questions: list[tuple[Names, Names | None]]


def check_sides(source: Source, term: VariableTerm) -> None:
    """Raise an error unless the term leaves out no side, or just those that the source's rows stand for."""
    omitted = sum(not side for side in _written(term))
    if omitted and omitted != {Scope.VARIABLES: 1, Scope.VARIABLE_PAIRS: 2}.get(source.scope):
        usage = {
            Scope.VARIABLES: "WITH b, or OF a WITH b",
            Scope.VARIABLE_PAIRS: "no variables, or OF a WITH b",
        }
        form = "OF a" if isinstance(term, ex.Entropy) else usage.get(source.scope, "OF a WITH b")
        raise Error(f"Here this takes {form}.")


def _written(term: VariableTerm) -> list[ex.Targets]:
    return [term.of] if isinstance(term, ex.Entropy) else [term.of, term.with_]


def sides(context: Context, source: Source, term: VariableTerm) -> Sides:
    """Resolve a term's OF and WITH, which hold no events. An omitted side is each row's own variable."""
    generator = source.fitted.generator
    is_entropy = isinstance(term, ex.Entropy)
    written = cast(list[ex.Variables], _written(term))
    named = [tuple(context.names(side, generator.modeled, generator.target)) for side in written if side]
    if len(named) == len(written):
        return Sides(None, [(named[0], None if is_entropy else named[1])])
    check_sides(source, term)
    if not named and not is_entropy:
        return Sides(source, [])
    if named and len(named[0]) == 1:
        other = np.repeat(generator.positions(named[0]), len(source))
        return Sides(Source(source.fitted, Scope.VARIABLE_PAIRS, source.first, other), [])
    names = generator.spec.names
    return Sides(None, [((names[position],), named[0] if named else None) for position in source.first])


def settings(context: Context, source: Source, term: Measure | ex.Contrast) -> tuple[Conditions, int | None]:
    """Return a term's conditions, and its number of samples or None for the default."""
    draws = (
        None if term.samples is None else context.count(term.samples, "The number of samples", 2, MAX_DRAWS)
    )
    return ConditionBuilder.parse(context, source.fitted, term.given).of_new_rows(), draws


class Asked(NamedTuple):
    """A term's questions, and which of them each row asks. With `slice(None)`, one question may serve all."""

    questions: Sequence[Question]
    of_rows: Array | slice
    draws: int | None


def asked(context: Context, source: Source, term: Measure | ex.DependenceProbability) -> Asked:
    """Return the questions of a term that holds no events."""
    fitted, (pairs, each) = source.fitted, sides(context, source, term)
    given, draws = settings(context, source, term) if isinstance(term, Measure) else (Conditions(), None)
    if pairs is None:
        return Asked([fitted.question(a, b, given) for a, b in each], slice(None), draws)
    first, second, inverse = pairs.unordered
    return Asked(fitted.pairs(first, second, given), inverse, draws)


def correlation(context: Context, source: Source, term: ex.Correlation) -> Array:
    """Return R² or its p-value from the table alone, as an array of shape (rows or 1,)."""
    first, second, inverse = single_pairs(context, source, term, "CORRELATION").unordered
    return source.fitted.correlations(first, second)[term.pvalue][inverse]


def single_pairs(context: Context, source: Source, term: VariableTerm, title: str) -> Source:
    """Return the pair of each row, or one pair for all, for a term that takes one variable on each side."""
    fitted, (pairs, questions) = source.fitted, sides(context, source, term)
    if pairs is not None:
        return pairs
    if any(len(a) != 1 or len(b or ()) != 1 for a, b in questions):
        raise Error(f"{title} is of one variable with one other.")
    first, second = (
        fitted.generator.positions(name for question in questions for name in question[side] or ())
        for side in (0, 1)
    )
    return Source(fitted, Scope.VARIABLE_PAIRS, first, second)
