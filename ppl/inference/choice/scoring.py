"""Scores the members of a BEST OF on one question, and turns the scores into weights.

A score is a log probability of the table's rows, in nats, with the optimism of fitting them paid for. It
depends on which variables a question names, and not on their values.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, Variable
from ppl.inference.choice.focused_member import FocusedMember
from ppl.inference.choice.lower_bounds import LowerBounds
from ppl.inference.choice.member import Member
from ppl.inference.choice.pair_scores import PairScorer
from ppl.inference.choice.row_scores import RowFit, RowScorer
from ppl.inference.choice.track_record import MAX_RECORDED_VARIABLES, TrackRecord
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import ROW, Names
from ppl.inference.query.logspace import relative_weights
from ppl.inference.query.rules import Question

# Several cells of a wider row are scored one by one, each given all the others. Every row has its own set of
# empty cells, and scoring each set as a whole would take seconds.
_MAX_JOINTLY_SCORED_CONDITIONS = 50
# What a joint model fails to explain by the conditions shows as information between the sides, even where it
# predicts about as well as a conditional one. So it must lead by this many standard errors of the difference,
# and this many nats. Judgments; on the marks table, CrossCat led by 1.4 standard errors with false relations.
_HANDICAP_ERRORS, _HANDICAP_NATS = 3.0, 5.0
# A joint model can also lead by fitting oddly shaped noise, and still make a relation up. So its lead counts
# only where the conditional model, whose test does not rest on that shape, is this sure of a relation.
_CLEARLY_RELATED = 0.95
_STACKING_STEPS = 100
_MIN_STACKED_WEIGHT = 0.01  # a member with less would cost as much to ask as any other, and change nothing


class Scores(NamedTuple):
    """Each array has the members along its last axis. One that cannot answer has -inf and 0."""

    scores: Array
    weights: Array
    measure: str  # what was scored, in words


class Scorer:
    """Scores members on the table that they were fitted to. Make a new one whenever a chain changes."""

    def __init__(
        self,
        members: Sequence[Member],
        focused: Sequence[FocusedMember],
        variables: Mapping[str, Variable],
        data: Columns,
        seed: int,
    ) -> None:
        self._focused = focused
        self._contests: dict[tuple[Names | None, ...], Scores] = {}
        self._members, self._position = members, {name: place for place, name in enumerate(variables)}
        # A search among the pairs of a wider table skips most of them, by the members' own upper bounds.
        has_bounds = bool(focused) and len(variables) <= MAX_RECORDED_VARIABLES
        pairs, models = PairScorer(members, variables, data, has_bounds), max(one.count for one in members)
        self._pairs = TrackRecord(pairs, len(variables), len(members))
        self.bounds = LowerBounds(pairs, self._pairs, variables, data, seed, models) if has_bounds else None
        self._rows = RowScorer(members, variables, data)
        self._known: dict[tuple[frozenset[str], ...], Scores] = {}

    def pairs(self, first: Array, second: Array) -> Scores:
        """Score the dependence, with no conditions, of each pair of positions among the variables."""
        return _weighed(self._pairs.scores(first, second), "the pointwise information of the rows, in bins")

    def information(self, a: Names, b: Names | None, given: Names) -> Scores:
        """Score the question I(a : b | given), or H(a | given) if b is None."""
        a, b = (tuple(name for name in side if name not in given) for side in (a, b or ()))
        if given or not a or not b or set(a) & set(b):
            predicted = self.prediction(a + b, given)
            return _weighed(predicted.scores, predicted.measure)
        key: tuple[frozenset[str], ...] = (frozenset(a), frozenset(b), frozenset())
        if key not in self._known and len(a) == len(b) == 1:
            scores, weights, measure = self.pairs(*(np.array([self._position[name]]) for name in a + b))
            self._known[key] = Scores(scores[0], weights[0], measure)
        elif key not in self._known:
            able, rows, scores = self._start(a + b, (), a, b)
            if len(able) > 1 and len(rows):
                scores[able] = self._rows.pointwise_information(able, a, b, rows).sum(axis=1)
            self._known[key] = _weighed(scores, "the pointwise information of the rows")
        return self._known[key]

    def contests(self, questions: Sequence[Question]) -> list[Scores]:
        """Score the members and then the focused members on each question, by p(a, b | conditions).

        Only rows that have all those variables count, since a focused model has none of the conditions.
        """
        asked = dict(zip(keys := list(map(self._contest_key, questions)), questions, strict=True))
        new = [
            Question(key[0] or (), key[1], Conditions(averaged=key[2] or ()))
            for key in asked
            if key not in self._contests
        ]
        rows = [self._rows.rows_with(*zip((*one.targets, *one.given.averaged))) for one in new]
        fits = [member.row_fits(new, rows, self._rows) for member in self._focused]
        for question, some, *own in zip(new, rows, *fits, strict=True):
            self._contests[self._contest_key(question)] = self._contest(question, some, own)
        return [self._contests[key] for key in keys]

    def _contest_key(self, question: Question) -> tuple[Names | None, ...]:
        names, known = question.given.names, question.given.known
        a, b = (tuple(name for name in side if name not in known) for side in (question.a, question.b or ()))
        return a, b, tuple(sorted(names.difference(a, b), key=self._position.__getitem__))

    def _contest(self, question: Question, rows: Array, focused: Sequence[RowFit | None]) -> Scores:
        targets, given = question.targets, question.given.averaged
        fits = [
            self._rows.fit_of(member, targets, given, rows) if member.can_answer(targets, given) else None
            for member in self._members
        ]
        everyone = [*fits, *focused]
        able = np.flatnonzero([fit is not None for fit in everyone])
        scores, measure = np.full(len(everyone), -np.inf), "the log probability of the rows"
        if not able.size:
            return _weighed(scores, measure)
        found = self._rows.compare(list(filter(None, everyone)), rows)
        scores[able] = found.sum(axis=1)
        is_conditional = np.array([False] * len(fits) + [one.models.is_conditional for one in self._focused])
        if not is_conditional[able].any():
            return _weighed(scores, measure)
        if not given:  # then the joint models have the advantage of the table's other columns
            scores -= is_conditional * _HANDICAP_NATS
            return _weighed(scores, f"{measure}, less a handicap for a focused model")
        leader = int(np.where(is_conditional, scores, -np.inf).argmax())
        rival = self._focused[leader - len(fits)]
        for number, lead in zip(able.tolist(), found - found[able == leader], strict=True):
            if is_conditional[number]:
                continue
            if number < len(fits) and lead.sum() > 0:
                lead = lead - self._lead_in_margins(number, rival, targets, rows)
            if lead.sum() > 0 and rival.models.dependence_probabilities([question], 0)[0] < _CLEARLY_RELATED:
                lead = lead - lead.mean()
            error = lead.std() * np.sqrt(len(rows)) if len(rows) else 0.0
            scores[number] = scores[leader] + lead.sum() - _HANDICAP_ERRORS * error - _HANDICAP_NATS
        return _weighed(scores, f"{measure}, less a handicap for a joint model")

    def _lead_in_margins(self, number: int, rival: FocusedMember, targets: Names, rows: Array) -> Array:
        """Return, for each row, what a member gains on its rival by fitting the targets' own shapes better.

        Information does not depend on those shapes, so a spike in a histogram must not win the question.
        """
        member, total = self._members[number], np.zeros(len(rows))
        for name in targets:
            if member.can_answer((name,), ()):
                fits = [self._rows.fit_of(member, (name,), (), rows), rival.models.margin_fit(name, rows)]
                lead = np.subtract(*self._rows.compare(fits, rows))
                total += lead if lead.sum() > 0 else 0
        return total

    def prediction(self, targets: Names, given: Names) -> Scores:
        """Score a density, a prediction or a simulation of `targets`, given the variables in `given`.

        If `given` holds ROW, they are a table row's cells, and each member is given those that it has.
        """
        key = (frozenset(targets), frozenset(given) - set(targets))
        if len(key[0]) > 1 and ROW in given and len(key[1]) > _MAX_JOINTLY_SCORED_CONDITIONS:
            each = [self.prediction((name,), (*targets, *given)) for name in sorted(key[0])]
            total = np.sum([one.scores for one in each], axis=0)
            weights = np.where(total > -np.inf, np.mean([one.weights for one in each], axis=0), 0)
            if weights.any():
                return Scores(total, weights / weights.sum(), "the log probability of each cell of the rows")
        if key not in self._known:
            order = self._position | {ROW: -1}
            targets, given = (tuple(sorted(side, key=order.__getitem__)) for side in key)
            able, rows, scores = self._start(targets, given, targets)
            weights = np.zeros(len(scores))
            weights[able] = 1 / max(len(able), 1)
            if len(able) > 1 and len(rows):
                log_probabilities = self._rows.log_probabilities(able, targets, given, rows)
                scores[able], weights[able] = log_probabilities.sum(axis=1), _stacked(log_probabilities)
            self._known[key] = Scores(scores, weights, "the log probability of the rows")
        return self._known[key]

    def _start(self, targets: Names, given: Names, *sides: Names) -> tuple[list[int], Array, Array]:
        """Return the members that can answer, the rows to score, and the scores before any row."""
        is_able = np.array([member.can_answer(targets, given) for member in self._members])
        rows = self._rows.rows_with(*sides) if targets else np.empty(0, np.intp)
        return np.flatnonzero(is_able).tolist(), rows, np.where(is_able, 0.0, -np.inf)


def _stacked(log_probabilities: Array) -> Array:
    """Return the weights of the mixture of members that predicts the rows best (stacking; Yao et al. 2018).

    A prediction can blend members that each suit some of the rows, which the size of a relation cannot.
    `log_probabilities` is (members, rows). Expectation-maximization finds the weights.
    """
    probabilities = relative_weights(log_probabilities, axis=0)[0]
    weights = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(_STACKING_STEPS):
        weights = weights * (probabilities / (weights @ probabilities)).mean(axis=1)
    weights[weights < _MIN_STACKED_WEIGHT] = 0
    return weights / weights.sum()


def _weighed(scores: Array, measure: str) -> Scores:
    """Weigh each member by exp(score), as Bayes' rule weighs a model by its likelihood."""
    weights = relative_weights(scores)[0]
    return Scores(scores, weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300), measure)
