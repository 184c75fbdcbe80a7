"""Answer each question from the members of a BEST OF, in proportion to their weights for that question."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.answers import Answers, Pairs, some_of
from ppl.inference.choice import plans, sums
from ppl.inference.choice.member import Member
from ppl.inference.choice.row_choice import RowChoice
from ppl.inference.choice.scoring import Scorer
from ppl.inference.choice.sums import Sum
from ppl.inference.choice.weights import Scores, among, members_at, model_points
from ppl.inference.ensemble import Ensemble
from ppl.inference.focus.focused import Focused
from ppl.inference.model.graph import ROW
from ppl.inference.model.spec import ModelSpec
from ppl.inference.query.rules import Question
from ppl.inference.query.screening import Candidates, united
from ppl.inference.tables import sample_rows

# A relation of this many nats in all the rows has a likelihood-ratio statistic of 10, which chance seldom
# gives. The limit is the information from which a pair counts as related elsewhere. Both are judgments.
_VISIBLE_TIMES_ROWS, _MAX_INVISIBLE = 5.0, 0.02
_MAX_EXPLAINED_PAIRS, _MAX_EXPLAINED_CONDITIONAL_PAIRS = 5000, 50  # limits on time


@dataclass
class Choice(RowChoice):
    """Some or all of the models of a BEST OF, or of a FOCUSED generator, which is a choice of one member.

    For information, model h takes the member in whose stretch of the cumulative weights its point falls.
    Densities, predictions and simulations mix the members by weight. The weights come from all the members'
    chains, whichever models are selected. Make a new one whenever a member's chains change.
    """

    @classmethod
    def of(cls, name: str, members: Sequence[Member], spec: ModelSpec, data: Columns, seed: int) -> "Choice":
        """Return all the models, which are as many as the largest member has."""
        count, scorer = max(member.source.count for member in members), Scorer(members, spec.variables, data)
        return cls(name, members, seed, spec, data, scorer, np.arange(count), model_points(count))

    def using(self, positions: Sequence[int]) -> "Choice":
        return replace(self, _models=self._models[list(positions)], _points=self._points[list(positions)])

    def earlier(self) -> "Choice":
        """Return the members as they were, with the weights that they have now."""
        return replace(self, members=[member.earlier() for member in self.members])

    @property
    def may_be_drifting(self) -> bool:
        return any(ensemble.may_be_drifting for ensemble in self._ensembles.values())

    def parameter(self, name: str) -> Array:
        owners = [one for one, own in self._ensembles.items() if any(p.name == name for p in own.spec.priors)]
        if len(owners) > 1:
            raise Error(
                f"{' and '.join(owners)} each have a parameter {name!r}, which need not mean the same. Ask "
                f"one of them, and not {self.name}."
            )
        return self._ensembles[owners[0]].parameter(name).take(self._models, mode="wrap")

    def information(self, questions: Sequence[Question], draws: int | None = None) -> Answers:
        if isinstance(questions, Pairs):
            return self._answered(questions, draws)
        written = list(map(self._as_sum, questions))
        parts = self._answered([term for one in written for term in one.terms], draws)
        result, start = Answers.zeros(len(questions), self.count), 0
        for place, one in enumerate(written):
            result.put(place, one.total(parts.take(slice(start, start := start + len(one.terms)))))
        return result

    def dependence(self, questions: Sequence[Question]) -> Array:
        """Members differ in what they call joined, so a model counts if the rows could show its relation."""
        return self.information(questions).values > min(
            _VISIBLE_TIMES_ROWS / max(self.rows, 1), _MAX_INVISIBLE
        )

    def dependence_probabilities(self, questions: Sequence[Question], tolerance: float) -> Array:
        """Leave a search's tests to the first conditional member. Scoring each would take too long."""
        names = {name for question in questions for name in (*question.targets, *question.given.names)}
        for source in (member.source for member in self.members):
            if (
                isinstance(source, Focused)
                and source.is_conditional
                and source.spec.variables.keys() >= names
            ):
                return source.dependence_probabilities(questions, tolerance)
        return super().dependence_probabilities(questions, tolerance)

    def candidates(self, variables: Array, threshold: float | None, floor: float, joined: bool) -> Candidates:
        members, found = [one for one in self.members if self._takes_pairs(one)], []
        for member in members:
            own = np.flatnonzero(member.positions[variables] >= 0)
            numbers, copies = np.unique(self._models % member.source.count, return_counts=True)
            # Some chains may stand for more models than others do, and so count for more than in their mean.
            scale = float(copies.max() * numbers.size / self.count)
            first, second, bounds, rest = member.source.using(numbers.tolist()).candidates(
                member.positions[variables[own]], threshold, floor / len(members) / scale, joined
            )
            found.append(Candidates(own[first], own[second], bounds * scale, rest * scale))
        return united(found, len(variables), floor, np.inf if threshold is None else 1.0)

    def coefficients(self) -> dict[tuple[str, str], Array]:
        owners = {name: found for name, one in self._ensembles.items() if (found := one.coefficients())}
        if len(owners) > 1:
            raise Error(
                f"{' and '.join(owners)} each have coefficients. Ask one of them, and not {self.name}."
            )
        return {key: x.take(self._models, mode="wrap") for own in owners.values() for key, x in own.items()}

    def row_clusters(self, variable: str) -> Array:
        result = np.zeros((self.count, self.rows), np.int64)
        for _, chains, chain_of, places in self._clusterers(variable):
            result[places] = chains.row_clusters(variable)[chain_of]
        return result

    def joining_probabilities(self, variable: str, rows: Columns) -> Array:
        result = np.zeros((self.count, self.rows))
        for member, chains, chain_of, places in self._clusterers(variable):
            result[places] = chains.joining_probabilities(variable, member.columns(rows))[chain_of]
        return result

    def explain(self, question: Question) -> list[str]:
        parts = self._as_sum(question)
        lines = [f"{question} = {parts}"] * (len(parts.terms) > 1)
        for [(_, asked)] in (self._batches([term]) for term in parts.terms):
            scores, steps = self._scores(asked)[0], {}
            taken = members_at(scores.weights, self._points)[0]
            for number in np.unique(taken).tolist():
                member = self.members[number]
                source = member.source.using((self._models[taken == number] % member.source.count).tolist())
                steps[member.name] = source.explain(member.questions(asked)[0])
            lines += [f"{asked[0]}:"] * (len(parts.terms) > 1)
            lines += plans.weights_and_steps(self.sources, scores, steps) + self._prior_odds(asked)
        return lines

    def explain_weights(self, questions: Sequence[Question]) -> list[str]:
        if isinstance(questions, Pairs):
            places = np.flatnonzero(questions.first != questions.second)
            most = _MAX_EXPLAINED_CONDITIONAL_PAIRS if questions.given.names else _MAX_EXPLAINED_PAIRS
            [(_, asked)] = self._batches(questions[sample_rows(places, most)])
            return plans.summary(self.sources, self._scores(asked)[0], places.size) + self._prior_odds(asked)
        lines = []
        for [(_, asked)] in (self._batches([term]) for one in questions for term in self._as_sum(one).terms):
            lines += plans.weights_and_steps(self.sources, self._scores(asked)[0], {}) + self._prior_odds(
                asked
            )
        return lines

    @property
    def _ensembles(self) -> dict[str, Ensemble]:
        return {one.name: one.source for one in self.members if isinstance(one.source, Ensemble)}

    def _takes_pairs(self, member: Member) -> bool:
        return len(self.members) == 1 or isinstance(member.source, Ensemble) or member.source.takes_pairs

    def _prior_odds(self, asked: Sequence[Question]) -> list[str]:
        if len(self.members) == 1 or not isinstance(asked, Pairs) or asked.given.names:
            return []
        return plans.prior_odds(self.sources, self._scorer.prior_odds(asked))

    def _as_sum(self, question: Question) -> Sum:
        """Write a question in terms that agree with those that could be asked on their own."""
        question = sums.simplest(question, self.spec)
        if sums.is_conditional_entropy(question):
            whole, told = sums.entropy_terms(question)
            terms = self._as_sum(told).terms
            is_discrete = self.spec.discrete.issuperset(question.a)
            return Sum((whole, *terms), (1, *[-1] * len(terms)), 0 if is_discrete else -np.inf)
        focused = (one.source for one in self.members if isinstance(one.source, Focused))
        if not sums.is_of_sets(question) or not any(
            one.takes_pairs and one.plan(question) for one in focused
        ):
            return Sum((question,), (1,), -np.inf)
        # A model of one pair sees detail that a model of the sets would blur.
        ends = list(itertools.product(question.a, question.b or ()))
        sizes = self._answered([Question((a,), (b,)) for a, b in ends], None).values.mean(axis=1)
        terms = sums.chain_rule_terms(question, *ends[int(sizes.argmax())], self.spec)
        return Sum(terms, (1,) * len(terms), 0)

    def _answered(self, questions: Sequence[Question], draws: int | None) -> Answers:
        result = Answers.zeros(len(questions), self.count)
        for places, some in self._batches(questions):
            result.put(places, self._shared_out(some, draws))
        return result

    def _batches(self, questions: Sequence[Question]) -> Iterator[tuple[Array, Sequence[Question]]]:
        """Yield the places of the plain pairs and of the other questions, with those questions.

        However a pair is asked, it then has the same members, scores and draws.
        """
        if isinstance(questions, Pairs):
            yield (
                np.arange(len(questions)),
                replace(questions, given=sums.simplest_conditions(questions.given, self.spec)),
            )
            return
        is_pair = np.array([type(one) is Question and one.is_plain_pair for one in questions], bool)
        if (places := np.flatnonzero(is_pair)).size:
            ends = np.array(
                [[self.spec.position[name] for name in one.targets] for one in some_of(questions, places)]
            )
            yield places, Pairs(self.spec.names, *ends.T)
        if (places := np.flatnonzero(~is_pair)).size:
            yield places, some_of(questions, places)

    def _scores(self, questions: Sequence[Question]) -> tuple[Scores, dict[int, Answers]]:
        """Score one of the `_batches`, or raise an error if no member can answer one of its questions."""
        if len(self.members) == 1:
            return Scores(np.zeros((len(questions), 1)), np.ones((len(questions), 1))), {}
        if isinstance(questions, Pairs) and not questions.given.names:
            scores, ready = self._scorer.pairs(questions)
        else:
            scores, ready = self._scorer.questions(questions), {}
        for place in np.flatnonzero(~scores.weights.any(axis=1))[:1].tolist():
            given = sorted(questions[place].given.names, key=self.spec.position.__getitem__)
            raise self._unanswerable(questions[place].targets, tuple(given))
        return scores, ready

    def _shared_out(self, questions: Sequence[Question], draws: int | None) -> Answers:
        """Answer one of the `_batches`. Each member is asked only where it gets a draw."""
        scores, ready = self._scores(questions)
        result = Answers.zeros(len(questions), self.count)._replace(
            sources=members_at(scores.weights, self._points)
        )
        for number, member in enumerate(self.members):
            wanted = result.sources == number
            if not (places := np.flatnonzero(wanted.any(axis=1))).size:
                continue
            if number in ready:
                own = ready[number].take(np.ix_(places, self._models))
            else:
                own = member.information(some_of(questions, places), draws, self._models, wanted[places])
            result.values[wanted], result.errors[wanted] = (
                own.values[wanted[places]],
                own.errors[wanted[places]],
            )
        return result

    def _clusterers(self, variable: str) -> Iterator[tuple[Member, Ensemble, Array, Array]]:
        """Yield each member that clusters rows, as `Member.chains` gives it, and the places of its models."""
        offers = np.array(
            [isinstance(one.source, Ensemble) and one.source.clusters_rows(variable) for one in self.members]
        )
        if not offers.any():
            raise Error(
                f"SIMILARITY needs a model of the whole table that clusters rows, and {self.name} has none "
                f"for {variable!r}."
            )
        weights = offers[None] * 1.0
        if offers.sum() > 1:
            weights = among(self._scorer.prediction((variable,), (ROW, *self.spec.names)), offers).weights
        taken = members_at(weights, self._points)[0]
        for number in np.unique(taken).tolist():
            member, places = self.members[number], np.flatnonzero(taken == number)
            chains, chain_of = member.chains((), (), self._models[places])
            yield member, chains, chain_of, places
