"""The models of a FOCUSED generator, which are fitted to each question's variables and then remembered."""

import zlib
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ppl.contract import GPM, Array, Columns
from ppl.errors import Error, warn
from ppl.inference.choice.row_scores import RowFit
from ppl.inference.ensemble import Ensemble
from ppl.inference.fitting import progress_bar
from ppl.inference.focus import tasks
from ppl.inference.focus.joint import fitted_ensemble, joint_composite
from ppl.inference.focus.plan import MAX_VARIABLES, MIN_SHARED_ROWS, Plan, check_size, is_plain, plan_of
from ppl.inference.mcmc.chain import QUERY
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model.conditions import Conditions, Ranges
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model.spec import GpmPart, ModelSpec
from ppl.inference.model_set import ModelSet
from ppl.inference.query.information import InformationEstimate
from ppl.inference.query.pairs import pair_questions
from ppl.inference.query.rules import Question
from ppl.inference.query.screening import Candidates
from ppl.inference.workers import Workers

_REMEMBERED_ANSWERS, _REMEMBERED_ENSEMBLES = 4096, 8
_TESTS_PER_TASK = 32  # so that sending a task costs little beside doing it
_MIN_TASKS = 16  # so that the workers finish at about the same time
# With fewer rows a test is mostly Python. So it is among variables with few labels, whose rows repeat.
# Threads and one thread were timed on seven tables of 500 to 3,000 rows, and first tied at this size.
_MIN_ROWS_FOR_THREADS, _FEW_LABELS = 1000, 12


@dataclass
class Focused(ModelSet):
    """Some or all of the models of a FOCUSED generator. Make a new one whenever the data change.

    Model h is the h-th posterior draw of each question's own fit, so it is no single model of the table.
    """

    name: str
    part: GpmPart  # the GPM and its options, with every variable that varies as an output
    background: type[GPM]  # see `joint_composite`
    seed: int
    total: int  # the number of models before any are selected
    _carrier: Composite
    _workers: Workers
    _models: Array  # the numbers of the selected models
    _answers: OrderedDict[tuple[str, int | None], dict[int, InformationEstimate]] = field(
        default_factory=OrderedDict
    )
    _ensembles: OrderedDict[tuple[frozenset[str], ...], Ensemble] = field(default_factory=OrderedDict)

    @classmethod
    def of(
        cls,
        name: str,
        part: GpmPart,
        background: type[GPM],
        spec: ModelSpec,
        data: Columns,
        count: int,
        seed: int,
        workers: Workers,
    ) -> "Focused":
        """Return all `count` models of the variables in `spec`, whose parts are not used."""
        constants = {name: spec.finite_domains[name] for name in spec.constants}
        carrier = Composite(ModelSpec(spec.variables, (), (), constants, spec.constants), data)
        part = replace(part, outputs=tuple(name for name in spec.names if name not in constants))
        return cls(name, part, background, seed, count, carrier, workers, np.arange(count))

    @property
    def spec(self) -> ModelSpec:
        return self._carrier.spec

    @property
    def data(self) -> Columns:
        return self._carrier.data

    @property
    def count(self) -> int:
        return len(self._models)

    @property
    def is_conditional(self) -> bool:
        """Whether its GPM offers `focus`. Any other is fitted jointly, by chains."""
        return self.part.gpm.focus is not GPM.focus

    def using(self, positions: Sequence[int]) -> "Focused":
        return replace(self, _models=self._models[list(positions)])

    def plan(self, question: Question) -> Plan | None:
        """Return the plan of a question that suits a focused model and has rows to learn from, or None."""
        if not is_plain(question) or not self.spec.variables.keys() >= {
            *question.targets,
            *question.given.names,
        }:
            return None
        plan = plan_of(question, self.data, self.spec.constants)
        return plan if len(plan.names) <= MAX_VARIABLES and plan.shared >= MIN_SHARED_ROWS else None

    def information(self, question: Question, draws: int | None = None) -> list[InformationEstimate]:
        return self.answer([question], draws, [self._models])[0]

    def answer(
        self, questions: Sequence[Question], draws: int | None, models: Sequence[Array]
    ) -> list[list[InformationEstimate]]:
        """Estimate each question in the models of these numbers, with one task for each question."""
        known = [self._remembered(question, draws) for question in questions]
        calls, waiting = [], []
        for question, found, numbers in zip(questions, known, models, strict=True):
            if not (missing := [number for number in numbers.tolist() if number not in found]):
                continue
            if not self.is_conditional or not is_plain(question):
                ensemble = self.joint(question.targets, tuple(question.given.names))
                found.update(zip(missing, ensemble.using(missing).information(question, draws), strict=True))
            elif (plan := self._checked_plan(question)) is None:
                found.update(dict.fromkeys(missing, InformationEstimate(0.0)))
            else:
                seed = (self.seed, QUERY, zlib.crc32(ascii(question).encode()))
                calls.append((plan, seed, missing, draws))
                waiting.append((found, missing))
        for (found, missing), estimates in zip(waiting, self._map(tasks.information, calls), strict=True):
            found.update(zip(missing, estimates, strict=True))
        return [[found[n] for n in numbers.tolist()] for found, numbers in zip(known, models, strict=True)]

    def row_fits(self, plans: Sequence[Plan], rows: Sequence[Array]) -> list[RowFit | None]:
        """Score each plan's conditional model in its rows. None stands for one that leaves out a target."""
        return self._map(tasks.row_fit, list(zip(plans, rows, strict=True)))

    def margin_fit(self, name: str, rows: Array) -> RowFit:
        """Score its conditional model of one variable alone, in rows that have it."""
        return self._map(tasks.margin_fit, [(name, rows)])[0]

    def dependence(self, a: Names, b: Names) -> Array:
        question = Question(a, b)
        if not self.is_conditional or not is_plain(question):
            return self._selected(a + b, ()).dependence(a, b)
        if (plan := self._checked_plan(question)) is None:
            return np.zeros(self.count, bool)
        return self._map(tasks.dependent_models, [(plan, self._models.tolist())])[0]

    def dependence_probabilities(self, questions: Sequence[Question], tolerance: float) -> Array:
        """Return the probability that each information exceeds `tolerance`, or 0 if the rows are too few."""
        if not self.is_conditional:
            return super().dependence_probabilities(questions, tolerance)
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
        brief = self.rows < _MIN_ROWS_FOR_THREADS or 2 * light > len(questions)
        found = self._workers.map_apart(tasks.dependence, self._carrier, calls, brief)
        result[places] = [probability for some in found for probability in some]
        return result

    def pair_information(self, first: Array, second: Array, given: Conditions, draws: int | None) -> Array:
        questions = pair_questions(self.spec.names, first, second, given)
        found = self.answer(questions, draws, [self._models] * len(questions))
        return np.reshape([[one.value for one in row] for row in found], (len(questions), self.count))

    def pair_dependence(self, first: Array, second: Array) -> Array:
        questions = pair_questions(self.spec.names, first, second, Conditions())
        found = [self.dependence(question.a, question.b or ()) for question in questions]
        return np.reshape(found, (len(questions), self.count)).astype(bool)

    def candidates(
        self, variables: Array, bounded: bool, threshold: float | None, floor: float
    ) -> Candidates:
        first, second = np.triu_indices(len(variables), 1)
        return Candidates(first, second, np.full(len(first), np.inf if threshold is None else 1.0), 0.0)

    def log_density(self, values: Columns, given: Columns, ranges: Ranges, n: int) -> Array:
        return self._selected(tuple(values), (*given, *ranges)).log_density(values, given, ranges, n)

    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str
    ) -> dict[str, Array]:
        return self._selected(targets, (*given, *ranges)).simulate(targets, given, ranges, n, stream)

    def weighted_draws(self, target: str, given: Columns, n: int, draws: int) -> tuple[Array, Array]:
        return self._selected((target,), tuple(given)).weighted_draws(target, given, n, draws)

    def parameter(self, name: str) -> Array:
        raise Error(f"{self.name} has no parameter {name!r}.")

    def joining_probabilities(self, variable: str, rows: Columns) -> Array:
        return self.row_clusters(variable)

    def row_clusters(self, variable: str) -> Array:
        raise Error(
            f"SIMILARITY needs one model of the whole table, and {self.name} fits a model to each question."
        )

    def explain(self, question: Question) -> list[str]:
        if not self.is_conditional or not is_plain(question):
            return self._explain_joint(question.targets, tuple(question.given.names))
        if (plan := self._checked_plan(question)) is None:
            return ["a side is given or does not vary, so the information is exactly 0"]
        fixed = dict(plan.fixed)
        averaged = ", ".join(name for name in plan.inputs if name not in fixed)
        rows = "the rows" if plan.rows is None else f"the {plan.rows.size:,} rows that meet the conditions"
        lines = [
            f"{self.part.label} is fitted to {', '.join(plan.a)} and {', '.join(plan.b)}"
            + f" given {', '.join(plan.inputs)}" * bool(plan.inputs)
            + f", in {rows}",
            f"a random {tasks.MAX_ROWS:,} rows are used" * (plan.shared > tasks.MAX_ROWS),
            f"its inputs are held at the given values of {', '.join(fixed)}" * bool(fixed),
            f"the information is averaged over the table's values of {averaged}" * bool(averaged),
            "a draw in which the two sides are independent gives exactly 0",
        ]
        return list(filter(None, lines))

    def explain_simulation(self, targets: Names, given: Columns, ranges: Ranges) -> list[str]:
        return self._explain_joint(targets, (*given, *ranges))

    def joint(self, targets: Names, given: Names) -> Ensemble:
        """Return all the chains of a model of just these variables, fitting it if it is not remembered."""
        key = frozenset(targets), frozenset(given) - {ROW, *targets}
        if key not in self._ensembles:
            check_size((*key[0], *key[1]), self.name)
            composite = joint_composite(
                self.part, self.background, self.spec, self.data, tuple(key[1]), tuple(key[0])
            )
            self._ensembles[key] = fitted_ensemble(composite, self.total, self.seed, self._workers)
            if len(self._ensembles) > _REMEMBERED_ENSEMBLES:
                self._ensembles.popitem(last=False)
        return self._ensembles[key]

    def _selected(self, targets: Names, given: Names) -> Ensemble:
        return self.joint(targets, given).using(self._models.tolist())

    def _explain_joint(self, targets: Names, given: Names) -> list[str]:
        names = [name for name in self.spec.names if name in targets or name in given]
        return [f"{self.part.label} is fitted to {', '.join(names)} alone, and answers as any generator does"]

    def _checked_plan(self, question: Question) -> Plan | None:
        """Return the plan, or None if the information is exactly 0. Refuse or warn if rows are few."""
        plan = plan_of(question, self.data, self.spec.constants)
        check_size(plan.names, self.name)
        if plan.shared < MIN_SHARED_ROWS and plan.rows is not None:
            raise Error(
                f"Only {plan.shared} rows meet the conditions of {question}, and {self.name} needs "
                f"{MIN_SHARED_ROWS}. Widen the conditions, or ask a generator of the whole table."
            )
        if plan.shared < MIN_SHARED_ROWS and not plan.is_zero:
            warn(f"Only {plan.shared} rows hold both sides of {question}, so {self.name} gives its prior.")
        return None if plan.is_zero else plan

    def _remembered(self, question: Question, draws: int | None) -> dict[int, InformationEstimate]:
        found = self._answers.setdefault((repr(question), draws), {})
        if len(self._answers) > _REMEMBERED_ANSWERS:
            self._answers.popitem(last=False)
        return found

    def _map(self, task: Any, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        calls = [(self.part, *call) for call in calls]
        if len(calls) < 2:
            return self._workers.map(task, self._carrier, calls, brief=True)
        results = {}
        with progress_bar(self.name, len(calls), "questions") as bar:
            for place, result in self._workers.completed(task, self._carrier, calls):
                results[place] = result
                bar.update()
        return [results[place] for place in range(len(calls))]
