"""One member of a BEST OF, and the translation between its own codes and those that all members share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.answers import Answers, Pairs
from ppl.inference.ensemble import Ensemble
from ppl.inference.focus.focused import Focused
from ppl.inference.focus.predictor import Predictor
from ppl.inference.model.conditions import Conditions, Range, Ranges
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model.spec import GpmPart
from ppl.inference.query.events import EventQuestion
from ppl.inference.query.rules import Question

# A limit on time: the cells that the fits for one prediction read, which is a minute or two of work.
_MAX_FITTED_CELLS, _MAX_COUNTED_ROWS = 4e8, 2000


@dataclass(frozen=True, eq=False)
class Member:
    """A generator among those that a `Choice` weighs: its chains, or a GPM that is fitted to each question.

    Positions refer to `names`, the variables of all the members. `models` are always the numbers of the
    choice's models: model h is this member's model h, modulo its count.
    """

    name: str
    source: Ensemble | Focused
    names: Names
    # The common value of each label, for the variables that this member codes in its own way.
    recodings: Mapping[str, Array] = field(default_factory=dict)
    # Whether it leaves conditions and sets to the focused members, wherever one of those can answer.
    prefers_pairs: bool = False

    @property
    def is_focused(self) -> bool:
        """Whether it is fitted to each question."""
        return isinstance(self.source, Focused)

    def earlier(self) -> "Member":
        """Return it as it was about halfway through its fit, or as it is if that is unknown."""
        earlier = self.source.earlier() if isinstance(self.source, Ensemble) else None
        return replace(self, source=earlier or self.source)

    def can_answer(self, targets: Collection[str], given: Collection[str]) -> bool:
        """Return whether it models the targets, knows the conditions, and is given the inputs it needs.

        If `given` holds ROW, the conditions are a table row's cells, and it may lack some of them.
        """
        known, spec = self.known(given), self.source.spec
        if ROW not in given and len(known) < len(given):
            return False
        modeled = all(name in spec.variables and name not in spec.unmodeled for name in targets)
        return modeled and self._needed_inputs([*targets, *known]) <= set(known)

    def fits_effect(self, question: Question) -> bool:
        """Return whether it would fit a model to just the effect of side b on side a."""
        return isinstance(self.source, Focused) and self.source.effect_plan(question) is not None

    def can_predict(self, targets: Names, given: Names) -> bool:
        """Return whether it competes for a density, a prediction or a simulation."""
        if isinstance(source := self.source, Focused):
            rows = min(len(source.data[source.spec.names[0]]), _MAX_COUNTED_ROWS)
            if not source.predicts or len(targets) * (len(targets) + len(given)) * rows > _MAX_FITTED_CELLS:
                return False
        return self.can_answer(targets, given)

    def predictor(
        self, targets: Names, given: Columns, ranges: Ranges, models: Array
    ) -> Ensemble | Predictor:
        """Return what answers a density, a prediction or a simulation in these models."""
        if isinstance(source := self.source, Focused) and not ranges and self.suits(targets, given).all():
            return source.using(np.unique(models % source.count).tolist()).predictor()
        return self.chains(targets, (*given, *ranges), models)[0]

    def suits(self, targets: Names, given: Columns) -> Array:
        """Mark the rows in which its `Predictor` can answer. It leaves it to chains to refuse a condition."""
        spec, predicts = self.source.spec, isinstance(self.source, Focused) and self.source.predicts
        result = np.array(predicts and given.keys().isdisjoint(targets))
        for name in self.known(given) if ROW not in given else ():
            if name in spec.constants or not spec.variables[name].labels:
                result = result & spec.allows(name, given[name])
        return result

    def simulate_in_models(
        self,
        targets: Names,
        given: Sequence[Columns],
        ranges: Ranges,
        stream: str,
        effect: Question | None,
        models: Array,
    ) -> list[dict[str, Array]]:
        """Do as `ModelSet.simulate_in_models`. Models that share a chain take their draws in one batch."""
        source, own, ranges = self.source, list(map(self.columns, given)), self.ranges(ranges)
        if isinstance(source, Focused) and effect and (plan := source.effect_plan(effect)):
            return source.using(models.tolist()).effect_draws(plan, own, stream)
        predictor = self.predictor(targets, own[0], ranges, models)
        place_of = np.unique(models % source.count, return_inverse=True)[1]
        groups = [np.flatnonzero(place_of == place) for place in range(place_of.max() + 1)]
        batches = [
            {name: np.concatenate([own[at][name] for at in some]) for name in own[0]} for some in groups
        ]
        result: list[dict[str, Array]] = [{} for _ in given]
        for some, drawn in zip(
            groups, predictor.simulate_in_models(targets, batches, ranges, stream), strict=True
        ):
            for name in targets:
                for at, values in zip(some, np.split(self.decode(name, drawn[name]), some.size), strict=True):
                    result[at][name] = values
        return result

    def accepts(self, question: Question) -> bool:
        """Return whether it can answer under these very conditions.

        It cannot if they name only labels that it lacks, or leave an input that it needs without a value.
        """
        given = question.given
        targets = [name for name in question.targets if name not in given.known]
        return (
            self.can_answer(targets, given.names)
            and self._needed_inputs([*targets, *given.names]) <= given.fixed.keys()
            and bool(self.possible_rows(given.fixed_columns(1), given.ranges, 1)[0])
        )

    def possible_rows(self, columns: Columns, ranges: Ranges, n: int) -> Array:
        """Mark those of n rows in which it has each label. None is marked if a range has none of its own."""
        possible = np.full(n, all(name in self.source.spec.variables for name in ranges))
        for name, common in self.recodings.items():
            if name in columns:
                possible &= np.isnan(columns[name]) | np.isin(columns[name], common)
            if name in ranges:
                possible &= ranges[name].contains(common).any()
        return possible

    def known(self, names: Iterable[str]) -> Names:
        """Return those of the names that are its variables."""
        return tuple(name for name in names if name in self.source.spec.variables)

    @cached_property
    def positions(self) -> Array:
        """Each variable's position in its own spec, or -1 if it cannot be asked about with no conditions."""
        position = self.source.spec.position
        return np.array(
            [position[name] if self.can_answer([name], ()) else -1 for name in self.names], np.intp
        )

    @cached_property
    def is_written(self) -> Array:
        """For each variable, whether a written distribution gives it, or a GPM that has inputs."""
        parts = (part for part in self.source.spec.parts if part.inputs or not isinstance(part, GpmPart))
        written = {name for part in parts for name in part.outputs}
        return np.array([name in written for name in self.names])

    def chains(self, targets: Iterable[str], given: Iterable[str], models: Array) -> tuple[Ensemble, Array]:
        """Return the distinct chains of these models of some variables, and each model's place among them."""
        source = self.source
        ensemble = source if isinstance(source, Ensemble) else source.joint(tuple(targets), tuple(given))
        chains, chain_of = np.unique(models % ensemble.count, return_inverse=True)
        return ensemble.using(chains.tolist()), chain_of

    def information(
        self, questions: Sequence[Question], draws: int | None, models: Array, wanted: Array
    ) -> Answers:
        """Answer in each of the models. Only the `wanted` entries, (questions, models), are meaningful."""
        numbers, place_of = np.unique(models % self.source.count, return_inverse=True)
        asked = np.column_stack([wanted[:, place_of == at].any(axis=1) for at in range(numbers.size)])
        found = self.source.using(numbers.tolist()).information(self.questions(questions), draws, asked)
        return found.take((slice(None), place_of))

    def questions(self, questions: Sequence[Question]) -> Sequence[Question]:
        """Put questions in its own codes."""
        if not isinstance(questions, Pairs):
            return list(map(self._question, questions))
        own = np.array([self.source.spec.position.get(name, -1) for name in self.names], np.intp)
        given = self._conditions(questions.given)
        return Pairs(self.source.spec.names, own[questions.first], own[questions.second], given)

    def columns(self, columns: Columns) -> dict[str, Array]:
        """Put rows in its own codes, without the variables that it lacks. A label that it lacks is NaN."""
        own = {name: columns[name] for name in (*self.known(columns), ROW) if name in columns}
        for name in own.keys() & self.recodings.keys():
            order = np.argsort(common := self.recodings[name])
            codes = order.take(np.searchsorted(common[order], own[name]), mode="clip")
            own[name] = np.where(common[codes] == own[name], codes, np.nan)
        return own

    def ranges(self, ranges: Ranges) -> Ranges:
        """Put ranges in its own codes."""
        own = dict(ranges)
        for name in ranges.keys() & self.recodings.keys():
            codes = np.flatnonzero(ranges[name].contains(self.recodings[name]))
            own[name] = Range((("IN", tuple(map(float, codes))),))
        return own

    def decode(self, name: str, values: Array) -> Array:
        """Convert its own codes to the common ones."""
        return recode(values, self.recodings.get(name))

    @cached_property
    def _inputs_upstream(self) -> dict[str, frozenset[str]]:
        """For each variable, the unmodeled inputs among itself and its ancestors."""
        upstream = {name: frozenset([name]) for name in self.source.spec.unmodeled}
        for part in self.source.spec.parts:
            inherited = frozenset[str]().union(*(upstream.get(name, ()) for name in part.inputs))
            upstream.update(dict.fromkeys(part.outputs, inherited))
        return upstream

    def _needed_inputs(self, names: Sequence[str]) -> set[str]:
        return set[str]().union(*(self._inputs_upstream.get(name, ()) for name in names))

    def _conditions(self, given: Conditions) -> Conditions:
        own = self.columns(given.fixed_columns(1))
        return Conditions(
            {name: float(own[name][0]) for name in own}, self.ranges(given.ranges), given.averaged
        )

    def _question(self, question: Question) -> Question:
        if isinstance(question, EventQuestion):
            decoders = {name: partial(recode, common=common) for name, common in self.recodings.items()}
            question = replace(question, decoders=decoders)
        return replace(question, given=self._conditions(question.given))


def recode(codes: Array, common: Array | None) -> Array:
    """Replace each label's code by its value in `common`. NaN stays, and None changes nothing."""
    if common is None:
        return codes
    return np.append(common, np.nan)[np.nan_to_num(codes, nan=-1).astype(np.intp)]
