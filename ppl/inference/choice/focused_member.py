"""A FOCUSED generator as a member of a BEST OF, where it competes for questions with conditions or sets."""

from collections.abc import Sequence

import numpy as np

from ppl.contract import Array
from ppl.errors import Error
from ppl.inference.choice.member import Member
from ppl.inference.choice.row_scores import RowFit, RowScorer
from ppl.inference.focus.focused import Focused
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Names
from ppl.inference.query.information import InformationEstimate
from ppl.inference.query.pairs import pair_questions
from ppl.inference.query.rules import Question


class FocusedMember:
    """Offers what a `Choice` asks of a `Member` about information, in the codes that all members share."""

    def __init__(self, models: Focused, names: Names) -> None:
        self.name, self.models, self._names = models.name, models, names

    def accepts(self, question: Question) -> bool:
        """Return whether the question suits it, and has enough rows."""
        return self.models.plan(question) is not None

    def row_fits(
        self, questions: Sequence[Question], rows: Sequence[Array], scorer: RowScorer
    ) -> list[RowFit | None]:
        """Score it on each question, whose conditions are all averaged. None means that it cannot answer."""
        plans = list(map(self.models.plan, questions))
        able = [place for place, plan in enumerate(plans) if plan is not None]
        if self.models.is_conditional:
            found = self.models.row_fits(list(filter(None, plans)), [rows[place] for place in able])
        else:
            found = [self._joint_fit(questions[place], rows[place], scorer) for place in able]
        fits = dict(zip(able, found, strict=True))
        return [fits.get(place) for place in range(len(questions))]

    def information(self, question: Question, draws: int | None, models: Array) -> list[InformationEstimate]:
        """Estimate a mutual information in each model."""
        return self.models.answer([question], draws, [models])[0]

    def dependence(self, a: Names, b: Names, models: Array) -> Array:
        """Return, for each model, whether it takes the two sides for dependent."""
        return self.models.using(models.tolist()).dependence(a, b)

    def pair_information(
        self, first: Array, second: Array, given: Conditions, draws: int | None, models: Array, wanted: Array
    ) -> Array:
        """Estimate each pair's information, as (pairs, models). Only the `wanted` entries are meaningful."""
        questions = pair_questions(self._names, first, second, given)
        found = self.models.answer(questions, draws, [models[row] for row in wanted])
        result = np.zeros(wanted.shape)
        result[wanted] = [estimate.value for row in found for estimate in row]
        return result

    def explain(self, question: Question, models: Array) -> list[str]:
        """Describe the steps by which `information` would answer."""
        return self.models.explain(question)

    def _joint_fit(self, question: Question, rows: Array, scorer: RowScorer) -> RowFit | None:
        try:
            ensemble = self.models.joint(question.targets, question.given.averaged)
        except Error:  # its GPM refuses these variables, which another member may take
            return None
        member = Member(self.name, ensemble, self._names, {})
        return scorer.fit_of(member, question.targets, question.given.averaged, rows)
