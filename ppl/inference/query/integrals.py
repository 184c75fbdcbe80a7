"""Factor a marginal density into independent integrals, and propose and weight particles for them."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import ROW, Block, Graph, Names
from ppl.inference.model.support import grid, grid_size

# An integral over at most this many values is summed exactly. A judgment about cost, not tuned.
MAX_ENUMERATED = 4096
_CELLS_AT_ONCE = 1 << 22


class Step(NamedTuple):
    """The factor p(observed | given, inputs) · p(hidden | observed, given, inputs) of one block."""

    block: Block
    observed: Names
    hidden: Names = ()
    given: Names = ()


class Integral(NamedTuple):
    """∫ Π steps d(hidden), as a function of the variables that it `reads`."""

    steps: tuple[Step, ...]
    hidden: Names
    reads: Names
    size: float  # the number of values that `hidden` can take

    @property
    def exact(self) -> bool:
        """Whether the hidden variables have few enough values to enumerate."""
        return self.size <= MAX_ENUMERATED

    @property
    def cost(self) -> int:
        """The work for one particle."""
        return sum(step.block.cost for step in self.steps)

    @property
    def batch(self) -> int:
        """How many particles to hold at once."""
        return int(np.clip(_CELLS_AT_ONCE // (len(self.hidden) + len(self.reads)), 1024, 65536))


def plan_integrals(graph: Graph, observed: Collection[str], ranged: Collection[str] = ()) -> list[Integral]:
    """Return the integrals whose product is p(observed, and each of `ranged` lies in its range)."""
    integrals = []
    for region in graph.regions([*observed, *ranged], cut=observed):
        steps = []
        for block, outputs in region.factors:
            seen = tuple(name for name in outputs if name in observed)
            hidden = tuple(name for name in outputs if name not in observed)
            if seen and hidden and region.free.isdisjoint(block.inputs):
                # This density is the same for every particle, so it leaves the integral.
                integrals.append(direct_factor(Step(block, seen)))
                steps.append(Step(block, (), hidden, given=seen))
            else:
                steps.append(Step(block, seen, hidden))
        free = graph.ordered(region.free)
        size = grid_size(free, graph.spec.domains)
        if free:
            integrals.append(Integral(tuple(steps), free, graph.ordered(region.boundary), size))
        else:
            integrals.append(direct_factor(steps[0]))
    return integrals


def direct_factor(step: Step) -> Integral:
    """Wrap a step with no hidden variables as an `Integral`."""
    return Integral((step,), (), step.observed + step.given + step.block.inputs, 1)


def signed_plan(
    graph: Graph, marginals: Iterable[tuple[int, Collection[str]]], ranged: Collection[str]
) -> list[tuple[int, Integral]]:
    """Expand Σ sign · log p(observed) into signed integrals, leaving out those that cancel."""
    signs: Counter[Integral] = Counter()
    for sign, observed in marginals:
        for integral in plan_integrals(graph, observed, ranged):
            signs[integral] += sign
    return [(sign, integral) for integral, sign in signs.items() if sign]


def gather_rows(integral: Integral, columns: Columns, rows: Array, copies: int = 1) -> dict[str, Array]:
    """Return the columns that the integral reads, at `rows`, with each row repeated `copies` times."""
    return {
        name: np.repeat(columns[name][rows], copies) for name in (*integral.reads, ROW) if name in columns
    }


def propose(
    integral: Integral, particles: dict[str, Array], ranges: Ranges, n: int, rng: np.random.Generator
) -> Array:
    """Draw the hidden variables into `particles` by likelihood weighting, and return the n log weights."""
    log_weights = np.zeros(n)
    for step in integral.steps:
        _add_density(log_weights, step.block, step.observed, step.given, particles)
        if not step.hidden:
            continue
        known = step.observed + step.given
        alive, batch = _alive(log_weights, step.block, known, particles)
        count = len(log_weights[alive])
        drawn = step.block.simulate(step.hidden, known, batch, count, rng) if count else {}
        for name in step.hidden:
            particles[name] = np.full(n, np.nan)
            particles[name][alive] = drawn.get(name, np.nan)
            log_weights[np.isnan(particles[name])] = -np.inf
        _apply_ranges(log_weights, step.hidden, ranges, particles)
    return log_weights


def particle_log_weights(
    integral: Integral, particles: Columns, ranges: Ranges, n: int, joint: bool = False
) -> Array:
    """Return the log weights that `propose` would give n complete particles, or their `joint` density."""
    log_weights = np.zeros(n)
    for step in integral.steps:
        _add_density(log_weights, step.block, step.observed + step.hidden * joint, step.given, particles)
        _apply_ranges(log_weights, step.hidden, ranges, particles)
    return log_weights


def enumerate_hidden(
    integral: Integral, columns: Columns, n: int, ranges: Ranges, domains: Mapping[str, Array]
) -> Iterator[tuple[Array, Array]]:
    """Yield batches of rows, each with its log joint density on `grid(hidden)`, as (rows, grid points)."""
    size = int(integral.size)
    values = grid(integral.hidden, domains)
    for rows in batches(np.arange(n), integral.batch // size):
        particles = gather_rows(integral, columns, rows, size)
        particles.update({name: np.tile(column, len(rows)) for name, column in values.items()})
        yield (
            rows,
            particle_log_weights(integral, particles, ranges, len(rows) * size, joint=True).reshape(-1, size),
        )


def batches(rows: Array, size: int) -> Iterator[Array]:
    """Split `rows` into consecutive pieces of at most `size`, which is taken to be at least 1."""
    size = max(1, size)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def by_missing_pattern(graph: Graph, columns: Columns, n: int) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Group the rows by their empty cells, and yield each group's positions and columns.

    Within a group, a column is either left out or has empty cells only if its GPM accepts them.
    """
    masks = np.array([np.isnan(column) for column in columns.values()], bool).reshape(len(columns), n)
    empty = dict(zip(columns, masks, strict=True))
    deciding = [
        name
        for name in itertools.compress(columns, np.count_nonzero(masks, axis=1))
        if name == ROW or name in graph.spec.inputs or not graph.block_of(name).draw.accepts_empty
    ]
    groups = [np.arange(n)]
    if deciding:
        patterns = np.packbits(np.column_stack([empty[name] for name in deciding]), axis=1)
        groups = group_rows(np.unique(patterns, axis=0, return_inverse=True)[1].ravel())
    for rows in groups:
        present = itertools.compress(columns, np.count_nonzero(~masks[:, rows], axis=1))
        yield rows, {name: columns[name][rows] for name in present}


def group_rows(labels: Array) -> list[Array]:
    """Return the positions of each distinct label, in ascending order of label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _alive(
    log_weights: Array, block: Block, names: Names, particles: Columns
) -> tuple[Array | slice, Columns]:
    """Leave out impossible particles: a block need not make sense of their inputs."""
    alive = log_weights > -np.inf
    if alive.all():
        return slice(None), particles
    return alive, {name: particles[name][alive] for name in (*names, *block.inputs, ROW) if name in particles}


def _add_density(log_weights: Array, block: Block, targets: Names, given: Names, particles: Columns) -> None:
    if targets:
        alive, batch = _alive(log_weights, block, targets + given, particles)
        if len(batch[targets[0]]):
            log_weights[alive] += block.logpdf(targets, given, batch)


def _apply_ranges(log_weights: Array, names: Names, ranges: Ranges, particles: Columns) -> None:
    for name in names:
        if name in ranges:
            log_weights[~ranges[name].contains(particles[name])] = -np.inf


def distinct_positions(positions: Array) -> tuple[Array, Array]:
    """Return what `np.unique` does with `return_inverse`, but without sorting, which small numbers allow."""
    is_present = np.bincount(positions) > 0
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[positions]
