"""Bayesian linear regression, sampled exactly.

    y = intercept + Z β + σ ε,    β ~ N(0, g σ² I),    √g ~ half-Cauchy,    p(intercept, σ) ∝ 1 / σ

Z holds the numerical inputs, whitened so that units do not matter, and an indicator for each label of
a nominal input. Given g the model is conjugate, and g is summed over a grid. A fixed g would not do:
a small one blurs a precise law, and a large one understates the noise when inputs are many.
"""

import math
from collections.abc import Sequence

import numpy as np

from ppl.plugin import GPM, Array, Columns, Draw, Error, State, StatType, Variable

_G = np.logspace(-6, 20, 261)
_LOG_PRIOR_OF_G = 0.5 * np.log(_G) - np.log1p(_G)  # as a density of log g
_LEAST_NOISE = 1e-9  # of the output's spread; an exact law still needs a finite density
_COLLINEAR = 1e-12  # eigenvalues below this share of the greatest are rounding error
_LARGEST = 1e150  # its square is finite
_CENSORED_ITERATIONS = 100


class LinearRegression(GPM):
    """Bayesian linear regression of one number on numerical and nominal inputs."""

    name = "linear_regression"

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        super().__init__(outputs, inputs, data)
        if len(outputs) != 1:
            raise Error(f"{self.name} models one variable, not {len(outputs)}. Give each its own clause.")
        (self.output,) = outputs
        if self.output.stattype is StatType.NOMINAL:
            raise Error(
                f"{self.name} cannot model {self.output.name!r}, which is nominal. "
                "Declare it NUMERICAL if its values are numbers, or give it to another model."
            )
        seen = ~np.isnan(data[self.output.name])
        if not seen.any():
            raise Error(f"{self.name} needs values of {self.output.name!r} to learn from, and it has none.")
        self._logged = self.output.stattype is StatType.MAGNITUDE
        self._counts = self.output.stattype is StatType.COUNTS
        self._y = np.log(data[self.output.name][seen]) if self._logged else data[self.output.name][seen]
        self._given = {variable.name: data[variable.name][seen] for variable in inputs}
        self._numerical = [v for v in inputs if v.stattype is not StatType.NOMINAL]
        self._nominal = [v for v in inputs if v.stattype is StatType.NOMINAL]

        numbers = self._numbers(self._given, len(self._y))
        self._whitening = _whitening(numbers)
        indicators = [self._given[v.name][:, None] == np.arange(len(v.labels)) for v in self._nominal]
        self._posterior = _Posterior(np.hstack([numbers @ self._whitening, *indicators]))

    def initialize(self, rng: np.random.Generator) -> State:
        return self._sample(self._y + rng.uniform(-0.5, 0.5, len(self._y)) if self._counts else self._y, rng)

    def advance(self, state: State, rng: np.random.Generator) -> State:
        if not self._counts:
            return self.initialize(rng)
        # A Gibbs step: first the real numbers that were rounded to the counts, then the regression on them.
        mean = self._mean(state, self._given, len(self._y))
        return self._sample(mean + state["noise"] * _Rounding(self._y, mean, state["noise"]).sample(rng), rng)

    def iterations(self) -> int:
        return _CENSORED_ITERATIONS if self._counts else 1

    def draw(self, state: State) -> Draw:
        return _Line(self, state)

    def _sample(self, y: Array, rng: np.random.Generator) -> State:
        """Draw a state. It is in the data's units, so it keeps its meaning when filled-in inputs change."""
        intercept, coefficients, noise = self._posterior.sample(y, rng)
        sizes = [self._whitening.shape[1], *(len(v.labels) for v in self._nominal)]
        whitened, *effects = np.split(coefficients, np.cumsum(sizes)[:-1])
        slopes = self._whitening @ whitened
        return {"intercept": intercept, "slopes": slopes, "effects": effects, "noise": noise}

    def _numbers(self, given: Columns, n: int) -> Array:
        """The numerical inputs, (rows, inputs). Between magnitudes the line is a power law."""
        numbers = np.empty((n, len(self._numerical)))
        for column, variable in enumerate(self._numerical):
            x = given[variable.name]
            logged = self._logged and variable.stattype is StatType.MAGNITUDE
            numbers[:, column] = np.log(np.maximum(x, 1 / _LARGEST)) if logged else x
        return np.clip(numbers, -_LARGEST, _LARGEST)

    def _mean(self, state: State, given: Columns, n: int) -> Array:
        mean = state["intercept"] + self._numbers(given, n) @ state["slopes"]
        for variable, effects in zip(self._nominal, state["effects"], strict=True):
            mean += effects[given[variable.name].astype(np.intp)]
        return mean


class _Line(Draw):
    accepts_empty = True

    def __init__(self, model: LinearRegression, state: State) -> None:
        self._model, self._state = model, state

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        model = self._model
        y = model._mean(self._state, given, n) + self._state["noise"] * rng.standard_normal(n)
        if model._logged:
            y = np.exp(np.clip(y, -math.log(_LARGEST), math.log(_LARGEST)))
        elif model._counts:
            y = np.maximum(np.floor(y + 0.5), 0)
        return dict.fromkeys(targets, y)

    def logpdf(self, values: Columns, given: Columns) -> Array:
        model, noise = self._model, self._state["noise"]
        y = values[model.output.name]
        mean = model._mean(self._state, given, len(y))
        with np.errstate(all="ignore"):
            if model._counts:
                possible = (y >= 0) & (y == np.floor(y))
                log_density = np.where(possible, _Rounding(y, mean, noise).log_mass(), -np.inf)
            else:
                linear = np.log(y) if model._logged else y
                log_density = -0.5 * ((linear - mean) / noise) ** 2 - math.log(noise * math.sqrt(2 * math.pi))
                if model._logged:
                    log_density -= linear
        # What is NaN by now lies outside the support, or so far out that it overflowed.
        return np.where(np.isnan(y), 0.0, np.fmax(log_density, -np.inf))


def _whitening(numbers: Array) -> Array:
    """W such that the columns of `numbers @ W` are uncorrelated, with variance 1. Redundant ones drop out."""
    shifted = numbers - numbers[0]  # a constant column is then exactly 0
    spread = shifted.std(axis=0)
    spread[spread == 0] = np.inf
    standard = (shifted - shifted.mean(axis=0)) / spread
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    kept = variances > _COLLINEAR * variances.max(initial=0)
    return axes[:, kept] / np.sqrt(variances[kept]) / spread[:, None]


class _Posterior:
    """The posterior for one design matrix Z. Along the eigenvectors of Z'Z, coefficients are independent."""

    def __init__(self, design: Array) -> None:
        self._center = design.mean(axis=0)
        self._design = design - self._center
        eigenvalues, self._axes = np.linalg.eigh(self._design.T @ self._design)
        self._informed = eigenvalues > _COLLINEAR * eigenvalues.max(initial=1)
        self._eigenvalues = np.where(self._informed, eigenvalues, 0)
        self._prior_share = 1 / (1 + _G[:, None] * self._eigenvalues)  # (grid, axes)

    def sample(self, y: Array, rng: np.random.Generator) -> tuple[float, Array, float]:
        """Draw the intercept, β and σ."""
        n, level = len(y), y.mean()
        unit = np.abs(y - level).max() or abs(level) or 1.0
        y = (y - level) / unit
        least_squares = np.zeros(len(self._eigenvalues))
        np.divide(y @ self._design @ self._axes, self._eigenvalues, out=least_squares, where=self._informed)
        residuals = y - self._design @ (self._axes @ least_squares)

        # For each g, σ² is squares / χ², and p(y | g) ∝ Π prior_share^½ · squares^(-freedom / 2).
        freedom = max(n - 1, 1)
        squares = residuals @ residuals + self._prior_share @ (self._eigenvalues * least_squares**2)
        squares += n * _LEAST_NOISE**2
        log_evidence = 0.5 * (np.log(self._prior_share).sum(axis=1) - freedom * np.log(squares))
        chosen = np.argmax(_LOG_PRIOR_OF_G + log_evidence + rng.gumbel(size=len(_G)))

        noise = math.sqrt(squares[chosen] / rng.chisquare(freedom))
        share = self._prior_share[chosen]
        along_axes = rng.normal((1 - share) * least_squares, noise * np.sqrt(_G[chosen] * share))
        coefficients = unit * (self._axes @ along_axes)
        intercept = rng.normal(level, unit * noise / math.sqrt(n)) - self._center @ coefficients
        return float(intercept), coefficients, float(unit * noise)


class _Rounding:
    """The standard normal errors that round to given counts. All below a half rounds to 0."""

    def __init__(self, counts: Array, mean: Array, noise: float) -> None:
        from scipy.special import log_ndtr

        low = np.where(counts > 0, (counts - 0.5 - mean) / noise, -np.inf)
        high = (counts + 0.5 - mean) / noise
        # The normal's cdf is precise only in the left tail, so intervals on the right are mirrored.
        self._sign = np.where(low > 0, -1, 1)
        self._log_upper = log_ndtr(np.where(low > 0, -low, high))
        self._share_inside = -np.expm1(log_ndtr(np.where(low > 0, -high, low)) - self._log_upper)

    def log_mass(self) -> Array:
        return self._log_upper + np.log(self._share_inside)

    def sample(self, rng: np.random.Generator) -> Array:
        from scipy.special import ndtri_exp

        skipped = rng.random(len(self._sign)) * self._share_inside
        return self._sign * ndtri_exp(self._log_upper + np.log1p(-skipped))
