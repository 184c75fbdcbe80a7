"""A fitted GPM under test, and queries of it whose results are validated."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ppl.contract import Array, Columns, Draw, StatType, Variable
from ppl.distribution import Support
from ppl.testing.scenarios import Scenario, read_only

FEW = 40  # rows for an exact comparison
MANY = 4000  # rows for a statistical one
_ITERATIONS = 3
_MOST_OUTPUTS = 6  # bounds the time taken, and the number of chances of a false alarm


class Failure(Exception):
    """The GPM breaks the contract."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failure(otherwise)


def require_close(first: Array, second: Array, otherwise: str) -> None:
    """Require two arrays of log densities to be equal up to rounding."""
    differs = np.flatnonzero(~np.isclose(first, second, rtol=1e-5, atol=1e-5))
    if len(differs):
        raise Failure(f"{otherwise}: {first[differs[0]]:.6g} against {second[differs[0]]:.6g}")


def same(first: Any, second: Any) -> bool:
    """Whether two states, or two batches, hold exactly the same."""
    if isinstance(first, Mapping):
        return set(first) == set(second) and all(same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind == "f")


def pick(columns: Columns, names: Iterable[str]) -> dict[str, Array]:
    return {name: columns[name] for name in names}


def take(columns: Columns, rows: Array | slice) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}


def describe(targets: Iterable[str], given: Iterable[str]) -> str:
    conditions = ", ".join(given)
    return f"p({', '.join(targets)}{' | ' if conditions else ''}{conditions})"


class Subject:
    """A GPM, a state a few iterations into a chain, and that state's draw."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario, self.rng = scenario, rng
        self.model = scenario.build()
        self.state = self.model.initialize(rng)
        for _ in range(_ITERATIONS):
            self.state = self.model.advance(self.state, rng)
        require(isinstance(self.state, dict), f"a state must be a dict, not {type(self.state).__name__}")
        self.draw = self.model.draw(self.state)
        self.variables = {variable.name: variable for variable in scenario.outputs}
        self.inputs = [variable.name for variable in scenario.inputs]
        self.outputs = list(self.variables)
        self.examined = [self.outputs[i] for i in rng.permutation(len(self.outputs))[:_MOST_OUTPUTS]]

    def random_inputs(self, n: int) -> dict[str, Array]:
        return take(pick(self.scenario.data, self.inputs), self.rng.integers(self.scenario.rows, size=n))

    def rows(self, n: int, draw: Draw | None = None) -> dict[str, Array]:
        """Whole rows, with inputs from the data and outputs from the draw, so of positive density."""
        given = self.random_inputs(n)
        return given | self.simulate(self.outputs, given, n, draw)

    def simulate(
        self,
        targets: Sequence[str],
        given: Columns,
        n: int,
        draw: Draw | None = None,
        seed: int | None = None,
    ) -> dict[str, Array]:
        rng = self.rng if seed is None else np.random.default_rng(seed)
        drawn = (draw or self.draw).simulate(list(targets), read_only(given), n, rng)
        query = f"simulate from {describe(targets, given)}"
        require(
            isinstance(drawn, Mapping) and set(drawn) == set(targets),
            f"{query} must return a dict with a column for each target and no others",
        )
        for name, column in drawn.items():
            _require_column(column, n, query)
            variable = self.variables[name]
            outside = column[~_support(variable).contains(column)]
            if len(outside):
                raise Failure(
                    f"{query} gave {name} = {outside[0]:g}, but a {variable.stattype} value is "
                    f"{_support(variable)}. Raise Error in __init__ for a type that the GPM cannot model."
                )
        return read_only(drawn)

    def logpdf(self, values: Columns, given: Columns, draw: Draw | None = None) -> Array:
        scores = (draw or self.draw).logpdf(read_only(values), read_only(given))
        query = f"logpdf of {describe(values, given)}"
        _require_column(scores, len(next(iter(values.values()))), query)
        require(np.all(scores < np.inf), f"{query} gave NaN or +inf; a density of 0 is -inf")
        return scores.copy()

    def score(
        self, rows: Columns, targets: Iterable[str], given: Iterable[str] = (), draw: Draw | None = None
    ) -> Array:
        """The log density of some outputs of whole rows, given some others and the inputs."""
        return self.logpdf(pick(rows, targets), pick(rows, [*self.inputs, *given]), draw)


def _require_column(column: object, n: int, query: str) -> None:
    found = (
        f"{column.dtype} of shape {column.shape}" if isinstance(column, np.ndarray) else type(column).__name__
    )
    require(
        found == f"float64 of shape ({n},)", f"{query} must give a float64 array of shape ({n},), not {found}"
    )


def _support(variable: Variable) -> Support:
    return {
        StatType.NUMERICAL: Support(),
        StatType.MAGNITUDE: Support(0, open=True),
        StatType.COUNTS: Support(0, integer=True),
        StatType.NOMINAL: Support(0, len(variable.labels) - 1, integer=True),
    }[variable.stattype]
