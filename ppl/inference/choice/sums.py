"""Rewrite a question as a sum of simpler ones, so that questions that should agree share their terms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppl.inference.answers import Answers
from ppl.inference.focus.plan import is_plain
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.spec import ModelSpec
from ppl.inference.query.rules import Question


class Sum(NamedTuple):
    """Some questions, each with its sign. Their total is no less than `least`."""

    terms: tuple[Question, ...]
    signs: tuple[int, ...]
    least: float

    def __str__(self) -> str:
        return " ".join(f"{'+' if sign > 0 else '-'} {term}" for term, sign in zip(*self[:2], strict=True))[
            2:
        ]

    def total(self, answers: Answers) -> Answers:
        """Add up the answers to the terms. The source is that of the first."""
        values = np.maximum(np.array(self.signs) @ answers.values, self.least)
        return Answers(values, np.linalg.norm(answers.errors, axis=0), answers.sources[0])


def simplest_conditions(given: Conditions, spec: ModelSpec) -> Conditions:
    """Leave out the conditions on constants, unless they are impossible."""
    fixed = spec.constants.intersection(given.fixed)
    certain = {name for name in fixed if given.fixed[name] == spec.domains[name][0]}
    return given.without(spec.constants.intersection(given.averaged) | certain)


def simplest(question: Question, spec: ModelSpec) -> Question:
    """Leave out the variables that cannot change the answer."""
    question = replace(question, given=simplest_conditions(question.given, spec))
    if type(question) is not Question or not question.b:
        return question
    kept = question.within({*question.targets} - question.given.known - spec.constants)
    return question if kept.empty else replace(kept, given=question.given)


def is_conditional_entropy(question: Question) -> bool:
    """Return whether it is H(a | c), averaged over some c."""
    return (
        question.b is None and bool(question.given.averaged) and question.given.names.isdisjoint(question.a)
    )


def entropy_terms(question: Question) -> tuple[Question, Question]:
    """Return H(a) and I(a : c), whose difference is H(a | c)."""
    a, b = sorted([question.a, question.given.averaged])
    rest = replace(question.given, averaged=())
    return Question(question.a, None, rest), Question(a, b, rest)


def is_of_sets(question: Question) -> bool:
    """Return whether it is the information of two sides with more than one variable in either."""
    is_apart = is_plain(question) and question.given.names.isdisjoint(question.targets)
    return type(question) is Question and is_apart and len(question.targets) > 2


def chain_rule_terms(question: Question, a: str, b: str, spec: ModelSpec) -> tuple[Question, ...]:
    """Return I(a : b), I(a : the rest of b's side | b) and I(the rest of a's side : b's side | a)."""
    other_a, other_b = (
        tuple(name for name in side or () if name not in (a, b)) for side in (question.a, question.b)
    )
    terms, given = [], question.given
    for one, other, more in [((a,), (b,), ()), ((a,), other_b, (b,)), (other_a, question.b or (), (a,))]:
        if one and other:
            first, second = sorted([one, other])
            terms.append(
                Question(first, second, replace(given, averaged=given.averaged + more).in_order(spec.names))
            )
    return tuple(terms)
