"""Chains of conditional distributions, as a generator's joint model and as the answer to one question."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from gpms.chained_draw import ChainedDraw
from gpms.sequential.labels import LabelModel
from gpms.sequential.numbers import NumberModel
from gpms.sequential.predictors import Hints, OutputModel
from gpms.sequential.table import Table
from ppl.plugin import Array, Columns, Draw, Error, StatType, Variable

# Limits on memory. A fit takes about a kilobyte for each of its first few thousand rows.
_REMEMBERED_ROWS, _ROWS_OF_FIT = 500_000, 4000
_MAX_REFITS = 3  # a limit on time
_ROWS_AT_ONCE, _LABELS_AT_ONCE = 4096, 1 << 20


class Conditionals:
    """Fits the conditional distributions of one table, and remembers the latest."""

    def __init__(self, variables: Sequence[Variable], data: Columns) -> None:
        self._table = Table(variables, data)
        most = _REMEMBERED_ROWS // int(np.clip(self._table.length, 1, _ROWS_OF_FIT))
        self._fitted = lru_cache(maxsize=most)(self._fit)

    def chain(self, targets: Sequence[str], given: Sequence[str]) -> list["OutputStep"]:
        """Return each target's distribution given the conditions and the targets that go before it."""
        targets = self._table.in_order(targets)
        return [
            OutputStep(name, self._fitted, tuple(sorted([*given, *targets[:place]])))
            for place, name in enumerate(targets)
        ]

    def _fit(self, name: str, given: tuple[str, ...]) -> OutputModel:
        column = self._table.columns[name]
        if not column.is_seen.any():
            raise Error(f"sequential needs values of {name!r} to learn from, and it has none.")
        kind = LabelModel if column.variable.stattype is StatType.NOMINAL else NumberModel
        return kind.fit(self._table, column, given)


@dataclass(frozen=True)
class OutputStep:
    """One output's distribution, which is fitted when it is first used. A `seed` draws its parameters."""

    name: str
    fit: Callable[[str, tuple[str, ...]], OutputModel]
    given: tuple[str, ...]
    seed: int | None = None

    def logpdf(self, values: Array, known: Columns, left_out: Array | None) -> Array:
        """Return the log density of each value, given its row of `known`."""
        result = np.zeros(values.size)
        rows = np.flatnonzero(~np.isnan(values))
        for fitted, some, hints in self._hints(known, rows, left_out):
            result[some] = fitted.logpdf(values[some], hints)
        return result

    def generate(
        self, uniforms: Array, counts: Array, known: Columns, left_out: Array | None, rng: np.random.Generator
    ) -> Array:
        """Return the value that each uniform number gives rise to. Row i of `known` has `counts[i]`."""
        result, starts = np.empty(uniforms.size), np.cumsum(counts) - counts
        for fitted, some, hints in self._hints(known, np.arange(counts.size), left_out):
            rows = np.arange(some.size).repeat(counts[some])
            own = np.arange(rows.size) + (starts[some] - np.cumsum(counts[some]) + counts[some])[rows]
            result[own] = fitted.generate(uniforms[own], rows, hints, rng)
        return result

    def _hints(
        self, known: Columns, rows: Array, left_out: Array | None
    ) -> Iterator[tuple[OutputModel, Array, Hints]]:
        for fitted, own in self._fits(self.given, known, rows, _MAX_REFITS):
            if self.seed is not None:
                fitted = fitted.sample(np.random.default_rng(self.seed))
            size = _LABELS_AT_ONCE // (len(fitted.column.variable.labels) + len(self.given) + 1)
            for some in np.array_split(own, -(-own.size // int(np.clip(size, 1, _ROWS_AT_ONCE)))):
                cells = {name: known[name][some] for name in self.given if name in known}
                yield (
                    fitted,
                    some,
                    fitted.predictors.hints(cells, some.size, None if left_out is None else left_out[some]),
                )

    def _fits(
        self, given: tuple[str, ...], known: Columns, rows: Array, refits: int
    ) -> Iterator[tuple[OutputModel, Array]]:
        """Yield each fit with its rows. One that lacks a key input gets a fit that does not count on it."""
        if not rows.size:
            return
        fitted = self.fit(self.name, given)
        for key in fitted.predictors.keys if refits else ():
            lacks = np.isnan(known[key][rows]) if key in known else np.ones(rows.size, bool)
            if lacks.any():
                dropped = {*fitted.predictors.table.empty_with(key, given)}
                yield from self._fits(
                    tuple(x for x in given if x not in dropped), known, rows[lacks], refits - 1
                )
                rows = rows[~lacks]
        if rows.size:
            yield fitted, rows


def _with_parameters(steps: Sequence[OutputStep], rng: np.random.Generator) -> list[OutputStep]:
    return [replace(step, seed=int(rng.integers(1 << 53))) for step in steps]


@dataclass
class QuestionDraw(Draw):
    """The targets of one question, given its conditions. An empty cell of either is an empty input."""

    steps: Sequence[OutputStep]
    left_out: Array | None = None

    accepts_empty = True

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        known, left_out = dict(given), self.left_out
        rows = len(next(iter(given.values()), [0] if left_out is None else left_out))
        for step in (step for step in self.steps if step.name in targets and n):
            if known.keys() > given.keys() and rows < n:
                known |= {name: given[name].repeat(n // rows) for name in given}
                left_out, rows = None if left_out is None else left_out.repeat(n // rows), n
            known[step.name] = step.generate(rng.random(n), np.full(rows, n // rows), known, left_out, rng)
        return {name: known[name] if n else np.empty(0) for name in targets}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        known, steps = {**given, **values}, [step for step in self.steps if step.name in values]
        return np.sum([step.logpdf(values[step.name], known, self.left_out) for step in steps], axis=0)

    def leaving_out(self, rows: Array) -> Draw:
        return replace(self, left_out=rows)

    def with_parameters(self, rng: np.random.Generator) -> Draw:
        return replace(self, steps=_with_parameters(self.steps, rng))


class JointDraw(ChainedDraw[OutputStep]):
    """One distribution of all the outputs, in which those that are not named are integrated out."""

    def __init__(self, steps: Sequence[OutputStep]) -> None:
        self._chains = [steps]

    def with_parameters(self, rng: np.random.Generator) -> Draw:
        return JointDraw(_with_parameters(self._chains[0], rng))

    def _width(self, chain: Sequence[OutputStep]) -> int:
        return len(chain)

    def _follow(
        self, chain: Sequence[OutputStep], known: Columns, rows: Array, noise: Array, rng: np.random.Generator
    ) -> tuple[dict[str, Array], Array]:
        cells, uniforms = {name: column[rows] for name, column in known.items()}, iter(ndtr(noise))
        drawn, total = {}, np.zeros(rows.size)
        for step in chain:
            # Quadrature repeats the same few rows, and the same values of a hidden label, many times.
            names = [name for name in (step.name, *step.given) if name in cells]
            table = np.column_stack([np.zeros(rows.size), *map(cells.__getitem__, names)])
            keys = table.view(f"V{table.itemsize * table.shape[1]}").ravel()
            _, first, copy_of, counts = np.unique(
                keys, return_index=True, return_inverse=True, return_counts=True
            )
            distinct = {name: cells[name][first] for name in names}
            if step.name in known:
                total += step.logpdf(distinct[step.name], distinct, None)[copy_of]
            else:
                order, values = np.argsort(copy_of, kind="stable"), np.empty(rows.size)
                values[order] = step.generate(next(uniforms)[order], counts, distinct, None, rng)
                cells[step.name] = drawn[step.name] = values
        return drawn, total
