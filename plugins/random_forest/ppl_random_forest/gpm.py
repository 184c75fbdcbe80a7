"""The random forest GPM, whose state is a fit to the rows under Bayesian bootstrap weights.

A label's probabilities come from one forest. A number is mean(x) + spread(x) · error, with a forest for the
mean, a second for the size of its out-of-bag errors, and a mixture for their shape.
"""

import zlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from ppl.plugin import GPM, Array, Columns, Draw, Error, State, StatType, Variable
from ppl_random_forest.residuals import ResidualMixture

_MAX_STANDARDIZED = 1e30  # trees work in float32
_MAX_ABS_LOG = 700  # the exponential of a number within it is positive and finite
# The two floors are judgments, with no tuning recorded. This one, a share of the output's spread, gives an
# exact relation a finite density.
_MIN_ERROR = 1e-6
_MIN_SPREAD = 0.05  # a share of the mean error, so that a leaf of exact predictions makes no spike
# The iterations 16, 64, 256, ... A composite advances every part on each iteration, and refitting each time
# would make ANALYZE many times slower.
_REFIT_AGES = frozenset(4**k for k in range(2, 10))


class RandomForest(GPM):
    """A random forest for one label or number, given numerical and nominal inputs."""

    name = "random_forest"

    def __init__(
        self,
        outputs: Sequence[Variable],
        inputs: Sequence[Variable],
        data: Columns,
        *,
        trees: int = 30,
        min_leaf: int = 3,
    ) -> None:
        super().__init__(outputs, inputs, data)
        if len(outputs) != 1:
            raise Error(f"{self.name} models one variable, not {len(outputs)}. Give each its own clause.")
        if not inputs:
            raise Error(f"{self.name} needs inputs. List them after GIVEN.")
        for option, value, least in (("trees", trees, 10), ("min_leaf", min_leaf, 1)):
            if value < least:
                raise Error(f"{self.name} needs {option} = {least} or more, but got {value}.")
        (self._output,) = outputs
        seen = ~np.isnan(data[self._output.name])
        if seen.sum() < 2:
            raise Error(f"{self.name} needs at least two values of {self._output.name!r} to learn from.")
        self._y = data[self._output.name][seen]
        self._given = {v.name: data[v.name][seen] for v in inputs}
        self._trees, self._min_leaf = trees, min_leaf
        self._checksum = zlib.crc32(b"".join(column.tobytes() for column in self._given.values()))

    def initialize(self, rng: np.random.Generator) -> State:
        return {**self._fit(rng), "age": 0, "inputs": self._checksum}

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """Keep the fit, which is slow and already a draw. Refit at `_REFIT_AGES` if the inputs changed."""
        age = state["age"] + 1
        stale = age in _REFIT_AGES and state["inputs"] != self._checksum
        return {**(self.initialize(rng) if stale else state), "age": age}

    def draw(self, state: State) -> Draw:
        kind = _NominalDraw if self._output.stattype is StatType.NOMINAL else _NumericalDraw
        return kind(self._output, self.inputs, state)

    def _fit(self, rng: np.random.Generator) -> State:
        from ppl_random_forest.forest import grow  # not at start-up: scikit-learn is slow to import

        scales = np.array([_center_and_width(self._given[v.name]) for v in self.inputs])
        x, n = _features(self.inputs, scales, self._given), len(self._y)
        weights = n * rng.dirichlet(np.ones(n))
        widths = [len(v.labels) if v.stattype is StatType.NOMINAL else 1 for v in self.inputs]
        feature_inputs = np.repeat(np.arange(len(widths)), widths)
        fit = partial(
            grow, x, feature_inputs, weights=weights, trees=self._trees, min_leaf=self._min_leaf, rng=rng
        )
        if self._output.stattype is StatType.NOMINAL:
            labels = self._y[:, None] == np.arange(len(self._output.labels))
            forest, _ = fit(labels.astype(float), loss=lambda shares: -np.log(_smooth(shares, n)[labels]))
            return {"scales": scales, "forest": forest, "rows": n}

        y = np.log(self._y) if self._output.stattype is StatType.MAGNITUDE else self._y
        center, width = _center_and_width(y)
        y = (y - center) / width
        forest, means = fit(y[:, None], loss=lambda means: (y - means[:, 0]) ** 2)
        errors = y - means[:, 0]
        typical = max(float(np.abs(errors).mean()), _MIN_ERROR)
        sizes = np.maximum(np.abs(errors / typical), _MIN_SPREAD)[:, None]
        # This loss, a Laplace likelihood, is least where the prediction is the mean size.
        spread, spreads = fit(sizes, loss=lambda spreads: (np.log(spreads) + sizes / spreads)[:, 0])
        return {
            "scales": scales,
            "forest": forest | {"values": center + width * forest["values"]},
            "spread": spread | {"values": width * typical * spread["values"]},
            "residuals": ResidualMixture.fit(errors / (typical * spreads[:, 0]), weights)._asdict(),
        }


class _ForestDraw(Draw):
    def __init__(self, output: Variable, inputs: Sequence[Variable], state: State) -> None:
        self._output, self._inputs, self._state = output, inputs, state

    def _predict(self, forest: str, given: Columns) -> Array:
        from ppl_random_forest.forest import predict

        return predict(self._state[forest], _features(self._inputs, self._state["scales"], given))


class _NominalDraw(_ForestDraw):
    """The distribution of a label: the forest's shares of the labels, smoothed."""

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        cumulative = self._probabilities(given).cumsum(axis=1)[:, :-1]
        return {self._output.name: (rng.random((n, 1)) >= cumulative).sum(axis=1).astype(float)}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        labels = values[self._output.name].astype(np.intp)
        return np.log(self._probabilities(given)[np.arange(len(labels)), labels])

    def _probabilities(self, given: Columns) -> Array:
        return _smooth(self._predict("forest", given), self._state["rows"])


class _NumericalDraw(_ForestDraw):
    """The distribution of a number. A magnitude is modeled by its log; a count is rounded and cut at 0."""

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        mean, spread, residuals = self._distribution(given)
        y = mean + spread * residuals.sample(n, rng)
        if self._output.stattype is StatType.MAGNITUDE:
            y = np.exp(np.clip(y, -_MAX_ABS_LOG, _MAX_ABS_LOG))
        elif self._output.stattype is StatType.COUNTS:
            y = np.maximum(np.floor(y + 0.5), 0)
        return {self._output.name: y}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        mean, spread, residuals = self._distribution(given)
        y = values[self._output.name]
        with np.errstate(all="ignore"):
            if self._output.stattype is StatType.COUNTS:
                low, high = np.where(y > 0, y - 0.5, -np.inf), y + 0.5
                log_mass = residuals.log_mass((low - mean) / spread, (high - mean) / spread)
                log_density = np.where((y >= 0) & (y == np.floor(y)), log_mass, -np.inf)
            elif self._output.stattype is StatType.MAGNITUDE:
                log_density = residuals.logpdf((np.log(y) - mean) / spread) - np.log(spread) - np.log(y)
            else:
                log_density = residuals.logpdf((y - mean) / spread) - np.log(spread)
        # What is NaN lies outside the support, or so far out that it overflowed.
        return np.fmax(log_density, -np.inf)

    def _distribution(self, given: Columns) -> tuple[Array, Array, ResidualMixture]:
        mean, spread = (self._predict(forest, given)[:, 0] for forest in ("forest", "spread"))
        return mean, spread, ResidualMixture(**self._state["residuals"])


def _smooth(shares: Array, rows: int) -> Array:
    """Add one row's worth, spread over the labels, so that none is impossible."""
    return (rows * shares + 1 / shares.shape[1]) / (rows + 1)


def _center_and_width(x: Array) -> tuple[float, float]:
    low, middle, high = np.quantile(x, [0.1, 0.5, 0.9])
    return middle, high - low or np.ptp(x) or 1.0


def _features(inputs: Sequence[Variable], scales: Array, given: Columns) -> Array:
    """Return the features, (rows, features): numbers scaled to suit float32, and an indicator per label."""
    columns = [
        given[v.name][:, None] == np.arange(len(v.labels))
        if v.stattype is StatType.NOMINAL
        else np.clip(given[v.name] - center, -_MAX_STANDARDIZED * width, _MAX_STANDARDIZED * width) / width
        for v, (center, width) in zip(inputs, scales, strict=True)
    ]
    return np.column_stack(columns).astype(np.float32)
