"""Simulate from one chain given any variables, whether ancestors or descendants of those that are drawn."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import ROW, Graph
from ppl.inference.model.support import grid
from ppl.inference.query.integrals import (
    Integral,
    Step,
    batches,
    by_missing_pattern,
    enumerate_hidden,
    gather_rows,
    plan_integrals,
    propose,
)
from ppl.inference.query.logspace import inverse_cdf, relative_weights
from ppl.inference.query.query_state import QueryState

# These three are judgments, with no tuning recorded. Fewer particles say little about how even weights are.
_MIN_KEPT = 64
# Particles whose effective sample size is this share of their number count as unweighted draws.
_MIN_EFFECTIVE_SHARE = 0.97
# Proposals before even weights are trusted, budget allowing: enough to meet a region of probability 1e-4.
_EXPLORATION = 1 << 16

_REPEATS_WARNING = (
    "The conditions are so unlikely under the model that {:.0%} of the draws are repeats, and the result may "
    "be far off. Widen the conditions, or also give values to the variables upstream of them."
)


class SamplingPlan(NamedTuple):
    """First draw the hidden ancestors of the evidence from their posterior, then the rest forwards."""

    posteriors: list[Integral]
    forward: list[Step]


class Sample(NamedTuple):
    """Simulated columns, and how many independent draws they are worth."""

    columns: dict[str, Array]
    distinct: float  # the effective number of independent draws for each row of the evidence, at worst


def sampling_plan(
    graph: Graph, wanted: Iterable[str], observed: Collection[str], ranged: Collection[str]
) -> SamplingPlan:
    """Plan how to draw `wanted` given the evidence, drawing no other variable unless it is needed."""
    owner = {
        name: integral for integral in plan_integrals(graph, observed, ranged) for name in integral.hidden
    }
    known: dict[int, list[str]] = {}
    for name in graph.ordered([*observed, *owner]):
        known.setdefault(graph.index[name], []).append(name)
    posteriors: dict[str, Integral] = {}
    forward: dict[int, set[str]] = {}
    pending = list(wanted)
    while pending:
        name = pending.pop()
        if name in owner:
            posteriors[owner[name].hidden[0]] = owner[name]
        elif name not in observed:
            index = graph.index[name]
            if index not in forward:
                pending.extend([*graph.blocks[index].inputs, *known.get(index, ())])
            forward.setdefault(index, set()).add(name)
    return SamplingPlan(
        [posteriors[name] for name in graph.ordered(posteriors)],
        [
            Step(graph.blocks[index], (), graph.ordered(forward[index]), tuple(known.get(index, ())))
            for index in sorted(forward)
        ],
    )


def ancestral_sample(
    graph: Graph, query: QueryState, steps: SamplingPlan, given: Columns, ranges: Ranges, n: int, each: int
) -> Sample:
    """Carry out a sampling plan, with `each` consecutive draws for each of the n rows of `given`."""
    columns = {name: np.repeat(column, each) for name, column in given.items()}
    distinct = float(each)
    for integral in steps.posteriors:
        if integral.exact:
            columns.update(_enumerated_posterior(graph, query, integral, given, ranges, n, each))
        else:
            drawn = _sampled_posterior(query, integral, given, ranges, n, each)
            columns.update(drawn.columns)
            distinct = min(distinct, drawn.distinct)
    draw_forwards(steps.forward, columns, n * each, query.rng)
    return Sample(columns, distinct)


def draw_forwards(steps: Iterable[Step], columns: dict[str, Array], n: int, rng: np.random.Generator) -> None:
    """Draw the hidden variables of each step in order, and add them to the n rows of `columns`."""
    for step in steps:
        columns.update(step.block.simulate(step.hidden, step.given, columns, n, rng))


def simulate(
    graph: Graph,
    query: QueryState,
    targets: Collection[str],
    given: Columns,
    ranges: Ranges,
    n: int,
    each: int,
) -> dict[str, Array]:
    """Draw each target as an (n, each) array. `given` may have empty cells, and holds none of the targets."""
    relevant = graph.reachable(targets)
    given = {name: given[name] for name in (*relevant, ROW) if name in given}
    ranges = {name: ranges[name] for name in relevant if name in ranges}
    result = {name: np.empty((n, each)) for name in targets}
    for rows, present in by_missing_pattern(graph, given, n) if n * each else ():
        steps = sampling_plan(graph, targets, present.keys() - {ROW}, ranges)
        drawn = ancestral_sample(graph, query, steps, present, ranges, len(rows), each).columns
        for name in targets:
            result[name][rows] = drawn[name].reshape(-1, each)
    return result


def _enumerated_posterior(
    graph: Graph, query: QueryState, integral: Integral, given: Columns, ranges: Ranges, n: int, each: int
) -> dict[str, Array]:
    domains = graph.spec.domains
    chosen = np.empty((n, each), dtype=np.intp)
    for rows, log_joint in enumerate_hidden(integral, given, n, ranges, domains):
        weights = relative_weights(log_joint)[0]
        if not weights.any(axis=1).all():
            raise impossible(integral, ranges)
        chosen[rows] = inverse_cdf(weights, query.rng.random((len(rows), each)))
    return {name: values[chosen.ravel()] for name, values in grid(integral.hidden, domains).items()}


def _sampled_posterior(
    query: QueryState, integral: Integral, given: Columns, ranges: Ranges, n: int, each: int
) -> Sample:
    kept = max(each, _MIN_KEPT)
    max_particles = max(query.budget / 4 / integral.cost / n, 8 * kept)
    parts: dict[str, list[Array]] = {name: [] for name in integral.hidden}
    distinct = float(kept)
    for rows in batches(np.arange(n), integral.batch // (4 * kept)):
        particles, weights = _priority_sample(query, integral, given, ranges, rows, kept, max_particles)
        distinct = min(distinct, _effective_size(weights).min())
        # Evenly spaced points take each particle once when the weights are equal.
        spaced = (np.arange(kept) + query.rng.random((len(rows), 1))) / kept
        chosen = query.rng.permuted(inverse_cdf(weights, spaced), axis=1)[:, :each]
        for name, values in particles.items():
            parts[name].append(np.take_along_axis(values, chosen, axis=1).ravel())
    if distinct < min(kept / 2, 1000):
        query.defer_warning(_REPEATS_WARNING, 1 - distinct / kept)
    return Sample({name: np.concatenate(values) for name, values in parts.items()}, min(distinct, each))


def _priority_sample(
    query: QueryState,
    integral: Integral,
    given: Columns,
    ranges: Ranges,
    rows: Array,
    kept: int,
    max_particles: float,
) -> tuple[dict[str, Array], Array]:
    """Rejection sampling that finds its own bound (Duffield, Lund and Thorup 2007, "Priority sampling").

    Keep the particles with the highest weight / uniform. With τ the next highest, their weights become
    max(weight, τ). Go on proposing until these are nearly equal, when the particles are plain draws.
    """
    best = {name: np.empty((len(rows), 0)) for name in integral.hidden}
    log_weights = priorities = np.empty((len(rows), 0))
    proposed = 0
    while True:
        copies = max(kept + 1, min(2 * proposed, 4 * integral.batch // len(rows)))
        particles = gather_rows(integral, given, rows, copies)
        fresh = propose(integral, particles, ranges, len(rows) * copies, query.rng).reshape(-1, copies)
        proposed += copies
        query.spent += fresh.size * integral.cost
        priorities = np.hstack([priorities, fresh + query.rng.standard_exponential(fresh.shape)])
        top = np.argpartition(-priorities, kept, axis=1)[:, : kept + 1]
        priorities = np.take_along_axis(priorities, top, axis=1)
        log_weights = np.take_along_axis(np.hstack([log_weights, fresh]), top, axis=1)
        for name in best:
            best[name] = np.take_along_axis(
                np.hstack([best[name], particles[name].reshape(-1, copies)]), top, 1
            )
        weights = relative_weights(np.maximum(log_weights[:, :kept], priorities[:, kept:]))[0]
        # Weights also look even while no proposal has yet met a rare region that holds much of the posterior.
        explored = proposed >= min(max_particles / 16, _EXPLORATION)
        if proposed >= max_particles or (
            explored and _effective_size(weights).min() >= _MIN_EFFECTIVE_SHARE * kept
        ):
            break
    if not weights.any(axis=1).all():
        raise impossible(integral, ranges)
    return best, weights


def _effective_size(weights: Array) -> Array:
    return weights.sum(1) ** 2 / np.maximum((weights * weights).sum(1), 1e-300)


def impossible(integral: Integral, ranges: Ranges) -> Error:
    """Return the error for conditions under which every particle of `integral` has zero weight."""
    names = [*integral.reads, *(name for name in integral.hidden if name in ranges)]
    caveat = "" if integral.exact else ", or too unlikely to sample"
    return Error(f"The conditions on {', '.join(map(repr, names))} are impossible under the model{caveat}.")


def explain(graph: Graph, targets: Collection[str], observed: Collection[str], ranges: Ranges) -> list[str]:
    """Describe the steps that `simulate` would take, one line for each."""
    posteriors, forward = sampling_plan(graph, targets, observed, ranges)
    return [
        *(
            f"{', '.join(integral.hidden)}: sampled from the posterior by "
            f"{'enumeration' if integral.exact else 'rejection'}"
            for integral in posteriors
        ),
        *(f"{', '.join(step.hidden)}: sampled exactly by {step.block.label}" for step in forward),
    ] or ["exact: every target is given, and nothing is sampled"]
