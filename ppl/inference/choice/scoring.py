"""Scores the members of a BEST OF on a question, by how well they predict its variables in the table's rows.

The score is log p(both sides | conditions), in rows that the member did not see or with its optimism paid
for. For a plain pair, `pair_scores.py` is a shortcut that gives every member the table's own margins.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, Variable
from ppl.errors import Error
from ppl.inference.answers import Answers, Pairs
from ppl.inference.choice.member import Member
from ppl.inference.choice.pair_scores import PairScorer
from ppl.inference.choice.row_scores import RowScorer
from ppl.inference.choice.weights import Scores, resampled, stacked, weighed
from ppl.inference.ensemble import Ensemble
from ppl.inference.focus.focused import Focused
from ppl.inference.focus.tasks import RowFit
from ppl.inference.model.graph import ROW, Names
from ppl.inference.query.integrals import batches
from ppl.inference.query.rules import Question
from ppl.inference.tables import holds_all, holds_any, sample_rows

# Limits on time. With the first, a difference of 0.01 nats a row is 20 nats.
_MAX_ROWS, _MAX_PREDICTED_ROWS = 2000, 1000
# Several cells of a wider row are scored one by one, each given all the others. Every row has its own set of
# empty cells, and scoring each set as a whole would take seconds.
_MAX_JOINTLY_SCORED_CONDITIONS = 50
_REMEMBERED_BATCHES = 4  # enough for the terms of one statement
_PAIRS_AT_ONCE = 1 << 17


class PairScores(NamedTuple):
    """The scores of plain pairs, and by its number, the answers that a focused member gave on the way."""

    scores: Scores
    answers: dict[int, Answers]


class Scorer:
    """Scores members on the table that they were fitted to. Make a new one whenever a chain changes."""

    def __init__(self, members: Sequence[Member], variables: Mapping[str, Variable], data: Columns) -> None:
        self._members, self._data = members, data
        self._position = {name: place for place, name in enumerate(variables)}
        self._pairs, self._rows = PairScorer(members, variables, data), RowScorer(data)
        self._batches: dict[bytes, PairScores] = {}
        self._questions: dict[str, Scores] = {}
        self._predictions: dict[tuple[frozenset[str], ...], Scores] = {}

    def pairs(self, pairs: Pairs) -> PairScores:
        """Score pairs that have no conditions. Those that the shortcut declines take the general path."""
        key = np.array([pairs.first, pairs.second], np.int32).tobytes()
        if key not in self._batches:
            found = PairScores(Scores.none(len(pairs), len(self._members)), {})
            is_declined = self._pairs.declines(pairs)
            for some in batches(np.flatnonzero(~is_declined), _PAIRS_AT_ONCE):
                (found.scores.scores[some], found.scores.weights[some]), ready = self._pairs.scores(
                    pairs[some]
                )
                for number, own in ready.items():
                    answers = found.answers.get(number) or Answers.zeros(len(pairs), own.values.shape[1])
                    found.answers.setdefault(number, answers).put(some, own)
            if is_declined.any():
                found.scores.scores[is_declined], found.scores.weights[is_declined] = self.questions(
                    pairs[is_declined]
                )
                found.answers.clear()
            if len(self._batches) == _REMEMBERED_BATCHES:
                del self._batches[next(iter(self._batches))]
            self._batches[key] = found
        return self._batches[key]

    def prior_odds(self, pairs: Pairs) -> Array | None:
        """Return the members' prior odds on these pairs, or None if they are even."""
        return None if self._pairs.declines(pairs).all() else np.exp(self._pairs.log_prior_odds)

    def questions(self, questions: Sequence[Question]) -> Scores:
        """Score questions of any kind."""
        new = {repr(one): one for one in questions if repr(one) not in self._questions}
        asked = list(new.values())
        rows = list(map(self._rows_with_everything, asked))
        fits = [self._focused_fits(member, asked, rows) for member in self._members]
        for key, question, some, *own in zip(new, asked, rows, *fits, strict=True):
            self._questions[key] = self._scores(question, some, own)
        found = [Scores.none(0, len(self._members)), *(self._questions[repr(one)] for one in questions)]
        return Scores(*map(np.concatenate, zip(*found, strict=True)))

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
                return Scores(total, weights / weights.sum())
        if key not in self._predictions:
            targets, given = map(self._ordered, key)
            able = np.array([one.can_predict(targets, given) for one in self._members])
            rows = self._rows_with_any(targets, _MAX_PREDICTED_ROWS)
            found = self._row_scores(targets, given, rows, able, [None] * able.size)
            self._predictions[key] = Scores(
                np.where(able, found.sum(axis=1), -np.inf)[None], np.zeros((1, able.size))
            )
            if able.any():
                self._predictions[key].weights[0, able] = stacked(found[able])
        return self._predictions[key]

    def effect(self, question: Question) -> Scores:
        """Score the members on side a given side b and the conditions. Focused ones come first, as ever."""
        if (key := f"effect {question!r}") not in self._questions:
            rows, given = self._rows_with_everything(question), (*(question.b or ()), *question.given.names)
            sources = [one.source for one in self._members]
            is_focused = np.array([one.fits_effect(question) for one in self._members])
            able = is_focused | [
                not one.is_focused
                and not (one.prefers_pairs and is_focused.any())
                and one.can_answer(question.a, given)
                and bool(one.possible_rows(question.given.fixed_columns(1), question.given.ranges, 1)[0])
                for one in self._members
            ]
            rows = rows if is_focused.any() else self._rows_with_any(question.a, _MAX_ROWS)
            fits = [
                one.effect_fit(question, rows) if isinstance(one, Focused) and able.sum() > 1 else None
                for one in sources
            ]
            sums = resampled(self._row_scores(question.a, self._ordered({*given}), rows, able, fits))
            self._questions[key] = weighed(sums[None], able[None], np.zeros(able.size))
        return self._questions[key]

    def _scores(self, question: Question, rows: Array, fits: Sequence[RowFit | None]) -> Scores:
        targets = self._ordered({*question.targets} - question.given.known)
        given = self._ordered(question.given.names - {*targets})
        is_focused = np.array([fit is not None for fit in fits])
        able = is_focused | [not one.is_focused and one.accepts(question) for one in self._members]
        if not is_focused.any():
            rows = self._rows_with_any(targets, _MAX_ROWS)
        elif given or len(targets) > 2:
            able &= [not one.prefers_pairs for one in self._members]
        sums = resampled(self._row_scores(targets, given, rows, able, fits))
        return weighed(sums[None], able[None], np.zeros(able.size))

    def _row_scores(
        self, targets: Names, given: Names, rows: Array, able: Array, fits: Sequence[RowFit | None]
    ) -> Array:
        """Return each member's score in each row, where `fits` has some already. A lone member needs none."""
        result = np.zeros((able.size, rows.size))
        if able.sum() > 1 and rows.size:
            own = [
                fits[at] or self._rows.fit_of(self._members[at], targets, given, rows)
                for at in np.flatnonzero(able).tolist()
            ]
            result[able] = self._rows.compare(own, rows)
        return result

    def _focused_fits(
        self, member: Member, questions: Sequence[Question], rows: Sequence[Array]
    ) -> Sequence[RowFit | None]:
        """Score a focused member on each question. None stands for one that it leaves to others."""
        if isinstance(source := member.source, Ensemble):
            return [None] * len(questions)
        if source.is_conditional:
            return source.row_fits(questions, rows)
        return [self._joint_fit(member, source, *one) for one in zip(questions, rows, strict=True)]

    def _joint_fit(self, member: Member, source: Focused, question: Question, rows: Array) -> RowFit | None:
        if (plan := source.contested_plan(question)) is None:
            return None
        try:
            return self._rows.fit_of(member, plan.a + plan.b, self._ordered(question.given.names), rows)
        except Error:  # its GPM refuses these variables, which another member may take
            return None

    def _rows_with_everything(self, question: Question) -> Array:
        """Return rows that have each variable, among those that a focused member learns from."""
        focused = (one.source for one in self._members if isinstance(one.source, Focused))
        if (plan := next(filter(None, (one.plan(question) for one in focused)), None)) is None:
            return np.empty(0, np.intp)
        rows = np.flatnonzero(holds_all(self._data, (*question.targets, *question.given.names)))
        return sample_rows(rows if plan.rows is None else np.intersect1d(rows, plan.rows), _MAX_ROWS)

    def _rows_with_any(self, names: Names, count: int) -> Array:
        return sample_rows(np.flatnonzero(holds_any(self._data, names) if names else ()), count)

    def _ordered(self, names: frozenset[str] | set[str]) -> Names:
        return tuple(sorted(names, key=lambda name: self._position.get(name, -1)))
