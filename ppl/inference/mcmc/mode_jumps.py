"""Metropolis-Hastings jumps between the modes of the PARAMETERs' posterior, which slice moves cannot cross.

A discrete parameter with few values is a switch, as k is in `y ~ normal(k * b, 1)`. For each setting of the
switches, the modes of the continuous parameters are found once, and each is given a Student t of about its
own shape. A jump flips a switch or keeps them all, and draws the continuous parameters from those t's. They
depend on the data alone and not on a chain, so the move leaves the posterior invariant (Tierney 1994).
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, State
from ppl.inference.mcmc import slice_sampler
from ppl.inference.mcmc.parameters import Parameters
from ppl.inference.query.logspace import logsumexp, relative_weights

# The values here are judgments about effort, with no tuning recorded. They affect mixing only.
_MAX_SETTINGS = 256  # of the switches; with more, the search for modes would outlast the fit
_SEARCHES, _MIN_SEARCHES = 12, 2  # from different starts: shared among the settings, and at least for each
_NEWTON_STEPS, _MIN_GAIN = 8, 0.01
_SAME_MODE = 2.0  # standard deviations
_DOF = 8
_UNIFORM_SHARE = 0.2  # of the proposals, in case a mode's estimated mass is far too low


class Modes(NamedTuple):
    """A mixture of Student t's over the continuous parameters."""

    centers: Array  # (modes, dimensions)
    axes: Array  # (modes, dimensions, dimensions): rows about one standard deviation long
    weights: Array

    def sample(self, rng: np.random.Generator) -> Array:
        """Draw one point."""
        mode = rng.choice(len(self.weights), p=self.weights)
        steps = rng.standard_normal(self.centers.shape[1]) / math.sqrt(rng.chisquare(_DOF) / _DOF)
        return self.centers[mode] + steps @ self.axes[mode]

    def log_density(self, point: Array) -> float:
        """Return the log density at a point, up to a constant that all such mixtures share."""
        steps = np.linalg.solve(self.axes.swapaxes(1, 2), (point - self.centers)[:, :, None])
        with np.errstate(over="ignore"):
            kernel = -(_DOF + len(point)) / 2 * np.log1p((steps**2).sum(axis=(1, 2)) / _DOF)
        return float(logsumexp(np.log(self.weights) - np.linalg.slogdet(self.axes)[1] + kernel))


class ModeJumps:
    """Finds modes on `columns` as they are needed, and shares them among the chains."""

    def __init__(self, parameters: Parameters, columns: Columns) -> None:
        self._parameters, self._columns = parameters, columns
        self._settings = math.prod(map(len, parameters.switches.values()))
        self._found: dict[tuple[float, ...], Modes | None] = {}
        self._finding = threading.Lock()

    def move(self, state: State, columns: Columns, rng: np.random.Generator) -> State:
        """Try one jump for each switch, and one among the modes of the present setting if it has several."""
        if self._settings > _MAX_SETTINGS:
            return state
        values = state["values"]
        for name, domain in self._parameters.switches.items():
            flipped = {name: float(rng.choice(domain[domain != values[name]]))}
            values = self._jump(values, values | flipped, columns, rng)
        if (modes := self._modes(values)) and len(modes.weights) > 1:
            values = self._jump(values, values, columns, rng)
        return state | {"values": values}

    def _jump(
        self, values: dict[str, float], setting: dict[str, float], columns: Columns, rng: np.random.Generator
    ) -> dict[str, float]:
        here, there, coordinates = self._modes(values), self._modes(setting), self._parameters.smooth
        if here is None or there is None:
            return values
        point, proposal = coordinates.point(values), there.sample(rng)
        present, proposed = (
            float(self._parameters.log_density(own, columns)(at[None])[0]) - modes.log_density(at)
            for own, modes, at in ((values, here, point), (setting, there, proposal))
        )
        accepted = proposed - present > -rng.standard_exponential()
        return setting | coordinates.values(proposal) if accepted else values

    def _modes(self, values: dict[str, float]) -> Modes | None:
        setting = {name: values[name] for name in self._parameters.switches}
        with self._finding:
            if (key := tuple(setting.values())) not in self._found:
                self._found[key] = self._search(setting)
            return self._found[key]

    def _search(self, setting: dict[str, float]) -> Modes | None:
        """Climb from the best draws of the priors. Return None if the data are impossible in this setting."""
        parameters, rng = self._parameters, np.random.default_rng(0)
        starts = parameters.ranked_starts(setting, self._columns, rng)
        found: list[tuple[Array, Array, float]] = []
        for start in starts[: max(_SEARCHES // self._settings, _MIN_SEARCHES)]:
            warm = parameters.warm_up({"values": start}, self._columns, rng)
            log_density = parameters.log_density(start, self._columns)
            point, axes = parameters.smooth.point(warm["values"]), warm["axes"]["centered"]
            for _ in range(_NEWTON_STEPS):
                climbed = slice_sampler.climb(log_density, point, axes, _MIN_GAIN)
                if climbed is point:
                    break
                point, axes = climbed, slice_sampler.fit_axes(log_density, climbed, axes)
            log_mass = log_density(point[None])[0] + np.linalg.slogdet(axes)[1]  # Laplace's approximation
            if np.isfinite(log_mass) and all(
                np.linalg.norm(np.linalg.solve(own.T, point - center)) > _SAME_MODE
                for center, own, _ in found
            ):
                found.append((point, axes, log_mass))
        if not found:
            return None
        centers, axes, log_masses = map(np.array, zip(*found, strict=True))
        shares = relative_weights(log_masses)[0]
        return Modes(
            centers, axes, (1 - _UNIFORM_SHARE) * shares / shares.sum() + _UNIFORM_SHARE / len(found)
        )
