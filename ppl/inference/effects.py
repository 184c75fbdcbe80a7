"""The mean of an outcome at set values of a cause, averaged over some conditions, in each model.

This is standardization, or the g-formula (Robins 1986). It needs only simulations, so any generator answers.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.answers import Answers
from ppl.inference.chain_set import stream_rng
from ppl.inference.debiasing import Correction, correction
from ppl.inference.focus.plan import InputSampler, rows_under
from ppl.inference.focus.tasks import MAX_ROWS
from ppl.inference.model.graph import ROW
from ppl.inference.model_set import ModelSet
from ppl.inference.query.noise import wanted_error
from ppl.inference.query.rules import Question
from ppl.inference.tables import holds_all, holds_any, sample_rows, warn_of_extrapolation

# Limits on time, all judgments: the draws of all the models together, at first and at most.
_FIRST_DRAWS, _MAX_DRAWS = 1 << 15, 1 << 19
_MIN_DRAWS_PER_MODEL, _DRAWS_PER_ROW = 256, 32


class Effect(NamedTuple):
    """How an outcome depends on a cause. In `question`, `a` is what the outcome reads, and `b` the cause."""

    question: Question
    outcome: Callable[[Columns], Array]

    @property
    def cause(self) -> str:
        """The variable that is set."""
        [name] = self.question.b or ()
        return name


def contrast(models: ModelSet, effect: Effect, first: float, second: float, draws: int | None) -> Answers:
    """Return E[outcome | second, z] - E[outcome | first, z] over the conditions z, as one row of answers.

    Without `draws`, they are raised until their noise is small beside the spread over the models.
    """

    def estimate(n: int) -> tuple[Array, Array, float]:
        before, after = outcomes(models, effect, (first, second), n)
        return (after - before).mean(axis=1), (after - before).std(axis=1) / np.sqrt(n), before.std() or 1.0

    n = draws or _first_draws(models)
    values, errors, spread = estimate(n)
    if not draws and (wanted := wanted_error(values / spread, errors / spread)):
        needed = n * np.mean((errors / spread / wanted) ** 2)
        values, errors, _ = estimate(int(min(needed, max(_MAX_DRAWS // models.count, n))))
    values = _debiased(models, effect, (first, second), values[None], Correction.difference)
    return Answers(values, errors[None], np.zeros((1, models.count), np.int16))


def adjusted_means(models: ModelSet, effect: Effect, settings: Sequence[float]) -> Array:
    """Return E[outcome | setting, z] over the conditions z, as (settings, models)."""
    means = outcomes(models, effect, settings, _first_draws(models)).mean(axis=2)
    return _debiased(models, effect, settings, means, lambda found: found)


def outcomes(models: ModelSet, effect: Effect, settings: Sequence[float], n: int) -> Array:
    """Draw n outcomes at each setting, (settings, models, n). All settings use the same random numbers."""
    question, stream = effect.question, repr(effect.question)
    warn_of_extrapolation(models.spec, models.data, {effect.cause: np.array([min(settings), max(settings)])})
    warn_of_extrapolation(models.spec, models.data, question.given.fixed_columns(1))
    conditions, result = _conditions(models, question, n), []
    for setting in settings:
        given = [{**own, effect.cause: np.full(n, setting)} for own in conditions]
        drawn = models.simulate_in_models(question.a, given, question.given.ranges, stream, question)
        result.append(list(map(effect.outcome, drawn)))
    return np.array(result, float)


def _debiased(
    models: ModelSet,
    effect: Effect,
    settings: Sequence[float],
    values: Array,
    of: Callable[[Correction], Correction],
) -> Array:
    """Correct the values, (means, models), of the models that were fitted for this effect alone."""
    question, data, places = effect.question, models.data, np.flatnonzero(models.fitted_to(effect.question))
    if not places.size:
        return values
    has_both = holds_all(data, question.targets)
    kept, fixed = rows_under(question.given, data, has_both)
    if models.spec.variables[effect.cause].labels:
        kept &= np.isin(data[effect.cause], settings)
    names = (effect.cause, *fixed, *question.given.averaged)
    complete = np.flatnonzero(kept & has_both & holds_all(data, names))
    if not (rows := sample_rows(complete, MAX_ROWS)).size:
        return values
    cells, copies = {name: data[name][rows] for name in names}, -(-_DRAWS_PER_ROW // places.size)
    given = [{name: np.tile(column, copies) for name, column in cells.items()}] * places.size
    stream = f"residuals of {question!r}"
    drawn = models.using(places.tolist()).simulate_in_models(question.a, given, {}, stream, question)
    expected = np.reshape(list(map(effect.outcome, drawn)), (-1, rows.size)).mean(axis=0)
    residuals = effect.outcome({name: data[name][rows] for name in question.a}) - expected
    incomplete = int(np.count_nonzero(kept & has_both)) - complete.size
    found = of(correction(models.spec, cells, effect.cause, settings, residuals, incomplete))
    values[:, places] = found.applied(values[:, places], stream_rng(models.seed, stream))
    return values


def _first_draws(models: ModelSet) -> int:
    return max(_FIRST_DRAWS // models.count, _MIN_DRAWS_PER_MODEL)


def _conditions(models: ModelSet, question: Question, n: int) -> list[dict[str, Array]]:
    """Return n rows of the conditions for each model: from the table, or else from that model."""
    given, stream = question.given, f"conditions of {question!r}"
    rows = [given.fixed_columns(n) for _ in range(models.count)]
    seen = {name for name, column in models.data.items() if not np.isnan(column).all()}
    if recorded := tuple(name for name in given.averaged if name in seen):
        kept, fixed = rows_under(
            given.without(given.names - seen), models.data, holds_any(models.data, recorded)
        )
        data = {name: models.data[name][kept] for name in (*fixed, *recorded)}
        if any(np.isnan(data[name]).all() for name in recorded):
            raise Error(f"No row of the table meets the conditions and has values of {', '.join(recorded)}.")
        sampler = InputSampler(tuple(data), fixed, data)
        for model, own in enumerate(rows):
            own |= sampler.sample(stream_rng(models.seed, f"{stream} in model {model}"), n)
    if latent := tuple(name for name in given.averaged if name not in seen):
        known = [{ROW: np.full(n, np.nan), **own} for own in rows]
        for own, drawn in zip(
            rows, models.simulate_in_models(latent, known, given.ranges, stream), strict=True
        ):
            own |= drawn
    return rows
