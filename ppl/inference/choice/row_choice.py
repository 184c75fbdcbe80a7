"""The half of a `Choice` that is about rows: densities, predictions and simulations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.chain_set import stream_rng
from ppl.inference.choice import plans
from ppl.inference.choice.member import Member
from ppl.inference.choice.scoring import Scorer
from ppl.inference.choice.weights import Scores, among, members_at
from ppl.inference.ensemble import Ensemble
from ppl.inference.focus.predictor import Predictor
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model.spec import ModelSpec
from ppl.inference.model_set import ModelSet
from ppl.inference.query.logspace import log, logsumexp
from ppl.inference.query.rules import Question

_MAX_LISTED_NAMES = 8
_MIN_CHAINS = 4  # of a member that has any weight in a prediction


@dataclass
class RowChoice(ModelSet):
    """Some members, their scores, and the models that are shared out among them."""

    name: str
    members: Sequence[Member]
    seed: int
    _spec: ModelSpec
    _data: Columns
    _scorer: Scorer
    _models: Array  # the numbers of the selected models
    _points: Array  # where each of them lies between 0 and 1

    @property
    def spec(self) -> ModelSpec:
        return self._spec

    @property
    def data(self) -> Columns:
        return self._data

    @property
    def count(self) -> int:
        return len(self._models)

    @property
    def sources(self) -> Names:
        return tuple(member.name for member in self.members)

    def log_density(self, values: Columns, given: Columns, ranges: Ranges, n: int) -> Array:
        terms = np.full((n, len(self.members)), -np.inf)
        for number, member, chains, weights in self._predictors(tuple(values), given, ranges, n):
            rows = np.flatnonzero(weights)
            own, known = (member.columns(_take(side, rows)) for side in (values, given))
            found = chains.log_density(own, known, member.ranges(ranges), rows.size)
            possible = member.possible_rows(_take(values, rows), {}, rows.size)
            terms[rows, number] = log(weights[rows]) + np.where(possible, found, -np.inf)
        return logsumexp(terms)

    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str
    ) -> dict[str, Array]:
        free, rng = tuple(name for name in targets if name not in given), stream_rng(self.seed, stream)
        predictors, parts = list(self._predictors(free, given, ranges, 1, simulates=True)), []
        counts = rng.multinomial(n, [weights[0] for *_, weights in predictors]).tolist()
        for (number, member, chains, _), count in zip(predictors, counts, strict=True):
            # Members may have the same seed, so each needs a stream of its own.
            known, own_stream = dict(given), f"{stream}, member {number}"
            if isinstance(chains, Predictor) and ranges:
                known |= self.simulate(tuple(ranges), given, ranges, count, f"{own_stream}, ranges")
            own = chains.simulate(free, member.columns(known), member.ranges(ranges), count, own_stream)
            parts.append({name: member.decode(name, column) for name, column in own.items()})
        order = rng.permutation(n)
        drawn = {name: np.concatenate([part[name] for part in parts])[order] for name in free}
        return {name: drawn[name] if name in drawn else np.full(n, given[name][0]) for name in targets}

    def weighted_draws(self, target: str, given: Columns, n: int, draws: int) -> tuple[Array, Array]:
        values, weights = [], []
        for _, member, chains, shares in self._predictors((target,), given, {}, n):
            rows, wanted = np.flatnonzero(shares), int(np.ceil(draws * shares.max()))
            if isinstance(chains, Ensemble):  # it gets its share of the models, as in any other query
                chains = chains.using(
                    range(min(max(int(self.count * shares.max()), _MIN_CHAINS), chains.count))
                )
            drawn, own = chains.weighted_draws(target, member.columns(_take(given, rows)), rows.size, wanted)
            drawn = member.decode(target, drawn)
            # The other rows get values of weight 0, which change no quantile.
            values.append(np.tile(drawn[0], (n, 1)))
            weights.append(np.zeros((n, drawn.shape[1])))
            values[-1][rows], weights[-1][rows] = drawn, own * shares[rows, None]
        return np.hstack(values), np.hstack(weights)

    def simulate_in_models(
        self,
        targets: Names,
        given: Sequence[Columns],
        ranges: Ranges,
        stream: str,
        effect: Question | None = None,
    ) -> list[dict[str, Array]]:
        n, result = len(next(iter(given[0].values()))), dict[int, dict[str, Array]]()
        scores = (
            self._effect_scores(effect) if effect else self._prediction_scores(targets, given[0], ranges, n)
        )
        # A model stays with one member, so that member must have the labels of all the rows.
        able = (scores.weights > 0).all(axis=0) & np.array(
            [one.possible_rows(given[0], ranges, n).all() for one in self.members]
        )
        if not able.any():
            raise self._unanswerable(targets, tuple(given[0].keys() - {ROW}))
        taken = members_at(among(Scores(*(one[:1] for one in scores)), able).weights, self._points)[0]
        for number in np.unique(taken).tolist():
            places = np.flatnonzero(taken == number).tolist()
            own = self.members[number].simulate_in_models(
                targets,
                [given[at] for at in places],
                ranges,
                f"{stream}, member {number}",
                effect,
                self._models[places],
            )
            result.update(zip(places, own, strict=True))
        return [result[place] for place in range(self.count)]

    def fitted_to(self, effect: Question) -> Array:
        is_fitted = np.array([member.fits_effect(effect) for member in self.members])
        return is_fitted[members_at(self._effect_scores(effect).weights, self._points)[0]]

    def explain_simulation(self, targets: Names, given: Columns, ranges: Ranges) -> list[str]:
        free = tuple(name for name in targets if name not in given)
        steps = {
            member.name: chains.explain_simulation(free, member.columns(given), member.ranges(ranges))
            for _, member, chains, _ in self._predictors(free, given, ranges, 1, simulates=True)
        }
        scores = self._prediction_scores(free, given, ranges, 1, simulates=True)
        return plans.weights_and_steps(self.sources, scores, steps)

    def explain_effect_weights(self, effect: Question) -> list[str]:
        return plans.weights_and_steps(self.sources, self._effect_scores(effect), {})

    def explain_prediction_weights(self, targets: Names, given: Names) -> list[str]:
        known = dict.fromkeys((name for name in given if name not in targets), np.full(1, np.nan))
        scores = self._prediction_scores(targets, known, {}, 1)
        return plans.weights_and_steps(self.sources, scores, {})

    def _effect_scores(self, effect: Question) -> Scores:
        if len(self.members) == 1:
            return Scores(np.zeros((1, 1)), np.ones((1, 1)))
        if not (scores := self._scorer.effect(effect)).weights.any():
            raise self._unanswerable(effect.a, (*(effect.b or ()), *sorted(effect.given.names)))
        return scores

    def _prediction_scores(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, simulates: bool = False
    ) -> Scores:
        """Score the members on predicting the targets in n rows, which differ only if one lacks a label.

        A `Predictor` takes no ranges, but it can simulate the other targets given draws from within them.
        """
        if len(self.members) == 1:
            return Scores(np.zeros((n, 1)), np.ones((n, 1)))
        names, takes_ranges = (*given, *ranges), simulates and not ranges.keys() >= {*targets}
        able = np.column_stack(
            [
                one.possible_rows(given, ranges, n)
                & one.can_predict(targets, names)
                & (one.suits(targets, given) & (takes_ranges or not ranges) if one.is_focused else True)
                for one in self.members
            ]
        )
        if not able.any(axis=1).all():
            raise self._unanswerable(targets, () if ROW in given else names)
        return among(self._scorer.prediction(targets, names), able)

    def _predictors(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, simulates: bool = False
    ) -> Iterator[tuple[int, Member, Ensemble | Predictor, Array]]:
        """Yield each member that predicts the targets, with its number, what answers, and weight by row."""
        weights = self._prediction_scores(targets, given, ranges, n, simulates).weights
        for number, member in enumerate(self.members):
            if (rows := np.flatnonzero(weights[:, number])).size:
                own = {} if member.is_focused and len(self.members) > 1 else ranges
                yield (
                    number,
                    member,
                    member.predictor(targets, _take(given, rows), own, self._models),
                    weights[:, number],
                )

    def _unanswerable(self, targets: Names, given: Names) -> Error:
        conditions = f" given {_listed(given)}" if given else ""
        return Error(
            f"No member of {self.name} can answer about {_listed(targets)}{conditions}. One member must have "
            "all these variables and their values, and be given each input that it does not model."
        )


def _take(columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}


def _listed(names: Names) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(map(repr, distinct[:_MAX_LISTED_NAMES])) + ", ..." * (len(distinct) > _MAX_LISTED_NAMES)
