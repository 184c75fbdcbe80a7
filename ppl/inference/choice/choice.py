"""Answer each question from the members of a BEST OF, in proportion to their weights for that question."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.choice import plans
from ppl.inference.choice.focused_member import FocusedMember
from ppl.inference.choice.member import Member
from ppl.inference.choice.scoring import Scorer, Scores
from ppl.inference.choice.sharing import among, members_at, model_points, padded, unite_candidates
from ppl.inference.events import EventQuestion
from ppl.inference.focus.focused import Focused
from ppl.inference.mcmc.chain import QUERY
from ppl.inference.model.conditions import Conditions, Ranges
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model.spec import ModelSpec
from ppl.inference.model_set import ModelSet
from ppl.inference.query.information import InformationEstimate
from ppl.inference.query.logspace import log, logsumexp
from ppl.inference.query.pairs import pair_questions
from ppl.inference.query.rules import Question
from ppl.inference.query.screening import Candidates

_REMEMBERED_PAIR_QUERIES = 4  # enough for the terms of one statement, and their checks against the data
_MAX_LISTED_NAMES = 8


@dataclass
class Choice(ModelSet):
    """Some or all of the models of a BEST OF. Make a new one whenever a member's chains change.

    For an information query, model h takes the member in whose stretch of the cumulative weights its point
    falls. Densities, predictions and simulations mix the members by weight. The weights come from all the
    members' chains, whichever models are selected. The `focused` members take part only in mutual information
    with conditions or between sets, where they come after the others in every list. Fitting them to plain
    pairs would take too long, so if there is one, a badly fitted pair is held up by `lower_bounds.py`.
    """

    name: str
    members: Sequence[Member]
    focused: Sequence[FocusedMember]
    seed: int
    _spec: ModelSpec
    _data: Columns
    _scorer: Scorer
    _models: Array  # the numbers of the selected models
    _points: Array  # where each of them lies between 0 and 1
    _pair_scores: dict[tuple[bytes, bytes], Scores] = field(default_factory=dict)

    answers_events = True

    @classmethod
    def of(
        cls,
        name: str,
        members: Sequence[Member],
        focused: Sequence[Focused],
        spec: ModelSpec,
        data: Columns,
        seed: int,
    ) -> "Choice":
        """Return all the models, which are as many as the largest member has."""
        count = max(member.count for member in members)
        rivals = [FocusedMember(models, spec.names) for models in focused]
        scorer = Scorer(members, rivals, spec.variables, data, seed)
        return cls(name, members, rivals, seed, spec, data, scorer, np.arange(count), model_points(count))

    @property
    def spec(self) -> ModelSpec:
        return self._spec

    @property
    def data(self) -> Columns:
        return self._data

    @property
    def count(self) -> int:
        return len(self._models)

    def using(self, positions: Sequence[int]) -> "Choice":
        return replace(self, _models=self._models[list(positions)], _points=self._points[list(positions)])

    def earlier(self) -> "Choice":
        """Return the members as they were, with the weights that they have now."""
        return replace(self, members=[member.earlier() for member in self.members])

    @property
    def may_be_drifting(self) -> bool:
        return any(member.ensemble.may_be_drifting for member in self.members)

    def parameter(self, name: str) -> Array:
        values = {member.name: member.parameter(name, self._models) for member in self.members}
        owners = {owner: column for owner, column in values.items() if column is not None}
        if len(owners) > 1:
            raise Error(
                f"{' and '.join(owners)} each have a parameter {name!r}, which need not mean the same. Ask "
                f"one of them, and not {self.name}."
            )
        return next(iter(owners.values()))

    def information(self, question: Question, draws: int | None = None) -> list[InformationEstimate]:
        found: dict[int, InformationEstimate] = {}
        for number, places in self._shared_out(self._question_scores(question)):
            estimates = self._everyone[number].information(question, draws, self._models[places])
            found.update(zip(places.tolist(), estimates, strict=True))
        return [
            InformationEstimate(bound) if bound > max(found[place].value, 0) else found[place]
            for place, bound in enumerate(self._lower_bounds(question).tolist())
        ]

    def dependence(self, a: Names, b: Names) -> Array:
        result = np.zeros(self.count, bool)
        for number, places in self._shared_out(self._question_scores(Question(a, b))):
            result[places] = self._everyone[number].dependence(a, b, self._models[places])
        return result | (self._lower_bounds(Question(a, b)) > 0)

    def dependence_probabilities(self, questions: Sequence[Question], tolerance: float) -> Array:
        """Leave a search's tests to the first conditional member. Scoring each would take too long."""
        for member in self.focused:
            known = member.models.spec.variables.keys()
            if member.models.is_conditional and all(known >= {*q.targets, *q.given.names} for q in questions):
                return member.models.dependence_probabilities(questions, tolerance)
        return super().dependence_probabilities(questions, tolerance)

    def pair_information(self, first: Array, second: Array, given: Conditions, draws: int | None) -> Array:
        def ask(number: int, pairs: Array, wanted: Array) -> Array:
            member = self._everyone[number]
            return member.pair_information(first[pairs], second[pairs], given, draws, self._models, wanted)

        found = self._by_pair(self._scores_of_pairs(first, second, given), ask, float)
        if given.names:
            return found
        bounds = self.pair_lower_bounds(first, second)
        return np.maximum(found, bounds, out=found, where=bounds > 0)

    def pair_dependence(self, first: Array, second: Array) -> Array:
        def ask(number: int, pairs: Array, wanted: Array) -> Array:
            return self.members[number].pair_dependence(first[pairs], second[pairs], self._models)

        found = self._by_pair(self._scores_of_pairs(first, second, Conditions()), ask, bool)
        return found | (self.pair_lower_bounds(first, second) > 0)

    def pair_lower_bounds(self, first: Array, second: Array) -> Array:
        if self._scorer.bounds is None:
            return super().pair_lower_bounds(first, second)
        return self._scorer.bounds.draws(first, second)[:, self._models]

    def candidates(
        self, variables: Array, bounded: bool, threshold: float | None, floor: float
    ) -> Candidates:
        each = floor / (len(self.members) + (self._scorer.bounds is not None))
        found = [one.candidates(variables, bounded, threshold, each, self._models) for one in self.members]
        if self._scorer.bounds is not None:
            first, second = np.triu_indices(len(variables), 1)
            raised = self.pair_lower_bounds(variables[first], variables[second]).any(axis=1)
            found.append(Candidates(first[raised], second[raised], np.full(raised.sum(), np.inf), 0.0))
        return unite_candidates(found, len(variables), floor, np.inf if threshold is None else 1.0)

    def log_density(self, values: Columns, given: Columns, ranges: Ranges, n: int) -> Array:
        weights = self._row_scores(tuple(values), given, ranges, n).weights
        terms = np.full(weights.shape, -np.inf)
        for number, rows in _rows_by_member(weights):
            terms[rows, number] = log(weights[rows, number]) + self.members[number].log_density(
                _take(values, rows), _take(given, rows), ranges, len(rows), self._models
            )
        return logsumexp(terms)

    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str
    ) -> dict[str, Array]:
        free = tuple(name for name in targets if name not in given)
        rng = np.random.default_rng((self.seed, QUERY, zlib.crc32(ascii(stream).encode())))
        counts = rng.multinomial(n, self._row_scores(free, given, ranges, 1).weights[0])
        # Members may have the same seed, so each needs a stream of its own.
        parts = [
            member.simulate(free, given, ranges, int(count), f"{stream}, member {number}", self._models)
            for number, (member, count) in enumerate(zip(self.members, counts, strict=True))
            if count
        ]
        order = rng.permutation(n)
        drawn = {name: np.concatenate([np.empty(0), *(part[name] for part in parts)])[order] for name in free}
        return {name: drawn[name] if name in drawn else np.full(n, given[name][0]) for name in targets}

    def weighted_draws(self, target: str, given: Columns, n: int, draws: int) -> tuple[Array, Array]:
        shares = self._row_scores((target,), given, {}, n).weights
        values, weights = [], []
        for number, rows in _rows_by_member(shares):
            wanted = int(np.ceil(draws * shares[:, number].max()))
            drawn, own = self.members[number].weighted_draws(
                target, _take(given, rows), len(rows), wanted, self._models
            )
            # The other rows get values of weight 0, which change no quantile.
            values.append(np.tile(drawn[0], (n, 1)))
            weights.append(np.zeros((n, drawn.shape[1])))
            values[-1][rows], weights[-1][rows] = drawn, own * shares[rows, number, None]
        return np.hstack(values), np.hstack(weights)

    def row_clusters(self, variable: str) -> Array:
        result = np.zeros((self.count, self.rows), np.int64)
        for number, places in self._shared_out(self._clustering_scores(variable)):
            result[places] = self.members[number].row_clusters(variable, self._models[places])
        return result

    def joining_probabilities(self, variable: str, rows: Columns) -> Array:
        result = np.zeros((self.count, self.rows))
        for number, places in self._shared_out(self._clustering_scores(variable)):
            result[places] = self.members[number].joining_probabilities(variable, rows, self._models[places])
        return result

    def _clustering_scores(self, variable: str) -> Scores:
        offers = np.array([member.clusters_rows(variable) for member in self.members])
        if not offers.any():
            raise Error(
                f"SIMILARITY needs a model that clusters rows, and no member of {self.name} does that for "
                f"{variable!r}."
            )
        scores = Scores(np.zeros(len(offers)), offers / offers.sum(), "")
        if offers.sum() > 1:
            scores = among(self._scorer.prediction((variable,), (ROW, *self.spec.names)), offers)
        return scores

    def explain(self, question: Question) -> list[str]:
        scores = self._question_scores(question)
        steps = {
            self._everyone[number].name: self._everyone[number].explain(question, self._models[places])
            for number, places in self._shared_out(scores)
        }
        lines = plans.weights_and_steps(self._member_names, scores, steps)
        return lines + plans.raised_pair(self._lower_bounds(question))

    def explain_simulation(self, targets: Names, given: Columns, ranges: Ranges) -> list[str]:
        free = tuple(name for name in targets if name not in given)
        scores = _first_row(self._row_scores(free, given, ranges, 1))
        steps = {
            member.name: member.explain_simulation(free, given, ranges, self._models)
            for member, weight in zip(self.members, scores.weights, strict=True)
            if weight
        }
        return plans.weights_and_steps(self._member_names, scores, steps)

    def pair_shares(self, first: Array, second: Array, given: Conditions) -> dict[str, Array]:
        weights = self._scores_of_pairs(first, second, given).weights
        taken, names = members_at(weights, self._points), self._member_names[: weights.shape[1]]
        return {name: (taken == number).mean(axis=1) for number, name in enumerate(names)}

    def explain_pair_weights(self, first: Array, second: Array, given: Conditions) -> list[str]:
        first, second, total = plans.sample_of_pairs(first, second, bool(given.names))
        lines = plans.pair_summary(self._member_names, self._scores_of_pairs(first, second, given), total)
        return lines if given.names else lines + plans.raised_pairs(self.pair_lower_bounds(first, second))

    def explain_dependence_weights(self, a: Names, b: Names) -> list[str]:
        lines = plans.weights_and_steps(self._member_names, self._question_scores(Question(a, b)), {})
        return lines + plans.raised_pair(self._lower_bounds(Question(a, b)))

    def explain_prediction_weights(self, targets: Names, given: Names) -> list[str]:
        scores = self._row_scores(targets, dict.fromkeys(given, np.full(1, np.nan)), {}, 1)
        return plans.weights_and_steps(self._member_names, _first_row(scores), {})

    @property
    def _everyone(self) -> list[Member | FocusedMember]:
        return [*self.members, *self.focused]

    @property
    def _member_names(self) -> list[str]:
        return [member.name for member in self._everyone]

    def _question_scores(self, question: Question) -> Scores:
        """Score the members on an information query, or raise an error if none can answer it."""
        given = question.given
        names = tuple(sorted(given.names, key=self.spec.position.__getitem__))
        free = tuple(name for name in question.targets if name not in given.known)
        able = np.array([member.accepts(free, given) for member in self.members])
        if isinstance(question, EventQuestion):
            able &= [member.answers_events for member in self.members]
        if self._is_contested(question):
            [scores] = self._scorer.contests([question])
            everyone = np.append(able, [member.accepts(question) for member in self.focused])
            everyone &= scores.scores > -np.inf
            # With no conditions, the others have a better score among themselves, unless they are all beaten.
            if everyone.any() and (given.names or among(scores, everyone).weights[len(able) :].sum() > 0.5):
                return among(scores, everyone)
        if not able.any():
            raise self._unanswerable(question.targets, names)
        return among(self._scorer.information(question.a, question.b, names), able)

    def _lower_bounds(self, question: Question) -> Array:
        """Return each model's bound on the information, which is 0 unless it is that of a plain pair."""
        sides = question.a, question.b or ()
        if isinstance(question, EventQuestion) or question.given.names or any(len(one) != 1 for one in sides):
            return np.zeros(self.count)
        return self.pair_lower_bounds(*(np.array([self.spec.position[name]]) for [name] in sides))[0]

    def _is_contested(self, question: Question) -> bool:
        """Return whether a focused member competes. For plain pairs, PAIRWISE would take too long."""
        is_plain_pair = not question.given.names and len(question.targets) <= 2
        return not is_plain_pair and any(member.accepts(question) for member in self.focused)

    def _row_scores(self, targets: Names, given: Columns, ranges: Ranges, n: int) -> Scores:
        """Score the members on predicting the targets, with weights of shape (n, members).

        The weights differ between rows only where a member lacks a label that a row is given.
        """
        names = (*given, *ranges)
        able = np.column_stack(
            [one.possible_rows(given, ranges, n) & one.can_answer(targets, names) for one in self.members]
        )
        if not able.any(axis=1).all():
            raise self._unanswerable(targets, () if ROW in given else names)
        return among(self._scorer.prediction(targets, names), able)

    def _scores_of_pairs(self, first: Array, second: Array, given: Conditions) -> Scores:
        names = self.spec.names
        if given.names and len(first):
            questions = pair_questions(names, first, second, given)
            self._scorer.contests(list(filter(self._is_contested, questions)))  # together, on all the workers
            each = [padded(self._question_scores(one), len(self._everyone)) for one in questions]
            scores, weights, measures = zip(*each, strict=True)
            return Scores(np.array(scores), np.array(weights), measures[0])
        key = first.astype(np.int32).tobytes(), second.astype(np.int32).tobytes()
        if key not in self._pair_scores:
            found = self._scorer.pairs(first, second)
            for pair in np.flatnonzero(~found.weights.any(axis=1))[:1]:
                raise self._unanswerable((names[first[pair]], names[second[pair]]), ())
            if len(self._pair_scores) == _REMEMBERED_PAIR_QUERIES:
                del self._pair_scores[next(iter(self._pair_scores))]
            self._pair_scores[key] = found
        return self._pair_scores[key]

    def _shared_out(self, scores: Scores) -> Iterator[tuple[int, Array]]:
        """Yield the number of each member that gets a draw of a question, and its models' positions."""
        taken = members_at(scores.weights[None], self._points)[0]
        for number in np.unique(taken).tolist():
            yield number, np.flatnonzero(taken == number)

    def _by_pair(self, scores: Scores, ask: Callable[[int, Array, Array], Array], dtype: type) -> Array:
        """Fill (pairs, models), asking each member only about the pairs in which it gets a draw."""
        taken = members_at(scores.weights, self._points)
        result: Array = np.zeros(taken.shape, dtype)
        for number in range(scores.weights.shape[1]):
            pairs = np.flatnonzero((taken == number).any(axis=1))
            if pairs.size:
                wanted = taken[pairs] == number
                result[pairs] = np.where(wanted, ask(number, pairs, wanted), result[pairs])
        return result

    def _unanswerable(self, targets: Names, given: Names) -> Error:
        conditions = f" given {_listed(given)}" if given else ""
        return Error(
            f"No member of {self.name} can answer about {_listed(targets)}{conditions}. One member must have "
            "all these variables and their values, and be given each input that it does not model."
        )


def _rows_by_member(weights: Array) -> list[tuple[int, Array]]:
    """Return the number of each member that has some weight, and the rows in which it has."""
    return [(number, np.flatnonzero(column)) for number, column in enumerate(weights.T) if column.any()]


def _take(columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}


def _first_row(scores: Scores) -> Scores:
    return Scores(scores.scores[0], scores.weights[0], scores.measure)


def _listed(names: Names) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(map(repr, distinct[:_MAX_LISTED_NAMES])) + ", ..." * (len(distinct) > _MAX_LISTED_NAMES)
