"""Compute the mutual information of events in one chain.

Each event joins the graph as a deterministic child of its variables, so that the rules, the exact sums and
Gpm-Cmi treat it as any other variable. Where everything in the question takes few values, counting
simulated rows is far cheaper than Gpm-Cmi, because it needs no densities.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppl.contract import Array, Columns, Draw, StatType, Variable
from ppl.inference.model.graph import Block, Graph, Names
from ppl.inference.model.support import grid_size
from ppl.inference.query import information as generic
from ppl.inference.query.events import EventQuestion, Indicator, Predicate
from ppl.inference.query.information import InformationEstimate
from ppl.inference.query.logspace import log
from ppl.inference.query.query_state import QueryState
from ppl.inference.query.rules import Question, simplify
from ppl.inference.query.sampling import ancestral_sample, sampling_plan

# The values below are judgments, with no tuning recorded.
_FIRST_DRAWS = 10_000
_DRAWS_AT_ONCE = 1 << 16
# Limits on time. The chains share the first number of counted draws, but each may take the second.
_MAX_SHARED_DRAWS, _MAX_OWN_DRAWS = 4_000_000, 200_000
_MAX_DENSITY_DRAWS = 10_000
# With fewer draws than this for each cell of the table, its bias is no longer of first order.
_MIN_DRAWS_PER_CELL = 20
_TARGET_ERROR = 0.002  # in nats, of the mean over chains
# An outcome that is seen k times has its probability known to a share of 1 / √k: here 5%, 10% and 20%.
_WANTED_COUNTED, _WANTED_WITH_DENSITIES, _MIN_SEEN = 400, 100, 25

_RARE_WARNING = (
    f"An event was true, or false, in fewer than {_MIN_SEEN} of a model's draws. It can carry at most about "
    "{:.1g} nats there, and the number may be off by a large factor. Unless the event is impossible or "
    "certain, ask for more draws with USING n SAMPLES."
)


def information(
    graph: Graph, query: QueryState, question: EventQuestion, draws: int | None = None
) -> InformationEstimate:
    """Estimate the information between the two sides. Without `draws`, rare events get more of them."""
    if _independent(graph, question):
        return InformationEstimate(0.0)
    extended, rewritten = _with_indicators(graph, question)
    value = variance = 0.0
    for term in simplify(rewritten, extended):
        if not isinstance(term, Question):
            value += term
            continue
        events = tuple(name for name in term.targets if name not in graph.index)
        if not events:
            estimate = generic.information(extended, query, term, draws)
        elif (exact := generic.exact_sum(extended, term)) is not None:
            estimate = InformationEstimate(exact)
        elif _countable(extended, term, draws):
            estimate = _by_counting(extended, query, term, events, draws)
        else:
            estimate = _by_densities(extended, query, term, events, draws)
        value, variance = value + estimate.value, variance + estimate.error**2
    return InformationEstimate(value, math.sqrt(variance))


def explain(graph: Graph, question: EventQuestion) -> list[str]:
    """Describe the steps that `information` would take with its default draws, one line for each."""
    extended, rewritten = _with_indicators(graph, question)
    if _independent(graph, question):
        return [f"{rewritten} = exactly 0; the variables of the two sides are independent", generic.EXACT]
    notes: list[str] = []
    sampled = False
    for term in simplify(rewritten, extended, notes=notes):
        if not isinstance(term, Question):
            continue
        steps = generic.explain(extended, term)
        if steps[-1] == generic.EXACT:
            notes += steps[:-1]
            continue
        sampled = True
        has_events = any(name not in graph.index for name in term.targets)
        counted = has_events and _countable(extended, term, None)
        notes += [f"{term}: counted in simulated rows, less the bias of counting"] if counted else steps
    return notes if sampled else [*notes, generic.EXACT]


def _independent(graph: Graph, question: EventQuestion) -> bool:
    """Return whether the sides' variables are independent, and with them any events that read them."""
    terms = simplify(Question(question.a, question.b, question.given), graph)
    return all(isinstance(term, Question) and generic.closed_form(graph, term) == 0 for term in terms)


@dataclass
class _IndicatorDraw(Draw):
    """One output, which is 1 where the predicate holds of the inputs, and else 0."""

    predicate: Predicate
    decoders: Mapping[str, Callable[[Array], Array]]

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        return {targets[0]: self._holds(given).astype(float)}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        [column] = values.values()
        return np.where(column == self._holds(given), 0.0, -np.inf)

    def _holds(self, given: Columns) -> Array:
        decoded = {name: self.decoders[name](given[name]) for name in given if name in self.decoders}
        return self.predicate.holds({**given, **decoded})


def _with_indicators(graph: Graph, question: EventQuestion) -> tuple[Graph, Question]:
    """Return the graph with a variable for each event, and the question in terms of those."""
    variables, blocks = dict(graph.spec.variables), list(graph.blocks)

    def added(event: Indicator) -> str:
        name, predicate = event.name_beside(variables), event.predicate
        variables[name] = Variable(name, StatType.NOMINAL, (False, True))
        blocks.append(Block(_IndicatorDraw(predicate, question.decoders), (name,), predicate.variables, name))
        return name

    a, b = (tuple(one if isinstance(one, str) else added(one) for one in side) for side in question.sides)
    return Graph(replace(graph.spec, variables=variables), blocks), Question(a, b, question.given)


def _countable(graph: Graph, question: Question, draws: int | None) -> bool:
    cells = grid_size(question.targets + question.given.averaged, graph.spec.domains)
    # Two lone events are always counted: with few draws, densities would do no better.
    return cells <= max(4, (draws or _FIRST_DRAWS) / _MIN_DRAWS_PER_CELL)


class _Counts:
    """A contingency table of some variables in rows that are simulated under a question's conditions."""

    def __init__(self, graph: Graph, query: QueryState, question: Question, names: Names) -> None:
        self._graph, self._query, self._given, self._names = graph, query, question.given, names
        self._steps = sampling_plan(graph, names, self._given.fixed, self._given.ranges)
        self.table = np.zeros([len(graph.spec.domains[name]) for name in names])
        self.draws = 0
        self.distinct = 0.0  # how many independent draws they are worth, if resampling repeated some

    def extend(self, draws: int) -> None:
        """Add `draws` more rows."""
        graph, given, shape = self._graph, self._given, self.table.shape
        for start in range(0, draws, _DRAWS_AT_ONCE):
            n = min(_DRAWS_AT_ONCE, draws - start)
            columns, distinct = ancestral_sample(
                graph, self._query, self._steps, given.fixed_columns(1), given.ranges, 1, n
            )
            codes = [np.searchsorted(graph.spec.domains[name], columns[name]) for name in self._names]
            cells = np.ravel_multi_index(codes, shape)
            self.table += np.bincount(cells, minlength=self.table.size).reshape(shape)
            self.draws, self.distinct = self.draws + n, self.distinct + distinct

    def rarest(self, events: Names) -> float:
        """Return the least share of the rows in which one of these events is true, or is false."""
        margins = (np.moveaxis(self.table, self._names.index(name), 0).reshape(2, -1) for name in events)
        return min(float(margin.sum(axis=1).min()) for margin in margins) / self.draws


def _by_counting(
    graph: Graph, query: QueryState, question: Question, events: Names, draws: int | None
) -> InformationEstimate:
    counts = _Counts(graph, query, question, question.targets + question.given.averaged)
    shape = [int(grid_size(side, graph.spec.domains)) for side in (question.a, question.b or ())]
    limit = draws or max(_MAX_SHARED_DRAWS // query.n_chains, _MAX_OWN_DRAWS)
    counts.extend(draws or _FIRST_DRAWS)
    while True:
        estimate = _table_information(counts.table.reshape(*shape, -1), counts.distinct)
        precise = estimate.error <= min(_TARGET_ERROR * math.sqrt(query.n_chains), query.max_error)
        if counts.draws >= limit or (precise and counts.rarest(events) * counts.distinct >= _WANTED_COUNTED):
            break
        counts.extend(min(counts.draws, limit - counts.draws))
    _warn_if_rare(query, counts.rarest(events), counts.distinct)
    return estimate


def _table_information(table: Array, n: float) -> InformationEstimate:
    """Estimate I(a : b | c) from a table of counts, (a, b, c), that is worth n independent draws.

    The entropy of observed shares is too low by (occupied cells − 1) / 2n, to first order. Each of the four
    entropies gets that back (the Miller–Madow correction).
    """
    joint = table / table.sum()
    with_a, with_b, alone = (joint.sum(axis, keepdims=True) for axis in (1, 0, (0, 1)))
    seen = joint > 0
    ratios = log((joint * alone)[seen]) - log((with_a * with_b)[seen])
    mean = float(joint[seen] @ ratios)
    occupied = [int(np.count_nonzero(shares)) for shares in (joint, alone, with_a, with_b)]
    freedom = occupied[0] + occupied[1] - occupied[2] - occupied[3]
    # The second term is the variance of a chi-squared statistic, which is all that is left at independence.
    variance = float(joint[seen] @ (ratios - mean) ** 2) / n + abs(freedom) / (2 * n**2)
    return InformationEstimate(max(0.0, mean - freedom / (2 * n)), math.sqrt(variance))


def _by_densities(
    graph: Graph, query: QueryState, question: Question, events: Names, draws: int | None
) -> InformationEstimate:
    """Run Gpm-Cmi, after a pilot run that finds how many draws the rarest event needs."""
    share = 0.5
    for name in events:
        pilot = _Counts(graph, query, question, (name,))
        pilot.extend(max(_FIRST_DRAWS, draws or 0))
        share = min(share, pilot.rarest((name,)))
    if draws is None and share * generic.DEFAULT_DRAWS < _MIN_SEEN:
        draws = min(math.ceil(_WANTED_WITH_DENSITIES / share), _MAX_DENSITY_DRAWS) if share else None
    _warn_if_rare(query, share, draws or generic.DEFAULT_DRAWS)
    # Only particles that agree with a draw's events count, so more draws must not mean fewer for each.
    budget = query.budget
    query.budget *= max(1.0, (draws or 0) / generic.DEFAULT_DRAWS)
    estimate = generic.information(graph, query, question, draws)
    query.budget = budget
    return estimate


def _warn_if_rare(query: QueryState, share: float, draws: float) -> None:
    seen = share * draws
    if seen < _MIN_SEEN:
        # An event carries no more than its entropy, taken here at a high estimate of its probability.
        high = min(0.5, (seen + 2 * math.sqrt(seen) + 3) / draws)
        query.defer_warning(_RARE_WARNING, -high * math.log(high) - (1 - high) * math.log1p(-high))
