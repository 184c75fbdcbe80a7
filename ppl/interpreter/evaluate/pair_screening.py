"""Speeds up pairwise queries on many variables, by skipping the pairs that an upper bound rules out."""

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

# With fewer pairs than this, estimating all is taken to be as quick. A judgment: no tuning is recorded.
MIN_SCREENED = 1_000_000

_FIRST_BATCH = 2000  # pairs estimated in the first round of an ORDER BY with LIMIT
_TIE_TOLERANCE = 1e-6  # a value this near a bound ties with it: an allowance for rounding, not tuned


class ScreenedTerm(NamedTuple):
    """A term that is 0 for a pair that no chain connects, and how to bound it from above."""

    term: ex.Expression
    bounded: bool  # whether it needs an upper bound on mutual information, or only the structure
    threshold: float | None  # it is the share of chains above this value; None if it is their mean


class Screen(NamedTuple):
    """The term by which a query selects its pairs, and the value that the term must reach."""

    score: ScreenedTerm
    floor: float | None  # what WHERE demands of the score; None if ORDER BY and LIMIT do the choosing


def find_screen(context: Context, selection: Selection) -> Screen | None:
    """Return a screen if the query has `WHERE term > c` or `ORDER BY term DESC LIMIT n`, and else None."""
    for condition in selection.where:
        if (above := _above(context, condition)) and (score := _score(context, above[0])):
            return Screen(score, above[1])
    ranked = selection.order_by and selection.order_by[0].descending and selection.limit is not None
    if ranked and not selection.aggregated and not selection.distinct:
        score = _score(context, selection.order_by[0].expression)
        return score and Screen(score, None)
    return None


def screened(context: Context, variables: Source, selection: Selection, screen: Screen) -> Evaluator | None:
    """Return an evaluator of enough pairs to answer the query, with WHERE applied.

    For ORDER BY with LIMIT, it takes more and more pairs by falling bound, until no other pair can make the
    cut. It returns None if the candidates run out first, and the caller must then evaluate every pair.
    """
    score, members = screen.score, np.unique(variables.first)
    found = variables.fitted.ensemble.candidates(
        members, score.threshold, screen.floor or 0.0, not score.bounded
    )

    def evaluate(count: int) -> Evaluator:
        evaluator = Evaluator(context, _both_ways(variables, members, found, count))
        return evaluator.narrow(selection.where)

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
        evaluator = evaluate(count)
        values = np.sort(evaluator.values(score.term))[::-1]
        unseen_bound = float(found.bounds[count]) if count < len(found.bounds) else found.rest
        cutoff = _cutoff(values, wanted)
        # A later key of ORDER BY can tell ties apart, so then all of them must be seen.
        if cutoff > unseen_bound or (
            cutoff >= unseen_bound - _TIE_TOLERANCE and len(selection.order_by) == 1
        ):
            return evaluator
        if count >= len(found.bounds):
            return None
        count = min(8 * count, max(2 * count, int(np.count_nonzero(found.bounds >= cutoff - _TIE_TOLERANCE))))


def _cutoff(descending: Array, wanted: int) -> float:
    """Return the value that a pair must beat to be among the `wanted` largest."""
    if wanted == 0:
        return np.inf
    return descending[wanted - 1] if wanted <= len(descending) else -np.inf


def _both_ways(variables: Source, members: Array, found: Candidates, count: int) -> Source:
    """Return the first `count` candidates in both orders, and each variable with itself, sorted."""
    low, high = members[found.first[:count]], members[found.second[:count]]
    first, second = np.concatenate([low, high, members]), np.concatenate([high, low, members])
    order = np.lexsort((second, first))
    return replace(variables, first=first[order], second=second[order])


def _score(context: Context, term: ex.Expression) -> ScreenedTerm | None:
    match term:
        case ex.DependenceProbability((), ()):
            return ScreenedTerm(term, bounded=False, threshold=0.0)
        case ex.MutualInformation((), (), ()):
            return ScreenedTerm(term, bounded=True, threshold=None)
        case ex.ProbabilityOf(comparison) if above := _above(context, comparison):
            inner = _score(context, above[0]) if isinstance(above[0], ex.MutualInformation) else None
            return inner and ScreenedTerm(term, bounded=True, threshold=above[1])
    return None


def _above(context: Context, condition: ex.Expression) -> tuple[ex.Expression, float] | None:
    """Return the term and the number in `term > number` or the like, if a term of 0 fails that test."""
    match condition:
        case ex.Binary("<" | "<=" as operator, left, right):
            return _above(context, ex.Binary(operator.replace("<", ">"), right, left))
        case ex.Binary(">" | ">=" | "=" as operator, ex.Term() as term, number) if not any(leaves(number)):
            value = context.constant(number)
            if isinstance(value, int | float) and (value > 0 or (value == 0 and operator == ">")):
                return term, float(value)
    return None
