"""MCMC for the PARAMETERs of a generator, given the data with its empty inputs filled in."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, State
from ppl.inference import slicing
from ppl.inference.blueprint import Blueprint, ModelPart
from ppl.inference.formula import Values
from ppl.inference.integrals import batches
from ppl.inference.law import Law
from ppl.inference.logspace import choose

_CELLS_AT_ONCE = 1 << 16
_WARM_UP = (4, 60)  # the fewest and the most rounds
_LAST_ADAPTED = 64
_INTEGER_WINDOW = 64
_EXTREME_QUANTILE = 1e-12

Target = Callable[[Columns], Array]
"""From parameters, each as (count, 1) or a number, to count log densities."""


class Observations(NamedTuple):
    """A law, and the rows in which its variable says something about the parameters."""

    law: Law
    rows: Array


class Parameters:
    """`informed` marks the cells that are observed or have an observed descendant in their row."""

    def __init__(self, blueprint: Blueprint, data: Columns, informed: Mapping[str, Array]) -> None:
        self._blueprint = blueprint
        self._smooth = [prior for prior in blueprint.priors if prior.smooth]
        self._logarithmic = np.array([_is_positive(prior) for prior in self._smooth], dtype=bool)
        self._observations = [Observations(law, np.flatnonzero(informed[law.name])) for law in blueprint.laws]
        self._observations = [part for part in self._observations if len(part.rows)]
        self._rows = max((len(part.rows) for part in self._observations), default=1)
        self._batch = int(np.clip(4096 // self._rows, 1, 8))
        feeding = {name for part in blueprint.parts if isinstance(part, ModelPart) for name in part.inputs}
        self._movable = {
            law.name: hidden
            for law, rows in self._observations
            if law.name not in feeding and law.smooth and len(law.branches) == 1
            if (hidden := np.isnan(data[law.name][rows])).any()
        }

    @property
    def have_data(self) -> bool:
        names = {prior.name for prior in self._blueprint.priors}
        return any(law.variables & names for law, _ in self._observations)

    def from_prior(self, rng: np.random.Generator) -> State:
        values: dict[str, Array] = {}
        for prior in self._blueprint.priors:
            values[prior.name] = prior.simulate(values, 1, rng)
        return {"values": {name: float(value[0]) for name, value in values.items()}, "axes": {}, "moves": 0}

    def log_joint(self, state: State, columns: Columns) -> float:
        return float(self._centered(columns)(as_arrays(state["values"]))[0])

    def warm_up(self, state: State, columns: Columns, rng: np.random.Generator) -> State:
        """Bring a draw from the prior into the bulk of the posterior, however far that is."""
        if not self._smooth or not self.have_data:
            return state
        log_density = self._on_points(self._centered(columns), state["values"])
        point, axes = self._point(state["values"]), np.eye(len(self._smooth))
        for round_ in range(_WARM_UP[1]):
            axes = slicing.fit_axes(log_density, point, axes)
            climbed = slicing.climb(log_density, point, axes)
            settled = climbed is point
            point = slicing.sweep(log_density, climbed, axes, rng, self._batch)
            if settled and round_ >= _WARM_UP[0]:
                break
        return {"values": self._values(point, state["values"]), "axes": {"centered": axes}, "moves": 0}

    def advance(self, state: State, columns: Columns, rng: np.random.Generator) -> tuple[State, Columns]:
        """The next parameters, and the columns with any latent values that moved along with them."""
        if not self.have_data:
            return self.from_prior(rng), columns
        state = {**state, "axes": dict(state["axes"]), "moves": state["moves"] + 1}
        target = self._centered(columns)
        for prior in self._blueprint.priors:
            if not prior.smooth:
                state["values"] = self._move_discrete(prior.name, target, state["values"], rng)
        if self._smooth:
            self._move_smooth("centered", target, state, rng)
            columns = self._interweave(state, columns, rng)
        return state, columns

    def _interweave(self, state: State, columns: Columns, rng: np.random.Generator) -> Columns:
        """Move again with the latent values' quantiles held still (Yu and Meng 2011).

        Given the latent values themselves, parameters barely move when the data say little about each one.
        """
        quantiles = {}
        for law, rows in self._observations:
            if law.name in self._movable:
                hidden = rows[self._movable[law.name]]
                inputs = _at(law, columns, hidden) | as_arrays(state["values"])
                found = _quantile_of(law, columns[law.name][hidden], inputs)
                if found is not None and np.all(np.abs(found - 0.5) < 0.5 - _EXTREME_QUANTILE):
                    quantiles[law.name] = found
        if not quantiles:
            return columns

        def follow(parameters: Columns) -> dict[str, Array]:
            moved = dict(columns)
            count = max((len(value) for value in parameters.values() if value.ndim), default=1)
            for law, rows in self._observations:
                if law.name in quantiles:
                    hidden = rows[self._movable[law.name]]
                    column = np.tile(columns[law.name], (count, 1))
                    column[:, hidden] = _at_quantile(
                        law, quantiles[law.name], {**_at(law, moved, hidden), **parameters}
                    )
                    moved[law.name] = column
            return moved

        def target(parameters: Columns) -> Array:
            moved, total = follow(parameters), self._log_prior(parameters)
            for law, rows in self._observations:
                density = law.logpdf(
                    moved[law.name][..., rows], {**_at(law, moved, rows), **parameters}, True
                )
                if law.name in quantiles:
                    density = np.where(self._movable[law.name] & (density > -np.inf), 0.0, density)
                total = total + density.sum(axis=-1)
            return total

        self._move_smooth("noncentered", target, state, rng)
        moved = follow(as_arrays(state["values"]))
        return {**columns, **{name: moved[name][0] for name in quantiles}}

    def _move_smooth(self, kind: str, target: Target, state: State, rng: np.random.Generator) -> None:
        log_density, point = self._on_points(target, state["values"]), self._point(state["values"])
        axes, moves = state["axes"].get(kind), state["moves"]
        # Adapting stops for good, so that the chain is Markov from then on.
        if axes is None or (moves <= _LAST_ADAPTED and moves & (moves - 1) == 0):
            axes = slicing.fit_axes(log_density, point, np.eye(len(point)) if axes is None else axes)
        state["axes"][kind] = axes
        state["values"] = self._values(
            slicing.sweep(log_density, point, axes, rng, self._batch), state["values"]
        )

    def _move_discrete(
        self, name: str, target: Target, values: dict[str, float], rng: np.random.Generator
    ) -> dict[str, float]:
        """Gibbs over all values, or over a window of integers placed at random around the present one."""
        choices = self._blueprint.law_domains.get(name)
        if choices is None:
            choices = values[name] + np.arange(_INTEGER_WINDOW) - rng.integers(_INTEGER_WINDOW)
        densities = [target(as_arrays(values) | {name: some[:, None]}) for some in self._chunks(choices)]
        return values | {name: float(choices[choose(np.concatenate(densities), rng)])}

    def _centered(self, columns: Columns) -> Target:
        selected = [
            (law, columns[law.name][rows], _at(law, columns, rows)) for law, rows in self._observations
        ]

        def target(parameters: Columns) -> Array:
            total = self._log_prior(parameters)
            for law, x, inputs in selected:
                total = total + law.logpdf(x, {**inputs, **parameters}, lenient=True).sum(axis=-1)
            return total

        return target

    def _log_prior(self, parameters: Columns) -> Array:
        total = np.zeros((1, 1))
        for prior in self._blueprint.priors:
            total = total + prior.logpdf(parameters[prior.name], parameters, lenient=True)
        return total[:, 0]

    def _on_points(self, target: Target, values: dict[str, float]) -> slicing.LogDensity:
        """The target on the smooth parameters, with positive ones on the log scale."""
        others = as_arrays(values)

        def log_density(points: Array) -> Array:
            densities = []
            with np.errstate(all="ignore"):
                for some in self._chunks(points):
                    natural = np.where(self._logarithmic, np.exp(some), some)
                    varied = {prior.name: natural[:, i : i + 1] for i, prior in enumerate(self._smooth)}
                    densities.append(target(others | varied) + some[:, self._logarithmic].sum(axis=1))
            result = np.concatenate(densities)
            return np.where(result < np.inf, result, -np.inf)

        return log_density

    def _chunks(self, points: Array) -> list[Array]:
        return list(batches(points, _CELLS_AT_ONCE // self._rows))

    def _point(self, values: dict[str, float]) -> Array:
        point = np.array([values[prior.name] for prior in self._smooth])
        point[self._logarithmic] = np.log(np.maximum(point[self._logarithmic], 1e-300))
        return point

    def _values(self, point: Array, values: dict[str, float]) -> dict[str, float]:
        natural = point.copy()
        natural[self._logarithmic] = np.exp(point[self._logarithmic])
        return values | {prior.name: float(value) for prior, value in zip(self._smooth, natural, strict=True)}


def as_arrays(values: Mapping[str, float]) -> dict[str, Array]:
    return {name: np.asarray(value) for name, value in values.items()}


def _at(law: Law, columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: columns[name][..., rows] for name in law.variables if name in columns}


def _is_positive(prior: Law) -> bool:
    return all(
        branch.scale is None and branch.shift is None and (support.low, support.high) == (0, np.inf)
        for branch in prior.branches
        for support in [branch.distribution.support]
    )


def _quantile_of(law: Law, x: Array, columns: Columns) -> Array | None:
    branch = law.branches[0]
    with np.errstate(all="ignore"):
        values = Values(columns)
        arguments = [values[formula] for formula in branch.arguments]
        if branch.distribution.quantile(np.asarray(0.5), *arguments) is None:
            return None
        return branch.distribution.cdf(branch.to_draw(x, *branch.affine(values)), *arguments)


def _at_quantile(law: Law, quantiles: Array, columns: Columns) -> Array:
    """Arguments out of range give some value or NaN here, and then zero density."""
    branch = law.branches[0]
    with np.errstate(all="ignore"):
        values = Values(columns)
        draws = branch.distribution.quantile(quantiles, *(values[formula] for formula in branch.arguments))
        return branch.to_variable(np.asarray(draws), *branch.affine(values))
