"""Rewrite rules that simplify an information query from the structure of one chain's graph alone.

Each rule takes a question and returns terms whose sum has the same value, or None if it does not apply.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Graph, Names, Region


@dataclass(frozen=True)
class Question:
    """I(a : b | given), or the entropy H(a | given) if b is None.

    Its repr seeds the query's random stream. Renaming this class, `Conditions`, `Range` or any of their
    fields would change seeded answers.
    """

    a: Names
    b: Names | None
    given: Conditions = field(default_factory=Conditions)

    @property
    def targets(self) -> Names:
        """The variables of both sides."""
        return self.a + (self.b or ())

    def within(self, names: set[str]) -> "Question":
        """Return the question with only those targets that are in `names`."""
        a, b = (tuple(name for name in side if name in names) for side in (self.a, self.b or ()))
        return Question(a, None if self.b is None else b, self.given)

    @property
    def empty(self) -> bool:
        """Whether a side has no variables, so that the answer is 0."""
        return not self.a or self.b == ()

    @property
    def is_plain_pair(self) -> bool:
        """Whether it is about one variable and one other, with no conditions."""
        return len(self.a) == len(self.b or ()) == 1 and self.a != self.b and not self.given.names

    def __str__(self) -> str:
        given = [
            *(f"{name} fixed" for name in self.given.fixed),
            *(f"{name} in a range" for name in self.given.ranges),
            *self.given.averaged,
        ]
        sides = ", ".join(self.a) if self.b is None else f"{', '.join(self.a)} : {', '.join(self.b)}"
        return f"{'H' if self.b is None else 'I'}({sides}{' | ' * bool(given)}{', '.join(given)})"


class Rewrite(NamedTuple):
    """Terms that sum to a question's value, and the reason that EXPLAIN shows."""

    terms: Sequence[Question | float]
    reason: str


Rule = Callable[[Question, Graph], Rewrite | None]


def drop_known_targets(question: Question, graph: Graph) -> Rewrite | None:
    """Drop the targets that are given or constant, since they carry no information."""
    targets = set(question.targets)
    known = targets & (question.given.known | graph.spec.constants)
    if not known:
        return None
    if question.b is None and not known <= graph.spec.discrete:
        return Rewrite([-math.inf], "a continuous variable that is given has no spread")
    rest = question.within(targets - known)
    return Rewrite([] if rest.empty else [rest], f"{_listed(graph, known)} already known")


def take_out_shared(question: Question, graph: Graph) -> Rewrite | None:
    """Take out variables that are on both sides: I(S, A : S, B | C) = H(S | C) + I(A : B | S, C)."""
    shared = set(question.a).intersection(question.b or ())
    if not shared:
        return None
    if not shared <= graph.spec.discrete:
        return Rewrite([math.inf], "a continuous variable is on both sides")
    names = graph.ordered(shared)
    rest = replace(question, given=replace(question.given, averaged=question.given.averaged + names))
    return Rewrite([Question(names, None, question.given), rest], f"{_listed(graph, shared)} on both sides")


def separate(question: Question, graph: Graph) -> Rewrite | None:
    """Drop the targets that are d-separated from the other side. If all are, the value is 0."""
    if question.b and not question.given.names and graph.shared_block(question.targets) is not None:
        return None  # a shortcut for the commonest question, whose targets share a block
    joined = {name for _, part in _parts(question, graph) for name in part.targets}
    if not joined:
        return Rewrite([], "the two sides are separated")
    if len(joined) == len(question.targets):
        return None
    separated = set(question.targets) - joined
    return Rewrite(
        [question.within(joined)], f"pruned: {_listed(graph, separated)} separated from the other side"
    )


def separate_within_block(question: Question, graph: Graph) -> Rewrite | None:
    """With no conditions, the information is 0 between two variables that their draw calls independent."""
    if question.given.names or question.b is None or len(question.targets) != 2:
        return None
    return None if graph.related(*question.targets) else Rewrite([], "the model makes the two independent")


def split(question: Question, graph: Graph) -> Rewrite | None:
    """Split the question into a sum over groups that are independent given the conditions."""
    if len(question.targets) <= (1 if question.b is None else 2):
        return None
    parts = [part for _, part in _parts(question, graph)]
    return Rewrite(parts, f"split into {len(parts)} independent terms") if len(parts) > 1 else None


def drop_averaged(question: Question, graph: Graph) -> Rewrite | None:
    """Drop the averaged conditions that border on no region with targets."""
    if not question.given.averaged:
        return None
    bordering = {name for region, _ in _parts(question, graph) for name in region.boundary}
    idle = set(question.given.averaged) - bordering
    if not idle:
        return None
    averaged = tuple(name for name in question.given.averaged if name not in idle)
    rest = replace(question, given=replace(question.given, averaged=averaged))
    return Rewrite([rest], f"pruned: {_listed(graph, idle)} separated from the targets")


def drop_fixed(question: Question, graph: Graph) -> Rewrite | None:
    """Drop the values and ranges that bear neither on the targets nor on what is averaged over."""
    given = question.given
    if not given.fixed and not given.ranges:
        return None
    drawn = {*question.targets, *given.averaged}
    idle = given.names - drawn
    for region in graph.regions(drawn | given.names, cut=given.fixed):
        if region.free & drawn:
            idle -= region.free | region.boundary
    if not idle:
        return None
    rest = replace(question, given=given.without(idle))
    return Rewrite([rest], f"pruned: {_listed(graph, idle)} separated from the rest")


REQUIRED_RULES: tuple[Rule, ...] = (drop_known_targets, take_out_shared)
"""The estimators need these: they assume that the two sides and the conditions share no variable."""

RULES: tuple[Rule, ...] = (*REQUIRED_RULES, separate, split, drop_averaged, drop_fixed, separate_within_block)


def simplify(
    question: Question, graph: Graph, rules: Sequence[Rule] = RULES, notes: list[str] | None = None
) -> list[Question | float]:
    """Apply the rules until none does. The value of the question is the sum of the terms returned."""
    for rule in rules:
        rewrite = rule(question, graph)
        if rewrite is None:
            continue
        if notes is not None:
            notes.append(
                f"{question} = {' + '.join(map(str, rewrite.terms)) or 'exactly 0'}; {rewrite.reason}"
            )
        return [
            simpler
            for term in rewrite.terms
            for simpler in (simplify(term, graph, rules, notes) if isinstance(term, Question) else [term])
        ]
    return [question]


def _parts(question: Question, graph: Graph) -> list[tuple[Region, Question]]:
    """The regions that add something to the answer, each with its share of the question."""
    regions = graph.regions([*question.targets, *question.given.names], cut=question.given.known)
    parts = ((region, question.within(region.free)) for region in regions)
    return [(region, part) for region, part in parts if not part.empty]


def _listed(graph: Graph, names: Iterable[str]) -> str:
    ordered = graph.ordered(names)
    return f"{', '.join(ordered)} {'is' if len(ordered) == 1 else 'are'}"
