"""The linear regression GPM: it builds the design matrix, and fits numbers, magnitudes and counts."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpms.regression.censored import CensoredPosterior
from gpms.regression.posterior import Coefficients, RegressionPosterior, whitening_matrix
from gpms.regression.rounding import RoundedNormal
from ppl.plugin import GPM, Array, Columns, Draw, Error, State, StatType, Variable

_MAX_MAGNITUDE = 1e150  # its square is finite
# Counts need a Markov chain, whose steps are cheap. The length is a judgment; no tuning is recorded.
_CENSORED_ITERATIONS = 100


class LinearRegression(GPM):
    """Bayesian linear regression of one number on numerical and nominal inputs."""

    name = "linear_regression"

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        super().__init__(outputs, inputs, data)
        if len(outputs) != 1:
            raise Error(f"{self.name} models one variable, not {len(outputs)}. Give each its own clause.")
        (self.output,) = outputs
        if self.output.stattype.has_labels:
            raise Error(
                f"{self.name} cannot model {self.output.name!r}, which is nominal or ordinal. "
                "Declare it NUMERICAL if its values are numbers, or give it to another model."
            )
        seen = ~np.isnan(data[self.output.name])
        if not seen.any():
            raise Error(f"{self.name} needs values of {self.output.name!r} to learn from, and it has none.")
        self._logged = self.output.stattype is StatType.MAGNITUDE
        self._counts = self.output.stattype is StatType.COUNTS
        self._y = np.log(data[self.output.name][seen]) if self._logged else data[self.output.name][seen]
        self._given = {variable.name: data[variable.name][seen] for variable in inputs}
        self._numerical = [v for v in inputs if not v.stattype.has_labels]
        self._nominal = [v for v in inputs if v.stattype.has_labels]

        numbers = self._numbers(self._given, len(self._y))
        self._whitening = whitening_matrix(numbers)
        indicators = [self._given[v.name][:, None] == np.arange(len(v.labels)) for v in self._nominal]
        self._design = np.hstack([numbers @ self._whitening, *indicators])
        self._posterior = RegressionPosterior(self._design)

    def initialize(self, rng: np.random.Generator) -> State:
        if self._counts and np.ptp(self._y):
            return self.advance(self._state(self._censored.mode()), rng)
        y = self._y + rng.uniform(-0.5, 0.5, len(self._y)) if self._counts else self._y
        return self._state(self._posterior.sample(y, rng))

    def advance(self, state: State, rng: np.random.Generator) -> State:
        if not self._counts:
            return self.initialize(rng)
        # A Gibbs step: first the real numbers that were rounded to the counts, then the regression on them.
        mean = self._mean(state, self._given, len(self._y))
        reals = mean + state["noise"] * RoundedNormal(self._y, mean, state["noise"]).sample(rng)
        drawn = self._posterior.sample(reals, rng)
        return self._state(self._censored.move(drawn, rng) if np.ptp(self._y) else drawn)

    @cached_property
    def _censored(self) -> CensoredPosterior:
        return CensoredPosterior(self._design, self._y)

    def iterations(self) -> int:
        return _CENSORED_ITERATIONS if self._counts else 1

    def coefficients(self, state: State) -> dict[str, float]:
        """Measure each label against its variable's first, as other regression tables do."""
        result = {"(intercept)": state["intercept"]}
        for variable, slope in zip(self._numerical, state["slopes"], strict=True):
            logged = self._logged and variable.stattype is StatType.MAGNITUDE
            result[f"log({variable.name})" if logged else variable.name] = slope
        for variable, effects in zip(self._nominal, state["effects"], strict=True):
            result["(intercept)"] += effects[0]
            for label, effect in zip(variable.labels[1:], effects[1:], strict=True):
                result[f"{variable.name} = {label}"] = effect - effects[0]
        return result | {"(noise of the log)" if self._logged else "(noise)": state["noise"]}

    def draw(self, state: State) -> Draw:
        return _RegressionDraw(self, state)

    def _state(self, drawn: Coefficients) -> State:
        """Convert to the data's units, in which a state keeps its meaning when filled-in inputs change."""
        intercept, coefficients, noise = drawn
        sizes = [self._whitening.shape[1], *(len(v.labels) for v in self._nominal)]
        whitened, *effects = np.split(coefficients, np.cumsum(sizes)[:-1])
        slopes = self._whitening @ whitened
        return {"intercept": intercept, "slopes": slopes, "effects": effects, "noise": noise}

    def _numbers(self, given: Columns, n: int) -> Array:
        """Return the numerical inputs, (rows, inputs). Magnitudes are logged if the output is one too."""
        numbers = np.empty((n, len(self._numerical)))
        for column, variable in enumerate(self._numerical):
            x = given[variable.name]
            logged = self._logged and variable.stattype is StatType.MAGNITUDE
            numbers[:, column] = np.log(np.maximum(x, 1 / _MAX_MAGNITUDE)) if logged else x
        return np.clip(numbers, -_MAX_MAGNITUDE, _MAX_MAGNITUDE)

    def _mean(self, state: State, given: Columns, n: int) -> Array:
        mean = state["intercept"] + self._numbers(given, n) @ state["slopes"]
        for variable, effects in zip(self._nominal, state["effects"], strict=True):
            mean += effects[given[variable.name].astype(np.intp)]
        return mean


class _RegressionDraw(Draw):
    """The output's distribution given the inputs, for one draw of the coefficients and the noise."""

    accepts_empty = True

    def __init__(self, gpm: LinearRegression, state: State) -> None:
        self._gpm, self._state = gpm, state

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        gpm = self._gpm
        y = gpm._mean(self._state, given, n) + self._state["noise"] * rng.standard_normal(n)
        if gpm._logged:
            y = np.exp(np.clip(y, -math.log(_MAX_MAGNITUDE), math.log(_MAX_MAGNITUDE)))
        elif gpm._counts:
            y = np.maximum(np.floor(y + 0.5), 0)
        return dict.fromkeys(targets, y)

    def logpdf(self, values: Columns, given: Columns) -> Array:
        gpm, noise = self._gpm, self._state["noise"]
        y = values[gpm.output.name]
        mean = gpm._mean(self._state, given, len(y))
        with np.errstate(all="ignore"):
            if gpm._counts:
                possible = (y >= 0) & (y == np.floor(y))
                log_density = np.where(possible, RoundedNormal(y, mean, noise).log_mass(), -np.inf)
            else:
                linear = np.log(y) if gpm._logged else y
                log_density = -0.5 * ((linear - mean) / noise) ** 2 - math.log(noise * math.sqrt(2 * math.pi))
                if gpm._logged:
                    log_density -= linear
        # What is NaN by now lies outside the support, or so far out that it overflowed.
        return np.where(np.isnan(y), 0.0, np.fmax(log_density, -np.inf))
