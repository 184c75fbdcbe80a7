"""MCMC for the PARAMETERs of a generator, given the data with its empty inputs filled in."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, State
from ppl.inference.mcmc import slice_sampler
from ppl.inference.mcmc.reparameterize import Coordinates, Target, as_arrays, at_quantile, quantile_of
from ppl.inference.model.conditional import Conditional
from ppl.inference.model.spec import GpmPart, ModelSpec
from ppl.inference.query.integrals import batches
from ppl.inference.query.logspace import sample_categorical

_CELLS_AT_ONCE = 1 << 16
# The values below are judgments about effort, with no tuning recorded. This one limits candidates × rows in
# the search for a start.
_CELLS_FOR_STARTS = 1 << 24
_MIN_CANDIDATES, _MAX_CANDIDATES = 16, 256
_MIN_WARM_UP_ROUNDS, _MAX_WARM_UP_ROUNDS = 4, 60
# The axes are refitted at moves 1, 2, 4, ... up to this one. After it the kernel is fixed, so the chain is
# Markov.
_LAST_ADAPTED_MOVE = 16
# How many neighboring values a Gibbs move weighs, for an integer parameter with no finite domain.
_INTEGER_WINDOW = 64
_MAX_SWITCH_VALUES = 8


class Observations(NamedTuple):
    """A conditional, and the rows in which its variable says something about the parameters."""

    conditional: Conditional
    rows: Array


class Parameters:
    """The sampler of a generator's PARAMETERs: slice moves if continuous, and Gibbs moves if discrete.

    Its state holds the `values`, the slice sampler's `axes` and the count of `moves`. `informed` marks the
    cells that are observed or have an observed descendant in their row. `smooth` maps the continuous
    parameters to a vector, and `switches` holds the values of each discrete one that has only a few.
    """

    def __init__(self, spec: ModelSpec, data: Columns, informed: Mapping[str, Array]) -> None:
        self._spec = spec
        observations = (
            Observations(conditional, np.flatnonzero(informed[conditional.name]))
            for conditional in spec.conditionals
        )
        self._observations = [part for part in observations if len(part.rows)]
        self._rows = max((len(part.rows) for part in self._observations), default=1)
        self._batch = int(np.clip(4096 // self._rows, 1, 8))
        self.smooth = self._coordinates(without=())
        self.switches = {
            prior.name: domain
            for prior in spec.priors
            if 1 < len(domain := spec.finite_domains.get(prior.name, np.empty(0))) <= _MAX_SWITCH_VALUES
        }
        self._nested = [prior for prior in spec.priors if prior.variables and prior.smooth]
        feeding = {name for part in spec.parts if isinstance(part, GpmPart) for name in part.inputs}
        self._latent = {
            conditional.name: hidden
            for conditional, rows in self._observations
            if conditional.name not in feeding and (hidden := np.isnan(data[conditional.name][rows])).any()
        }
        names = {prior.name for prior in spec.priors}
        self.have_data = any(conditional.variables & names for conditional, _ in self._observations)

    def from_prior(self, rng: np.random.Generator) -> State:
        """Return a state whose values are drawn from the priors."""
        values = {name: float(draws[0]) for name, draws in self._prior_draws(1, rng).items()}
        return {"values": values, "axes": {}, "moves": 0}

    def log_joint(self, state: State, columns: Columns) -> float:
        """Return the log prior of the values plus the log likelihood of the conditionals on `columns`."""
        return float(self._centered(columns)(as_arrays(state["values"]))[0])

    def log_density(self, values: Mapping[str, float], columns: Columns) -> slice_sampler.LogDensity:
        """Return the log joint as a density of the `smooth` coordinates, with the rest held at `values`."""
        return self.smooth.log_density(self._centered(columns), values)

    def best_start(self, state: State, columns: Columns, rng: np.random.Generator) -> State:
        """Return the state at the most probable of its current values and many draws from the priors.

        The switches stay as they are. If all chains took the best setting, they would agree whether or not
        they could leave it.
        """
        if not self.have_data:
            return state
        found = self.ranked_starts({name: state["values"][name] for name in self.switches}, columns, rng)
        better = found and not self.log_joint(state, columns) >= self.log_joint({"values": found[0]}, columns)
        return state | {"values": found[0]} if better else state

    def ranked_starts(
        self, setting: Mapping[str, float], columns: Columns, rng: np.random.Generator
    ) -> list[dict[str, float]]:
        """Return possible draws from the priors with the switches at `setting`, the most probable first.

        Half of the draws are shrunk towards 0, because a vague prior on the slope of a large input puts
        nearly all its draws where exp overflows.
        """
        count = int(np.clip(_CELLS_FOR_STARTS // self._rows, _MIN_CANDIDATES, _MAX_CANDIDATES))
        draws = self._prior_draws(count, rng, lenient=True, held=setting)
        shrinkage = 10 ** -np.maximum(rng.uniform(-7, 7, count), 0)
        for name, is_positive in zip(self.smooth.names, self.smooth.logarithmic, strict=True):
            draws[name] = draws[name] if is_positive else draws[name] * shrinkage
        target, chunks = self._centered(columns), self._chunks(np.arange(count))
        with np.errstate(all="ignore"):
            scores = np.concatenate(
                [target({name: draws[name][some, None] for name in draws}) for some in chunks]
            )
        ranked = [at for at in np.argsort(-scores, kind="stable") if np.isfinite(scores[at])]
        return [{name: float(values[at]) for name, values in draws.items()} for at in ranked]

    def warm_up(self, state: State, columns: Columns, rng: np.random.Generator) -> State:
        """Return the state moved into the bulk of the posterior, by Newton steps and slice moves."""
        if not self.smooth.names or not self.have_data:
            return state
        log_density = self.log_density(state["values"], columns)
        point, axes = self.smooth.point(state["values"]), np.eye(len(self.smooth.names))
        for round_ in range(_MAX_WARM_UP_ROUNDS):
            axes = slice_sampler.fit_axes(log_density, point, axes)
            climbed = slice_sampler.climb(log_density, point, axes)
            settled = climbed is point
            point = slice_sampler.sweep(log_density, climbed, axes, rng, self._batch)
            if settled and round_ >= _MIN_WARM_UP_ROUNDS:
                break
        return {
            "values": state["values"] | self.smooth.values(point),
            "axes": {"centered": axes},
            "moves": 0,
        }

    def advance(self, state: State, columns: Columns, rng: np.random.Generator) -> tuple[State, Columns]:
        """Make one MCMC move. Return the new state, and the columns with any latent values that moved."""
        if not self.have_data:
            return self.from_prior(rng), columns
        state = {**state, "axes": dict(state["axes"]), "moves": state["moves"] + 1}
        target = self._centered(columns)
        for prior in self._spec.priors:
            if not prior.smooth:
                state["values"] = self._move_discrete(prior.name, target, state["values"], rng)
        if self.smooth.names:
            self._move_smooth("centered", self.smooth, target, state, rng)
            columns = self._interweave(state, columns, rng)
        return state, columns

    def _interweave(self, state: State, columns: Columns, rng: np.random.Generator) -> Columns:
        """Move again, holding still the quantiles of latent values and nested parameters (Yu and Meng 2011).

        Given those values themselves, their parameters barely move when the data say little about each one.
        """
        values = as_arrays(state["values"])
        found = {prior.name: quantile_of(prior, values[prior.name], values) for prior in self._nested}
        for conditional, rows in self._observations:
            if conditional.name in self._latent:
                hidden = rows[self._latent[conditional.name]]
                found[conditional.name] = quantile_of(
                    conditional, columns[conditional.name][hidden], _at(conditional, columns, hidden) | values
                )
        held = {name: quantiles for name, quantiles in found.items() if quantiles is not None}
        free = self._coordinates(without=held)
        if not held or not free.names:
            return columns

        def at_held_quantiles(given: Columns) -> tuple[dict[str, Array], dict[str, Array]]:
            parameters, moved = dict(given), dict(columns)
            for prior in self._nested:
                if prior.name in held:
                    parameters[prior.name] = at_quantile(prior, held[prior.name], parameters)
            for conditional, rows in self._observations:
                if conditional.name in held:
                    hidden = rows[self._latent[conditional.name]]
                    column = np.tile(columns[conditional.name], (given[free.names[0]].size, 1))
                    column[:, hidden] = at_quantile(
                        conditional, held[conditional.name], _at(conditional, moved, hidden) | parameters
                    )
                    moved[conditional.name] = column
            return parameters, moved

        def target(given: Columns) -> Array:
            parameters, moved = at_held_quantiles(given)
            total = self._log_prior(parameters, held)
            for conditional, rows in self._observations:
                density = conditional.logpdf(
                    moved[conditional.name][..., rows], _at(conditional, moved, rows) | parameters, True
                )
                if conditional.name in held:
                    density = np.where(self._latent[conditional.name] & (density > -np.inf), 0.0, density)
                total = total + density.sum(axis=-1)
            return total

        self._move_smooth("noncentered", free, target, state, rng)
        parameters, moved = at_held_quantiles(as_arrays(state["values"]))
        state["values"] = {name: value.item() for name, value in parameters.items()}
        return {**columns, **{name: moved[name][0] for name in held if name in moved}}

    def _move_smooth(
        self, kind: str, coordinates: Coordinates, target: Target, state: State, rng: np.random.Generator
    ) -> None:
        log_density, point = (
            coordinates.log_density(target, state["values"]),
            coordinates.point(state["values"]),
        )
        axes, moves = state["axes"].get(kind), state["moves"]
        if axes is None or len(axes) != len(point):
            axes = slice_sampler.fit_axes(log_density, point, np.eye(len(point)))
        elif moves <= _LAST_ADAPTED_MOVE and moves & (moves - 1) == 0:
            axes = slice_sampler.fit_axes(log_density, point, axes)
        state["axes"][kind] = axes
        if self._nested and moves % 2:  # no one set of axes suits both the neck and the mouth of a funnel
            axes = np.diag(np.linalg.norm(axes, axis=0))
        point = slice_sampler.sweep(log_density, point, axes, rng, self._batch)
        state["values"] = state["values"] | coordinates.values(point)

    def _move_discrete(
        self, name: str, target: Target, values: dict[str, float], rng: np.random.Generator
    ) -> dict[str, float]:
        """Make a Gibbs move over all values, or over a random window of integers around the current one."""
        choices = self._spec.finite_domains.get(name)
        if choices is None:
            choices = values[name] + np.arange(_INTEGER_WINDOW) - rng.integers(_INTEGER_WINDOW)
        densities = [target(as_arrays(values) | {name: some[:, None]}) for some in self._chunks(choices)]
        return values | {name: float(choices[sample_categorical(np.concatenate(densities), rng)])}

    def _centered(self, columns: Columns) -> Target:
        selected = [
            (conditional, columns[conditional.name][rows], _at(conditional, columns, rows))
            for conditional, rows in self._observations
        ]

        def target(parameters: Columns) -> Array:
            total = self._log_prior(parameters)
            for conditional, x, inputs in selected:
                total = total + conditional.logpdf(x, {**inputs, **parameters}, lenient=True).sum(axis=-1)
            return total

        return target

    def _log_prior(self, parameters: Columns, held: Collection[str] = ()) -> Array:
        """Sum the log priors. A parameter in `held` counts as its quantile, whose prior is uniform."""
        total = np.zeros((1, 1))
        for prior in self._spec.priors:
            density = prior.logpdf(parameters[prior.name], parameters, lenient=True)
            total = total + (np.where(density > -np.inf, 0.0, density) if prior.name in held else density)
        return total[:, 0]

    def _prior_draws(
        self, count: int, rng: np.random.Generator, lenient: bool = False, held: Mapping[str, float] = {}
    ) -> dict[str, Array]:
        draws: dict[str, Array] = {}
        for prior in self._spec.priors:
            drawn = prior.simulate(draws, count, rng, lenient)
            draws[prior.name] = np.full(count, held[prior.name]) if prior.name in held else drawn
        return draws

    def _coordinates(self, without: Collection[str]) -> Coordinates:
        priors = [prior for prior in self._spec.priors if prior.smooth and prior.name not in without]
        return Coordinates(priors, _CELLS_AT_ONCE // self._rows)

    def _chunks(self, points: Array) -> list[Array]:
        return list(batches(points, _CELLS_AT_ONCE // self._rows))


def _at(conditional: Conditional, columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: columns[name][..., rows] for name in conditional.variables if name in columns}
