"""The work on one question that a worker does, with a GPM that offers `GPM.focus`.

Each task takes the `carrier`, a composite with no parts by which workers hold the table. Fits are kept for as
long as it is. They depend on no seed, so any worker gives the same answer.
"""

import itertools
import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ppl.contract import GPM, Array, Columns, Draw, Focus, as_received_by
from ppl.errors import Error, blame
from ppl.inference.blas import single_threaded_blas
from ppl.inference.focus.plan import InputSampler, Plan, restricted
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model.graph import Names
from ppl.inference.model.spec import GpmPart, ModelSpec
from ppl.inference.query.information import DEFAULT_DRAWS, InformationEstimate
from ppl.inference.query.logspace import logsumexp
from ppl.inference.tables import holds_any, sample_rows

# Limits on time, all judgments. From 20,000 rows, an information of 0.1 nats is known to within 0.003. A
# search counts up to 0.001 nats as none, which 4,000 rows can just tell from 0.
MAX_ROWS, MAX_SEARCH_ROWS = 20_000, 4000
# A test first tries samples of these sizes, and ends there if one shows a relation with this probability.
_SAMPLE_ROWS, _BEYOND_DOUBT = (300, 1000), 0.999
_REMEMBERED_FITS = 64
_SCORED_DRAWS, PROBED_DRAWS = 12, 4  # the latter are simulated from, to find point masses
_MAX_REDRAWS = 1000


class RowFit(NamedTuple):
    """How well one member predicts some targets in some rows."""

    log_densities: Array  # (rows,), with the optimism of fitting them paid for
    is_point_mass: Mapping[str, Array]  # for each target, the rows in which it has a probability


class _QuestionFit(NamedTuple):
    focus: Focus | None  # None if the GPM declines, or if the plan is zero in the rows that were used
    plan: Plan
    data: Columns  # those rows


class _Table:
    """One GPM's fits to one table."""

    def __init__(self, carrier: Composite, part: GpmPart) -> None:
        self._variables, self._data, self._part = carrier.spec.variables, carrier.data, part
        self._rows = carrier.rows
        self._whole: dict[int, tuple[GPM, Columns]] = {}
        self._fits: OrderedDict[tuple[object, ...], _QuestionFit] = OrderedDict()
        self._lock = threading.Lock()

    def remembered_fit(self, plan: Plan) -> _QuestionFit:
        """Return `fit` of all the rows that sizes are estimated from, and keep it."""
        key = (*plan[:4], plan.is_effect, None if plan.rows is None else plan.rows.tobytes())
        if (found := self._fits.get(key)) is None:
            found = self.fit(plan, MAX_ROWS)
            with self._lock:
                self._fits[key] = found
                if len(self._fits) > _REMEMBERED_FITS:
                    self._fits.popitem(last=False)
        return found

    def fit(self, plan: Plan, max_rows: int) -> _QuestionFit:
        """Fit the plan to at most this many of its rows."""
        # One sample of a long table serves many questions, unless it would hold little of this one.
        if plan.rows is None and (self._rows <= max_rows or 2 * plan.shared >= self._rows):
            gpm, data = self.whole_table(max_rows)
            if self._rows > max_rows:
                plan = restricted(plan, data, np.arange(max_rows))
        else:
            rows = np.arange(self._rows) if plan.rows is None else plan.rows
            if rows.size > max_rows:
                rows = rows[(holds_any(self._data, plan.a) & holds_any(self._data, plan.b))[rows]]
            rows = sample_rows(rows, max_rows)
            plan = restricted(plan, self._data, rows)
            if plan.is_zero:
                return _QuestionFit(None, plan, {})
            gpm, data = self._bind(plan.names, rows)
        if plan.is_zero:
            return _QuestionFit(None, plan, {})
        if plan.is_effect:
            with blame(self._part.label, "focus_effect"):
                return _QuestionFit(
                    Focus(gpm.focus_effect(plan.a, plan.b[0], plan.inputs), lambda _: 1), plan, data
                )
        with blame(self._part.label, "focus"):
            return _QuestionFit(gpm.focus(plan.a, plan.b, plan.inputs), plan, data)

    def whole_table(self, max_rows: int) -> tuple[GPM, Columns]:
        """Return the GPM of all the variables, bound to at most this many rows, and those rows."""
        size = min(max_rows, self._rows)
        with self._lock:
            if size not in self._whole:
                rows = slice(None) if size == self._rows else sample_rows(self._rows, size)
                self._whole[size] = self._bind(self._part.outputs, rows)
            return self._whole[size]

    def _bind(self, names: Sequence[str], rows: Array | slice) -> tuple[GPM, Columns]:
        part, data = self._part, {name: self._data[name][rows] for name in names}
        outputs = [as_received_by(part.gpm, self._variables[name]) for name in names]
        with blame(part.label, "__init__"):
            return part.gpm(outputs, (), data, **part.options), data


_tables: WeakKeyDictionary[Composite, _Table] = WeakKeyDictionary()
_tables_lock = threading.Lock()


def _table(carrier: Composite, part: GpmPart) -> _Table:
    with _tables_lock:
        if carrier not in _tables:
            _tables[carrier] = _Table(carrier, part)
        return _tables[carrier]


def dependence(carrier: Composite, part: GpmPart, plans: Sequence[Plan], tolerance: float) -> list[float]:
    """Return the posterior probability that the information of each plan exceeds `tolerance` nats."""
    table = _table(carrier, part)

    def probability(plan: Plan) -> float:
        for rows in [*(size for size in _SAMPLE_ROWS if 2 * size <= plan.shared), MAX_SEARCH_ROWS]:
            focus, used, _ = table.fit(plan, rows)
            with blame(part.label, "focus"):
                # A question that the GPM declines explains nothing away.
                found = float(not used.is_zero) if focus is None else focus.dependence(tolerance)
            if found > _BEYOND_DOUBT:
                break
        return found

    return list(map(probability, plans))


def pairs(carrier: Composite, part: GpmPart, *arguments: Array) -> tuple[Array, Array]:
    """Call `GPM.focus_pairs` on the whole table."""
    gpm, (first, _, levels, rows) = _table(carrier, part).whole_table(carrier.rows)[0], arguments
    with blame(part.label, "focus_pairs"):
        values, scores = map(np.asarray, gpm.focus_pairs(*arguments))
        if (values.shape, scores.shape) != (levels.shape, (first.size, rows.size)):
            raise ValueError("it did not return a value for each level, and a score for each row")
        if not (np.all(values >= 0) and np.isfinite(scores).all()):
            raise ValueError("it returned information below 0, or a score that is not finite")
    return values, scores


def information(
    carrier: Composite,
    part: GpmPart,
    plan: Plan,
    seed: tuple[int, ...],
    levels: Mapping[int, float],
    draws: int | None,
) -> list[InformationEstimate] | None:
    """Estimate the information in each model, by its number and its level. None if the GPM declines."""
    focus, plan, data = _table(carrier, part).remembered_fit(plan)
    if focus is None:
        return [InformationEstimate(0.0)] * len(levels) if plan.is_zero else None
    sampler = InputSampler(plan.inputs, dict(plan.fixed), data)

    def estimate(model: int, level: float) -> InformationEstimate:
        rng = np.random.default_rng((*seed, model))
        if focus.information and not draws:
            return InformationEstimate(*focus.information(level, sampler.sample(rng), rng))
        if level < 1 - focus.dependence(0):
            return InformationEstimate(0.0)
        return _by_simulation(_dependent_draw(focus, plan, rng), plan, sampler.sample(rng), draws, rng)

    with blame(part.label, "a draw of its focus"):
        return [estimate(*one) for one in levels.items()]


def row_fit(carrier: Composite, part: GpmPart, plan: Plan, rows: Array) -> RowFit | None:
    """Score the fit's outputs given its inputs in rows with no empty cell, and pay for the optimism."""
    focus, used, _ = _table(carrier, part).remembered_fit(plan)
    if focus is None or used.a + used.b != plan.a + plan.b:
        return None
    if not rows.size:
        return RowFit(np.empty(0), dict.fromkeys(plan.a + plan.b, np.empty(0, bool)))
    values, inputs = (
        {one.name: carrier.data[one.name][rows] for one in side}
        for side in (focus.gpm.outputs, focus.gpm.inputs)
    )
    rng = np.random.default_rng(0)
    with blame(part.label, "a draw of its focus"):
        drawn = (focus.gpm.draw(focus.gpm.initialize(rng)) for _ in itertools.count())
        if focus.score:
            scores = focus.score(values, inputs)
        else:
            scores = mean_density(
                np.array([next(drawn).logpdf(values, inputs) for _ in range(_SCORED_DRAWS)]), True
            )
        simulated = (next(drawn).simulate(tuple(values), inputs, rows.size, rng) for _ in range(PROBED_DRAWS))
        return RowFit(scores, point_masses(carrier.spec, values, simulated))


def point_masses(spec: ModelSpec, values: Columns, draws: Iterable[Columns]) -> dict[str, Array]:
    """Mark the values to which a model gives a probability. Only those are ever among its `draws`.

    No draw is taken unless some values are tied.
    """
    result = {name: ~np.isnan(x) & (name in spec.discrete) for name, x in values.items()}
    tied = [
        name for name, x in values.items() if name not in spec.discrete and (np.diff(np.sort(x)) == 0).any()
    ]
    for drawn in draws if tied else ():
        for name in tied:
            result[name] |= np.isin(values[name], drawn[name])
    return result


def conditional(carrier: Composite, part: GpmPart, targets: Names, given: Names) -> Draw:
    """Call `GPM.conditional` on the whole table."""
    with blame(part.label, "conditional"):
        return _table(carrier, part).whole_table(carrier.rows)[0].conditional(targets, given)


def effect_draws(
    carrier: Composite, part: GpmPart, plan: Plan, seeds: tuple[int, ...], given: Columns
) -> dict[str, Array]:
    """Draw an effect's outcomes for each row of `given`, from the model and the noise that `seeds` name."""
    with single_threaded_blas():
        focus, used, _ = _table(carrier, part).remembered_fit(plan)
    if focus is None or used.a != plan.a:
        raise Error(f"The outcome or {plan.b[0]!r} does not vary in the rows that meet the conditions.")
    rng, n = np.random.default_rng(seeds), len(given[plan.b[0]])
    with blame(part.label, "a draw of its focus_effect"):
        draw = focus.gpm.draw(focus.gpm.initialize(rng))
        return dict(draw.simulate(plan.a, {one.name: given[one.name] for one in focus.gpm.inputs}, n, rng))


def mean_density(log_densities: Array, has_seen_rows: bool) -> Array:
    """Return each row's log mean density over some draws, (draws, rows).

    If they have seen the rows, that is less the variance of its log density (WAIC; Watanabe 2010).
    """
    result = logsumexp(log_densities, axis=0) - np.log(len(log_densities))
    with np.errstate(invalid="ignore"):
        return (
            result - np.nan_to_num(log_densities.var(axis=0, ddof=1))
            if has_seen_rows and len(log_densities) > 1
            else result
        )


def _dependent_draw(focus: Focus, plan: Plan, rng: np.random.Generator) -> Draw:
    """Draw from the posterior until a draw joins the two sides. One that seldom does is taken as it comes."""
    for _ in range(_MAX_REDRAWS):
        draw = focus.gpm.draw(focus.gpm.initialize(rng))
        blocks = draw.blocks() or [plan.a + plan.b]
        if any(set(block) & set(plan.a) and set(block) & set(plan.b) for block in blocks):
            break
    return draw


def _by_simulation(
    draw: Draw, plan: Plan, inputs: Columns, draws: int | None, rng: np.random.Generator
) -> InformationEstimate:
    """Average log p(a, b | c) - log p(a | c) - log p(b | c) over simulated rows."""
    n = draws or DEFAULT_DRAWS
    inputs = {name: np.resize(column, n) for name, column in inputs.items()}
    drawn = draw.simulate(plan.a + plan.b, inputs, n, rng)
    both, a, b = (
        draw.logpdf({name: drawn[name] for name in side}, inputs)
        for side in (plan.a + plan.b, plan.a, plan.b)
    )
    ratios = both - a - b
    if not np.isfinite(ratios).all():
        raise Error("The focused model drew values at which its own density is 0 or infinite.")
    return InformationEstimate(max(float(ratios.mean()), 0.0), float(ratios.std() / np.sqrt(n)))
