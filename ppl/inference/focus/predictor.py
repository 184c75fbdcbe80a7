"""Densities and simulations from a model that a FOCUSED generator fits to just what a query asks for."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ppl.contract import Array, Columns, Draw
from ppl.errors import blame
from ppl.inference.blas import single_threaded_blas
from ppl.inference.chain_set import stream_rng
from ppl.inference.focus.tasks import PROBED_DRAWS, RowFit, point_masses
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model.spec import ModelSpec
from ppl.inference.tables import warn_of_extrapolation
from ppl.inference.workers import Workers

_ROWS_PER_TASK = 2500


@dataclass(frozen=True)
class Predictor:
    """Some models of a FOCUSED generator. Its methods are those of a `ModelSet`, and take no ranges."""

    fit: Callable[[Names, Names], Draw]  # of targets given others, as `GPM.conditional` is
    label: str
    spec: ModelSpec
    data: Columns
    seed: int
    models: Sequence[int]
    workers: Workers

    def log_density(self, values: Columns, given: Columns, ranges: Ranges, n: int) -> Array:
        """Return log p(values | given) for each of n rows."""
        result = np.zeros(n)
        for name in self.spec.constants.intersection(values):
            result[(values[name] != self.spec.domains[name][0]) & ~np.isnan(values[name])] = -np.inf
        if targets := self._varying(values):
            warn_of_extrapolation(self.spec, self.data, given)
            with blame(self.label, "a draw of its conditional"), single_threaded_blas():
                draw, inputs = self._draw(targets, given)
                result += draw.logpdf({name: values[name] for name in targets}, inputs)
        return result

    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str
    ) -> dict[str, Array]:
        """Draw the targets n times, given one row or n."""
        warn_of_extrapolation(self.spec, self.data, given)

        def part(start: int) -> dict[str, Array]:
            rows = {
                name: x if x.size == 1 else x[start : start + _ROWS_PER_TASK] for name, x in given.items()
            }
            return self._simulate(targets, rows, min(n - start, _ROWS_PER_TASK), f"{stream}, {start}", None)

        parts = self.workers.map_here(part, range(0, n, _ROWS_PER_TASK))
        return {name: np.concatenate([np.empty(0), *(one[name] for one in parts)]) for name in targets}

    def weighted_draws(self, target: str, given: Columns, n: int, draws: int) -> tuple[Array, Array]:
        """Draw `target` for each of n rows. Return values and weights, (n, draws)."""
        drawn = self._simulate((target,), given, n * draws, target, None)[target]
        return drawn.reshape(n, draws), np.full((n, draws), 1 / draws)

    def simulate_in_models(
        self, targets: Names, given: Sequence[Columns], ranges: Ranges, stream: str
    ) -> list[dict[str, Array]]:
        """Draw the targets in each model, once for each of that model's rows of `given`."""

        def simulate(place: int) -> dict[str, Array]:
            n, model = len(next(iter(given[place].values()))), self.models[place]
            return self._simulate(targets, given[place], n, f"{stream}, model {model}", model)

        return [simulate(0), *self.workers.map_here(simulate, range(1, len(given)))]  # the first one fits

    def explain_simulation(self, targets: Names, given: Columns, ranges: Ranges) -> list[str]:
        """Describe the steps by which `simulate` would draw."""
        free = [name for name in self._varying(targets) if name not in ranges]
        lines = [f"{', '.join(ranges)}: drawn first, by the members that model the whole table"] * bool(
            ranges
        )
        return [*lines, f"{', '.join(free)}: sampled exactly by {self.label}, which is fitted to just this"]

    def row_fit(self, values: Columns, given: Columns, rows: Array) -> RowFit:
        """Score p(values | given) in these rows of the table, each left out."""
        given = {**given, ROW: rows * 1.0}
        drawn = (
            self._simulate(tuple(values), given, PROBED_DRAWS * rows.size, "point masses", None)
            for _ in range(1)
        )
        return RowFit(self.log_density(values, given, {}, rows.size), point_masses(self.spec, values, drawn))

    def _simulate(
        self, targets: Names, given: Columns, n: int, stream: str, model: int | None
    ) -> dict[str, Array]:
        result = {name: np.full(n, self.spec.domains[name][0]) for name in self.spec.constants & {*targets}}
        result |= {name: np.resize(given[name], n) for name in targets if name in given}
        if free := self._varying({*targets} - result.keys()):
            with blame(self.label, "a draw of its conditional"), single_threaded_blas():
                draw, inputs = self._draw(free, given, model)
                result |= draw.simulate(free, inputs, n, stream_rng(self.seed, stream))
        return result

    def _draw(self, targets: Names, given: Columns, model: int | None = None) -> tuple[Draw, Columns]:
        """Return the fit and its inputs. Several models together stand for the posterior predictive."""
        # The table's rows all share one fit. New rows get one that does not count on what they all lack.
        names = self._varying([name for name in given if ROW in given or not np.isnan(given[name]).all()])
        draw = self.fit(targets, names)
        if model is not None or len(self.models) == 1:
            number = self.models[0] if model is None else model
            draw = draw.with_parameters(stream_rng(self.seed, f"{targets} in model {number}"))
        if ROW in given:
            draw = draw.leaving_out(np.nan_to_num(given[ROW], nan=-1).astype(np.intp))
        return draw, {name: given[name] for name in names}

    def _varying(self, names: Collection[str]) -> Names:
        return tuple(sorted({*names} - self.spec.constants - {ROW}, key=self.spec.position.__getitem__))
