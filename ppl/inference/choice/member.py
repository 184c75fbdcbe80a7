"""One member of a BEST OF, which takes questions and gives answers in the codes that all members share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.ensemble import Ensemble
from ppl.inference.events import EventQuestion
from ppl.inference.model.conditions import Conditions, Range, Ranges
from ppl.inference.model.graph import ROW, Names
from ppl.inference.query.information import InformationEstimate
from ppl.inference.query.rules import Question
from ppl.inference.query.screening import Candidates


class Member:
    """A named ensemble among those that a `Choice` weighs.

    `names` lists the variables of all the members, and positions refer to it. `recodings` holds the common
    value of each label that this member codes in its own way. `models` are always the numbers of the
    choice's models: model h is this member's chain h, modulo its count.
    """

    def __init__(self, name: str, ensemble: Ensemble, names: Names, recodings: Mapping[str, Array]) -> None:
        self.name, self.ensemble = name, ensemble
        self._names, self._recodings, self._spec = names, recodings, ensemble.spec

    @property
    def count(self) -> int:
        """The number of its chains."""
        return self.ensemble.count

    @property
    def answers_events(self) -> bool:
        """Whether `information` and `explain` take an `EventQuestion`."""
        return self.ensemble.answers_events

    def earlier(self) -> "Member":
        """Return it as it was about halfway through its fit, or as it is if that is unknown."""
        return Member(self.name, self.ensemble.earlier() or self.ensemble, self._names, self._recodings)

    def can_answer(self, targets: Collection[str], given: Collection[str]) -> bool:
        """Return whether it models the targets, knows the conditions, and is given the inputs it needs.

        If `given` holds ROW, the conditions are a table row's cells, and it may lack some of them.
        """
        known = self.known(given)
        if ROW not in given and len(known) < len(given):
            return False
        modeled = all(name in self._spec.variables and name not in self._spec.unmodeled for name in targets)
        return modeled and self._needed_inputs([*targets, *known]) <= set(known)

    def accepts(self, targets: Names, given: Conditions) -> bool:
        """Return whether it can answer under these very conditions.

        It cannot if they name only labels that it lacks, or leave an input that it needs without a value.
        """
        return (
            self.can_answer(targets, given.names)
            and self._needed_inputs([*targets, *given.names]) <= given.fixed.keys()
            and bool(self.possible_rows(given.fixed_columns(1), given.ranges, 1)[0])
        )

    def possible_rows(self, columns: Columns, ranges: Ranges, n: int) -> Array:
        """Mark those of n rows in which it has each label. None is marked if a range has none of its own."""
        possible = np.full(n, all(name in self._spec.variables for name in ranges))
        for name, common in self._recodings.items():
            if name in columns:
                possible &= np.isnan(columns[name]) | np.isin(columns[name], common)
            if name in ranges:
                possible &= ranges[name].contains(common).any()
        return possible

    def known(self, names: Iterable[str]) -> Names:
        """Return those of the names that are its variables."""
        return tuple(name for name in names if name in self._spec.variables)

    def encode(self, name: str, values: Array) -> Array:
        """Convert common codes to its own. A label that it lacks becomes NaN."""
        if name not in self._recodings:
            return values
        order = np.argsort(self._recodings[name])
        codes = order.take(np.searchsorted(self._recodings[name][order], values), mode="clip")
        return np.where(self._recodings[name][codes] == values, codes, np.nan)

    def decode(self, name: str, values: Array) -> Array:
        """Convert its own codes to the common ones."""
        return recode(values, self._recodings.get(name))

    def parameter(self, name: str, models: Array) -> Array | None:
        """Return the value of a PARAMETER in each model, or None if it has none of that name."""
        if all(prior.name != name for prior in self._spec.priors):
            return None
        return self.ensemble.parameter(name)[models % self.count]

    def information(self, question: Question, draws: int | None, models: Array) -> list[InformationEstimate]:
        """Estimate a mutual information or an entropy in each model."""
        ensemble, chain_of = self._chains(models)
        found = ensemble.information(self._question(question), draws)
        # Models that share a chain share its error, which then does not average out among them.
        copies = np.bincount(chain_of)
        return [found[at]._replace(error=found[at].error * float(np.sqrt(copies[at]))) for at in chain_of]

    def dependence(self, a: Names, b: Names, models: Array) -> Array:
        """Return, for each model, whether its graph lets some variable of `a` depend on one of `b`."""
        ensemble, chain_of = self._chains(models)
        return ensemble.dependence(a, b)[chain_of]

    def pair_information(
        self, first: Array, second: Array, given: Conditions, draws: int | None, models: Array, wanted: Array
    ) -> Array:
        """Estimate each pair's information, as (pairs, models). Only the `wanted` entries are meaningful."""
        ensemble, chain_of = self._chains(models)
        asked = np.column_stack([wanted[:, chain_of == at].any(axis=1) for at in range(ensemble.count)])
        first, second = self._positions[first], self._positions[second]
        return ensemble.pair_information(first, second, self._conditions(given), draws, asked)[:, chain_of]

    def pair_dependence(self, first: Array, second: Array, models: Array) -> Array:
        """Return whether each model's graph lets each pair be dependent, as (pairs, models)."""
        ensemble, chain_of = self._chains(models)
        return ensemble.pair_dependence(self._positions[first], self._positions[second])[:, chain_of]

    def candidates(
        self, variables: Array, bounded: bool, threshold: float | None, floor: float, models: Array
    ) -> Candidates:
        """Screen the pairs of `variables`, with bounds on the mean over `models`."""
        ensemble, chain_of = self._chains(models)
        own = np.flatnonzero([self.can_answer([self._names[at]], ()) for at in variables])
        if len(own) < 2:
            return Candidates(own[:0], own[:0], np.empty(0, np.float32), 0.0)
        # Some chains may stand for more models than others do, and so count for more than in their own mean.
        scale = float(np.bincount(chain_of).max() * ensemble.count / len(models))
        found = ensemble.candidates(self._positions[variables[own]], bounded, threshold, floor / scale)
        return Candidates(own[found.first], own[found.second], found.bounds * scale, found.rest * scale)

    def log_density(self, values: Columns, given: Columns, ranges: Ranges, n: int, models: Array) -> Array:
        """Return log p(values | given, ranges) for each of n rows. A label that it lacks has -inf."""
        found = self._chains(models)[0].log_density(
            self._columns(values), self._columns(given), self._ranges(ranges), n
        )
        return np.where(self.possible_rows(values, {}, n), found, -np.inf)

    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str, models: Array
    ) -> dict[str, Array]:
        """Draw `targets` n times, given the one row of `given`."""
        drawn = self._chains(models)[0].simulate(
            targets, self._columns(given), self._ranges(ranges), n, stream
        )
        return {name: self.decode(name, column) for name, column in drawn.items()}

    def weighted_draws(
        self, target: str, given: Columns, n: int, draws: int, models: Array
    ) -> tuple[Array, Array]:
        """Draw `target` at least `draws` times for each of n rows. Return values and weights, (n, draws)."""
        values, weights = self._chains(models)[0].weighted_draws(target, self._columns(given), n, draws)
        return self.decode(target, values), weights

    def clusters_rows(self, variable: str) -> bool:
        """Return whether it can give `row_clusters` for this variable."""
        return variable in self._spec.variables and self.ensemble.clusters_rows(variable)

    def row_clusters(self, variable: str, models: Array) -> Array:
        """Return the cluster of each training row with respect to `variable`, as (models, rows)."""
        ensemble, chain_of = self._chains(models)
        return ensemble.row_clusters(variable)[chain_of]

    def joining_probabilities(self, variable: str, rows: Columns, models: Array) -> Array:
        """Return the probability that the new rows all join each training row's cluster, in that shape."""
        ensemble, chain_of = self._chains(models)
        own = {name: self.encode(name, column) for name, column in rows.items()}
        return ensemble.joining_probabilities(variable, own)[chain_of]

    def explain(self, question: Question, models: Array) -> list[str]:
        """Describe the steps by which `information` would answer."""
        return self.ensemble.using((models % self.count).tolist()).explain(self._question(question))

    def explain_simulation(self, targets: Names, given: Columns, ranges: Ranges, models: Array) -> list[str]:
        """Describe the steps by which `simulate` would draw."""
        return self._chains(models)[0].explain_simulation(targets, self._columns(given), self._ranges(ranges))

    def _chains(self, models: Array) -> tuple[Ensemble, Array]:
        """Return the distinct chains of these models, and each model's position among them."""
        chains, chain_of = np.unique(models % self.count, return_inverse=True)
        return self.ensemble.using(chains.tolist()), chain_of

    @cached_property
    def _positions(self) -> Array:
        return np.array([self._spec.position.get(name, -1) for name in self._names], dtype=np.intp)

    @cached_property
    def _inputs_upstream(self) -> dict[str, frozenset[str]]:
        """For each variable, the unmodeled inputs among itself and its ancestors."""
        upstream = {name: frozenset([name]) for name in self._spec.unmodeled}
        for part in self._spec.parts:
            inherited = frozenset[str]().union(*(upstream.get(name, ()) for name in part.inputs))
            upstream.update(dict.fromkeys(part.outputs, inherited))
        return upstream

    def _needed_inputs(self, names: Sequence[str]) -> set[str]:
        return set[str]().union(*(self._inputs_upstream.get(name, ()) for name in names))

    def _columns(self, columns: Columns) -> dict[str, Array]:
        own = {name: self.encode(name, columns[name]) for name in self.known(columns)}
        return own | ({ROW: columns[ROW]} if ROW in columns else {})

    def _ranges(self, ranges: Ranges) -> Ranges:
        own = dict(ranges)
        for name in ranges.keys() & self._recodings.keys():
            codes = np.flatnonzero(ranges[name].contains(self._recodings[name]))
            own[name] = Range((("IN", tuple(map(float, codes))),))
        return own

    def _conditions(self, given: Conditions) -> Conditions:
        fixed = {name: float(column[0]) for name, column in self._columns(given.fixed_columns(1)).items()}
        return Conditions(fixed, self._ranges(given.ranges), given.averaged)

    def _question(self, question: Question) -> Question:
        if isinstance(question, EventQuestion):
            decoders = {name: partial(recode, common=common) for name, common in self._recodings.items()}
            question = replace(question, decoders=decoders)
        return replace(question, given=self._conditions(question.given))


def recode(codes: Array, common: Array | None) -> Array:
    """Replace each label's code by its value in `common`. NaN stays, and None changes nothing."""
    if common is None:
        return codes
    return np.append(common, np.nan)[np.nan_to_num(codes, nan=-1).astype(np.intp)]
