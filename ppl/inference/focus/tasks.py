"""The work on one question that a worker does, with a GPM that offers `GPM.focus`.

Each task takes the `carrier`, a composite with no parts by which workers hold the table. Fits are kept for as
long as it is. They depend on no seed, so any worker gives the same answer.
"""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ppl.contract import GPM, Array, Columns, Draw, Focus, as_received_by
from ppl.errors import Error, blame
from ppl.inference.choice.row_scores import RowFit
from ppl.inference.focus.plan import InputSampler, Plan, holds_any, restricted
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model.graph import Names
from ppl.inference.model.spec import GpmPart
from ppl.inference.query.information import DEFAULT_DRAWS, InformationEstimate
from ppl.inference.query.logspace import logsumexp

# Limits on time, all judgments. From 20,000 rows, an information of 0.1 nats is known to within 0.003. A
# search counts up to 0.001 nats as none, which 4,000 rows can just tell from 0.
MAX_ROWS, MAX_SEARCH_ROWS = 20_000, 4000
# A test first tries samples of these sizes, and ends there if one shows a relation with this probability.
_SAMPLE_ROWS, _BEYOND_DOUBT = (300, 1000), 0.999
_REMEMBERED_FITS = 64
_SCORED_DRAWS, _PROBED_DRAWS = 12, 4  # the latter are simulated from, to find point masses
_MAX_REDRAWS = 1000
_ROTATION = 2**0.5 - 1  # its multiples spread evenly, and are unlike the points that share out a BEST OF


class _QuestionFit(NamedTuple):
    focus: Focus | None  # None if a side does not vary in the rows that were used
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
        key = (*plan[:4], None if plan.rows is None else plan.rows.tobytes())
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
            gpm, data = self._whole_table(max_rows)
            if self._rows > max_rows:
                plan = restricted(plan, data, np.arange(max_rows))
        else:
            rows = np.arange(self._rows) if plan.rows is None else plan.rows
            if rows.size > max_rows:
                rows = rows[(holds_any(self._data, plan.a) & holds_any(self._data, plan.b))[rows]]
            rows = _some(rows, max_rows)
            plan = restricted(plan, self._data, rows)
            if plan.is_zero:
                return _QuestionFit(None, plan, {})
            gpm, data = self._bind(plan.names, rows)
        if plan.is_zero:
            return _QuestionFit(None, plan, {})
        with blame(self._part.label, "focus"):
            return _QuestionFit(gpm.focus(plan.a, plan.b, plan.inputs), plan, data)

    def margin(self, name: str) -> Focus:
        """Fit one variable alone."""
        with blame(self._part.label, "focus"):
            return self._whole_table(MAX_ROWS)[0].focus((name,), (), ())

    def _whole_table(self, max_rows: int) -> tuple[GPM, Columns]:
        size = min(max_rows, self._rows)
        with self._lock:
            if size not in self._whole:
                rows = slice(None) if size == self._rows else _some(np.arange(self._rows), size)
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
            focus = table.fit(plan, rows).focus
            with blame(part.label, "focus"):
                found = 0.0 if focus is None else focus.dependence(tolerance)
            if found > _BEYOND_DOUBT:
                break
        return found

    return list(map(probability, plans))


def dependent_models(carrier: Composite, part: GpmPart, plan: Plan, models: Sequence[int]) -> Array:
    """Return whether each model takes the sides for dependent."""
    focus = _table(carrier, part).remembered_fit(plan).focus
    with blame(part.label, "focus"):
        return np.array([focus is not None and _is_dependent(focus, model) for model in models])


def information(
    carrier: Composite,
    part: GpmPart,
    plan: Plan,
    seed: tuple[int, ...],
    models: Sequence[int],
    draws: int | None,
) -> list[InformationEstimate]:
    """Estimate the information in each model. Each has a random stream of its own."""
    focus, plan, data = _table(carrier, part).remembered_fit(plan)
    if focus is None:
        return [InformationEstimate(0.0)] * len(models)
    sampler = InputSampler(plan, data)

    def estimate(model: int) -> InformationEstimate:
        if not _is_dependent(focus, model):
            return InformationEstimate(0.0)
        rng = np.random.default_rng((*seed, model))
        draw, inputs = _dependent_draw(focus, plan, rng), sampler.sample(rng)
        own = None if draws else draw.conditional_information(plan.a, plan.b, inputs, rng)
        return _by_simulation(draw, plan, inputs, draws, rng) if own is None else InformationEstimate(own)

    with blame(part.label, "a draw of its focus"):
        return [estimate(model) for model in models]


def row_fit(carrier: Composite, part: GpmPart, plan: Plan, rows: Array) -> RowFit | None:
    """Score log p(a, b | inputs) in rows that have no empty cell, with the optimism paid for."""
    focus, used, _ = _table(carrier, part).remembered_fit(plan)
    if focus is None or used.a + used.b != plan.a + plan.b:
        return None
    return _row_fit(carrier, part, focus, used.a + used.b, used.inputs, rows)


def margin_fit(carrier: Composite, part: GpmPart, name: str, rows: Array) -> RowFit:
    """Score one variable with no conditions, as `row_fit` scores two sides."""
    return _row_fit(carrier, part, _table(carrier, part).margin(name), (name,), (), rows)


def _row_fit(
    carrier: Composite, part: GpmPart, focus: Focus, targets: Names, given: Names, rows: Array
) -> RowFit:
    if not rows.size:
        return RowFit(np.empty(0), dict.fromkeys(targets, np.empty(0, bool)))
    values, inputs = ({name: carrier.data[name][rows] for name in side} for side in (targets, given))
    rng = np.random.default_rng(0)
    with blame(part.label, "a draw of its focus"):
        count = _PROBED_DRAWS if focus.score else _SCORED_DRAWS
        drawn = [focus.gpm.draw(focus.gpm.initialize(rng)) for _ in range(count)]
        scores = focus.score(values, inputs) if focus.score else _waic(drawn, values, inputs)
        simulated = [draw.simulate(tuple(values), inputs, rows.size, rng) for draw in drawn[:_PROBED_DRAWS]]
    # Only a point mass is ever drawn exactly.
    is_point_mass = {
        name: np.isin(column, [one[name] for one in simulated]) | (name in carrier.spec.discrete)
        for name, column in values.items()
    }
    return RowFit(scores, is_point_mass)


def _waic(drawn: Sequence[Draw], values: Columns, inputs: Columns) -> Array:
    """Return each row's log mean density, less the variance of its log density (Watanabe 2010)."""
    found = np.array([draw.logpdf(values, inputs) for draw in drawn])
    with np.errstate(invalid="ignore"):
        return logsumexp(found, axis=0) - np.log(len(found)) - np.nan_to_num(found.var(axis=0, ddof=1))


def _is_dependent(focus: Focus, model: int) -> bool:
    """Share the models out evenly, so that the share of zeros is nearly the probability of independence."""
    return (0.5 + model * _ROTATION) % 1 < focus.dependence(0)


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


def _some(rows: Array, count: int) -> Array:
    """Return a random sample of the rows, in order. It is the same on every worker."""
    return (
        rows if rows.size <= count else np.sort(np.random.default_rng(0).choice(rows, count, replace=False))
    )
