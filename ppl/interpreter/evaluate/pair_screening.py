"""Pairwise queries on wide tables: estimate only the pairs that an upper bound cannot rule out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppl.contract import Array
from ppl.errors import Error
from ppl.inference import MAX_CANDIDATES, Candidates
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.evaluator import Evaluator
from ppl.interpreter.evaluate.selection import Selection
from ppl.interpreter.evaluate.sources import Source
from ppl.language import expressions as ex
from ppl.language import leaves

MIN_SCREENED = 1_000_000  # with fewer pairs, estimating all is as quick

_FIRST_BATCH = 2000


class Score(NamedTuple):
    """A term that is 0 for a pair that no model joins, and how to bound it."""

    term: ex.Expression
    bounded: bool
    threshold: float | None


class Screen(NamedTuple):
    score: Score
    floor: float | None  # what WHERE demands of the score; None if ORDER BY and LIMIT do the choosing


def find_screen(context: Context, selection: Selection) -> Screen | None:
    for condition in selection.where:
        if (above := _above(context, condition)) and (score := _score(context, above[0])):
            return Screen(score, above[1])
    ranked = selection.order_by and selection.order_by[0].descending and selection.limit is not None
    if ranked and not selection.aggregated and not selection.distinct:
        score = _score(context, selection.order_by[0].expression)
        return score and Screen(score, None)
    return None


def screened(context: Context, variables: Source, selection: Selection, screen: Screen) -> Evaluator | None:
    """Rows that hold the answer, with WHERE applied; None if pairs that no model joins may be in it."""
    score, members = screen.score, np.unique(variables.first)
    found = variables.fitted.ensemble.candidates(members, score.bounded, score.threshold, screen.floor or 0.0)

    def evaluate(count: int) -> Evaluator:
        rows = Evaluator(context, _both_ways(variables, members, found, count))
        return rows.narrow(selection.where)

    if screen.floor is not None:
        if found.rest > 0:
            raise Error(
                f"More than {MAX_CANDIDATES:,} pairs may pass this WHERE. Raise its threshold, or add FOR "
                "a, b, ..."
            )
        return evaluate(len(found.bounds))
    wanted = (selection.limit or 0) + selection.offset
    count = max(2 * wanted, _FIRST_BATCH)
    while True:
        rows = evaluate(count)
        values = np.sort(rows.values(score.term))[::-1]
        unseen = float(found.bounds[count]) if count < len(found.bounds) else found.rest
        last = values[wanted - 1] if 0 < wanted <= len(values) else -np.inf if wanted else np.inf
        # A later key of ORDER BY can tell ties apart, so then all of them must be seen.
        if last > unseen or (last >= unseen - 1e-6 and len(selection.order_by) == 1):
            return rows
        if count >= len(found.bounds):
            return None
        count = min(8 * count, max(2 * count, int(np.count_nonzero(found.bounds >= last - 1e-6))))


def _both_ways(variables: Source, members: Array, found: Candidates, count: int) -> Source:
    """The first candidates both ways round, and each variable with itself, in the order of all pairs."""
    low, high = members[found.first[:count]], members[found.second[:count]]
    first, second = np.concatenate([low, high, members]), np.concatenate([high, low, members])
    order = np.lexsort((second, first))
    return replace(variables, first=first[order], second=second[order])


def _score(context: Context, term: ex.Expression) -> Score | None:
    match term:
        case ex.DependenceProbability((), ()):
            return Score(term, bounded=False, threshold=0.0)
        case ex.MutualInformation((), (), ()):
            return Score(term, bounded=True, threshold=None)
        case ex.ProbabilityOf(comparison) if above := _above(context, comparison):
            inner = _score(context, above[0]) if isinstance(above[0], ex.MutualInformation) else None
            return inner and Score(term, bounded=True, threshold=above[1])
    return None


def _above(context: Context, condition: ex.Expression) -> tuple[ex.Expression, float] | None:
    """The term and the number in `term > number`, if a term of 0 fails that."""
    match condition:
        case ex.Binary("<" | "<=" as operator, left, right):
            return _above(context, ex.Binary(operator.replace("<", ">"), right, left))
        case ex.Binary(">" | ">=" | "=" as operator, ex.Term() as term, number) if not any(leaves(number)):
            value = context.constant(number)
            if isinstance(value, int | float) and (value > 0 or (value == 0 and operator == ">")):
                return term, float(value)
    return None
