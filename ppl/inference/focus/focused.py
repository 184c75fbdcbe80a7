"""A GPM that is fitted to each question's variables, as a source of answers for a member of a `Choice`."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from ppl.contract import GPM, Array, Columns, StatType
from ppl.errors import Error, warn
from ppl.inference.answers import Answers, Pairs
from ppl.inference.chain_set import stream_key
from ppl.inference.ensemble import Ensemble
from ppl.inference.fitting import progress_bar
from ppl.inference.focus import screen, tasks
from ppl.inference.focus.joint import MAX_VARIABLES, fitted_ensemble, joint_composite
from ppl.inference.focus.plan import MIN_SHARED_ROWS, Plan, is_plain, plan_of
from ppl.inference.focus.predictor import Predictor
from ppl.inference.mcmc.chain import QUERY
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model.spec import GpmPart, ModelSpec, spec_of_columns
from ppl.inference.query.events import EventQuestion
from ppl.inference.query.integrals import batches
from ppl.inference.query.rules import Question
from ppl.inference.query.screening import Candidates
from ppl.inference.workers import Workers

Value = TypeVar("Value")

_REMEMBERED = 8  # joint fits, and tables of events
_SHUFFLES = 4096  # of the levels, of which a question takes one
_PAIRS_PER_TASK = 512
_TESTS_PER_TASK = 32  # so that sending a task costs little beside doing it
_MIN_TASKS = 16  # so that the workers finish at about the same time
# With fewer rows a test is mostly Python. So it is among variables with few labels, whose rows repeat.
# Threads and one thread were timed on seven tables of 500 to 3,000 rows, and first tied at this size.
_MIN_ROWS_FOR_THREADS, _FEW_LABELS = 1000, 12


@dataclass
class Focused:
    """Some or all of the models of a FOCUSED generator. Make a new one whenever the data change.

    Model h is the h-th posterior draw of each question's own fit, so it is no single model of the table.
    """

    name: str
    part: GpmPart  # the GPM and its options, with every variable that varies as an output
    background: type[GPM]  # see `joint_composite`
    seed: int
    total: int  # the number of models before any are selected
    workers: Workers
    _carrier: Composite
    _models: Array  # the numbers of the selected models
    _remembered: OrderedDict[object, Any] = field(default_factory=OrderedDict)

    @classmethod
    def of(
        cls,
        name: str,
        part: GpmPart,
        background: type[GPM],
        seed: int,
        count: int,
        workers: Workers,
        carrier: Composite,
    ) -> "Focused":
        """Return all `count` models of the columns in `carrier`, which has no parts."""
        varying = tuple(name for name in carrier.spec.names if name not in carrier.spec.constants)
        return cls(
            name, replace(part, outputs=varying), background, seed, count, workers, carrier, np.arange(count)
        )

    @property
    def spec(self) -> ModelSpec:
        """The variables."""
        return self._carrier.spec

    @property
    def data(self) -> Columns:
        """Their encoded columns."""
        return self._carrier.data

    @property
    def count(self) -> int:
        """The number of models."""
        return len(self._models)

    @property
    def is_conditional(self) -> bool:
        """Whether its GPM offers `focus`. Any other is fitted jointly, by chains."""
        return self.part.gpm.focus is not GPM.focus

    @property
    def takes_pairs(self) -> bool:
        """Whether its GPM offers `focus_pairs`. Without that, it would be too slow to compete for them."""
        return self.part.gpm.focus_pairs is not GPM.focus_pairs

    @property
    def predicts(self) -> bool:
        """Whether its GPM offers `conditional`, and so competes for densities and simulations."""
        return self.part.gpm.conditional is not GPM.conditional

    def using(self, positions: Sequence[int]) -> "Focused":
        """Return only the models at these positions."""
        return replace(self, _models=self._models[list(positions)])

    def takes(self, first: Array, second: Array) -> Array:
        """Mark the pairs of positions that `pairs` answers."""
        return self.takes_pairs & (first != second) & (np.minimum(*self._outputs[0, [first, second]]) >= 0)

    def pairs(self, first: Array, second: Array, rows: Array) -> tuple[Answers, Array]:
        """Answer plain pairs of positions, and score them in these rows. Several threads may call this."""
        (first, second), keys = self._outputs[0, [first, second]], self._outputs[1, [first, second]]
        levels, ranks = (one[keys.sum(axis=0) % _SHUFFLES] for one in _levels(self.seed, self.total))
        values, scores = tasks.pairs(self._carrier, self.part, first, second, levels, rows)
        # A draw stands for a slice of the posterior, and where it falls within that is its Monte Carlo error.
        errors = (
            np.abs(np.gradient(values, axis=1)) / np.sqrt(12) if self.total > 1 else np.zeros(values.shape)
        )
        values, errors = (np.take_along_axis(one, ranks[:, self._models], axis=1) for one in (values, errors))
        return Answers(values, errors, np.zeros(values.shape, np.int16)), scores

    def information(self, questions: Sequence[Question], draws: int | None, wanted: Array) -> Answers:
        """Estimate the entries that `wanted` marks, (questions, models), with one task for each question."""
        result, is_done = Answers.zeros(*wanted.shape), np.zeros(len(questions), bool)
        if isinstance(questions, Pairs) and not questions.given.names:
            is_done = self.takes(questions.first, questions.second)

            def fill(some: Array) -> None:
                result.put(some, self.pairs(questions.first[some], questions.second[some], some[:0])[0])

            self.workers.map_here(fill, batches(np.flatnonzero(is_done), _PAIRS_PER_TASK))
        calls, places = [], []
        for place in np.flatnonzero(~is_done).tolist():
            question, own = questions[place], wanted[place]
            if not self.is_conditional or not is_plain(question):
                chains = self.joint(question.targets, tuple(question.given.names)).using(
                    self._models[own].tolist()
                )
                result.put((place, own), chains.information([question], draws).take(0))
            elif isinstance(question, EventQuestion):
                indicators, question = self._of_events(question)
                result.put([place], indicators.information([question], draws, own[None]))
            elif plan := self._checked_plan(question):
                key, models = stream_key(repr(question)), self._models[own].tolist()
                levels, ranks = (one[key % _SHUFFLES] for one in _levels(self.seed, self.total))
                calls.append((plan, (self.seed, QUERY, key), {h: levels[ranks[h]] for h in models}, draws))
                places.append(place)
        for place, found in zip(places, self._map(tasks.information, calls), strict=True):
            if found is None:
                raise Error(
                    f"{self.name} declines {questions[place]}, which does not suit {self.part.label}. Ask "
                    "another generator."
                )
            values, errors = np.array(found).T
            spacing = np.gradient(np.sort(values))[values.argsort().argsort()] if values.size > 1 else 0
            result.values[place, wanted[place]] = values
            result.errors[place, wanted[place]] = np.where(errors > 0, errors, spacing / np.sqrt(12))
        return result

    def plan(self, question: Question) -> Plan | None:
        """Return the plan of a question that suits a focused model and has rows to learn from, or None."""
        if not is_plain(question) or not self.spec.variables.keys() >= {
            *question.targets,
            *question.given.names,
        }:
            return None
        plan = plan_of(question, self.data, self.spec.constants)
        is_small = self.is_conditional or len(plan.names) <= MAX_VARIABLES
        return plan if is_small and plan.shared >= MIN_SHARED_ROWS and not plan.is_zero else None

    def contested_plan(self, question: Question) -> Plan | None:
        """Return `plan` if it competes for this question in a BEST OF, and else None."""
        if self.predicts and not self.is_conditional:
            return None
        return self.plan(question) if self.takes_pairs or not question.is_plain_pair else None

    def predictor(self) -> Predictor:
        """Return what answers densities, predictions and simulations, if it `predicts`."""
        fit, models = partial(tasks.conditional, self._carrier, self.part), self._models.tolist()
        return Predictor(fit, self.part.label, self.spec, self.data, self.seed, models, self.workers)

    def effect_plan(self, question: Question) -> Plan | None:
        """Return the plan of the effect of side b on side a, or None if `focus_effect` cannot answer."""
        plan = self.plan(question) if self.part.gpm.focus_effect is not GPM.focus_effect else None
        return plan._replace(is_effect=True) if plan and plan.a == question.a else None

    def effect_fit(self, question: Question, rows: Array) -> tasks.RowFit | None:
        """Score its model of an effect in these rows. None if it has none."""
        plan = self.effect_plan(question)
        return plan and tasks.row_fit(self._carrier, self.part, plan, rows)

    def effect_draws(self, plan: Plan, given: Sequence[Columns], stream: str) -> list[dict[str, Array]]:
        """Draw the outcomes of an effect in each model, once for each of that model's rows of `given`."""

        def draw(place: int) -> dict[str, Array]:
            seeds = self.seed, QUERY, stream_key(stream), int(self._models[place])
            return tasks.effect_draws(self._carrier, self.part, plan, seeds, given[place])

        return [draw(0), *self.workers.map_here(draw, range(1, self.count))]  # the first one fits

    def row_fits(self, questions: Sequence[Question], rows: Sequence[Array]) -> list[tasks.RowFit | None]:
        """Score its conditional model of each question's variables in those rows. None if it has none."""
        plans = {at: plan for at, one in enumerate(questions) if (plan := self.contested_plan(one))}
        for at, question in enumerate(questions):
            if at in plans and isinstance(question, EventQuestion):
                indicators, question = self._of_events(question)
                if (
                    not (plan := indicators.plan(question))
                    or not indicators._map(tasks.row_fit, [(plan, rows[at][:0])])[0]
                ):
                    del plans[at]
        fits = dict(
            zip(plans, self._map(tasks.row_fit, [(plans[at], rows[at]) for at in plans]), strict=True)
        )
        return [fits.get(at) for at in range(len(questions))]

    def dependence_probabilities(self, questions: Sequence[Question], tolerance: float) -> Array:
        """Return the probability that each information exceeds `tolerance`, or 0 if the rows are too few."""
        plans = list(map(self.plan, questions))
        places = [place for place, plan in enumerate(plans) if plan is not None]
        size = int(np.clip(len(places) // _MIN_TASKS, 1, _TESTS_PER_TASK))
        calls = [
            (self.part, [plans[place] for place in places[start : start + size]], tolerance)
            for start in range(0, len(places), size)
        ]
        result = np.zeros(len(questions))
        variables = self.spec.variables
        light = sum(
            all(0 < len(variables[name].labels) <= _FEW_LABELS for name in (*one.targets, *one.given.names))
            for one in questions
        )
        brief = self._carrier.rows < _MIN_ROWS_FOR_THREADS or 2 * light > len(questions)
        found = self.workers.map_apart(tasks.dependence, self._carrier, calls, brief)
        result[places] = [probability for some in found for probability in some]
        return result

    def candidates(self, variables: Array, threshold: float | None, floor: float, joined: bool) -> Candidates:
        """Return the pairs of `variables` whose own rows show a relation."""
        chosen = [self.spec.variables[self.spec.names[position]] for position in variables]
        is_nominal = [variable.stattype is StatType.NOMINAL for variable in chosen]
        return screen.candidates([self.data[one.name] for one in chosen], is_nominal, threshold is not None)

    def explain(self, question: Question) -> list[str]:
        """Describe the steps by which `information` would answer."""
        if not self.is_conditional or not is_plain(question):
            names = [name for name in self.spec.names if name in {*question.targets, *question.given.names}]
            return [
                f"{self.part.label} is fitted to {', '.join(names)} alone, and answers as any generator does"
            ]
        if isinstance(question, EventQuestion):
            indicators, question = self._of_events(question)
            return indicators.explain(question)
        if (plan := self._checked_plan(question)) is None:
            return ["a side is given or does not vary, so the information is exactly 0"]
        fixed = dict(plan.fixed)
        averaged = ", ".join(name for name in plan.inputs if name not in fixed)
        rows = "the rows" if plan.rows is None else f"the {plan.rows.size:,} rows that meet the conditions"
        lines = [
            f"{self.part.label} is fitted to {', '.join(plan.a)} and {', '.join(plan.b)}"
            + f" given {', '.join(plan.inputs)}" * bool(plan.inputs)
            + f", in {rows}",
            f"a random {tasks.MAX_ROWS:,} rows are used"
            * (plan.shared > tasks.MAX_ROWS and not (self.takes_pairs and question.is_plain_pair)),
            f"its inputs are held at the given values of {', '.join(fixed)}" * bool(fixed),
            f"the information is averaged over the table's values of {averaged}" * bool(averaged),
            "a draw in which the two sides are independent gives exactly 0",
        ]
        return list(filter(None, lines))

    def joint(self, targets: Names, given: Names) -> Ensemble:
        """Return all the chains of a model of just these variables, fitting it if it is not remembered."""
        key = frozenset(targets), frozenset(given) - {ROW, *targets}
        if len(key[0] | key[1]) > MAX_VARIABLES:
            raise Error(
                f"For this, {self.name} fits a joint model to the question's variables, and takes at most "
                f"{MAX_VARIABLES}. It has {len(key[0] | key[1])}. Ask a generator of the whole table, or "
                "name fewer."
            )

        def fit() -> Ensemble:
            composite = joint_composite(
                self.part, self.background, self.spec, self.data, tuple(key[1]), tuple(key[0])
            )
            return fitted_ensemble(composite, self.total, self.seed, self.workers)

        return self._remember(key, fit)

    @cached_property
    def _outputs(self) -> Array:
        """For each variable, its position among the GPM's outputs or -1, and a key made from its name."""
        places = {name: place for place, name in enumerate(self.part.outputs)}
        return np.array([(places.get(name, -1), stream_key(name)) for name in self.spec.names], np.int64).T

    def _of_events(self, question: EventQuestion) -> tuple["Focused", Question]:
        """Return the same models of a table with a column for each event, and the question about those."""
        variables, data, plain = question.as_columns(self.spec.variables, self.data)
        carrier = self._remember(repr(question), lambda: Composite(spec_of_columns(variables, data), data))
        whole = self.of(self.name, self.part, self.background, self.seed, self.total, self.workers, carrier)
        return replace(whole, _models=self._models), plain

    def _remember(self, key: object, make: Callable[[], Value]) -> Value:
        if key not in self._remembered:
            self._remembered[key] = make()
            if len(self._remembered) > _REMEMBERED:
                self._remembered.popitem(last=False)
        return self._remembered[key]

    def _checked_plan(self, question: Question) -> Plan | None:
        """Return the plan, or None if the information is exactly 0. Refuse or warn if rows are few."""
        plan = plan_of(question, self.data, self.spec.constants)
        if plan.shared < MIN_SHARED_ROWS and plan.rows is not None:
            raise Error(
                f"Only {plan.shared} rows meet the conditions of {question}, and {self.name} needs "
                f"{MIN_SHARED_ROWS}. Widen the conditions, or ask a generator of the whole table."
            )
        if plan.shared < MIN_SHARED_ROWS and not plan.is_zero:
            warn(f"Only {plan.shared} rows hold both sides of {question}, so {self.name} gives its prior.")
        return None if plan.is_zero else plan

    def _map(self, task: Any, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        calls = [(self.part, *call) for call in calls]
        if len(calls) < 2:
            return self.workers.map(task, self._carrier, calls, brief=True)
        results = {}
        with progress_bar(self.name, len(calls), "questions") as bar:
            for place, result in self.workers.completed(task, self._carrier, calls):
                results[place] = result
                bar.update()
        return [results[place] for place in range(len(calls))]


@lru_cache(maxsize=4)
def _levels(seed: int, count: int) -> tuple[Array, Array]:
    """Return rising levels, one in each of `count` slices of the unit interval, and which each model takes.

    Both are (shuffles, count). So the draws of one question are spread evenly, and those of two are
    unrelated.
    """
    rng, slices = np.random.default_rng((seed, QUERY)), np.tile(np.arange(count), (_SHUFFLES, 1))
    return (slices + rng.random(slices.shape)) / count, rng.permuted(slices, axis=1)
