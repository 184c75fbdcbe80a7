"""Fits the GPM that is being checked, and validates the result of every query that a check makes of it."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ppl.contract import Array, Columns, Draw, StatType, Variable
from ppl.distribution import Support
from ppl.testing.assertions import ContractViolation, require
from ppl.testing.scenarios import Scenario, read_only

SMALL_BATCH = 40  # rows for an exact comparison, in which one wrong row is enough
# Rows for a statistical comparison. At the false-alarm rate of `statistical_tests.py`, they bound a cdf at
# its median to about 5.8 standard errors, or 5.8 · 0.5 / √4000 = 0.046.
LARGE_BATCH = 4000
_ITERATIONS = 3  # enough to exercise `advance`; the contract holds in every state, converged or not
_MAX_EXAMINED_OUTPUTS = 6  # bounds the time taken, and the number of chances of a false alarm


def select_columns(columns: Columns, names: Iterable[str]) -> dict[str, Array]:
    """Return the named columns of a batch."""
    return {name: columns[name] for name in names}


def select_rows(columns: Columns, rows: Array | slice) -> dict[str, Array]:
    """Return the chosen rows of every column of a batch."""
    return {name: column[rows] for name, column in columns.items()}


def format_query(targets: Iterable[str], given: Iterable[str]) -> str:
    """Write a conditional distribution for a message, such as "p(a, b | c)"."""
    conditions = ", ".join(given)
    return f"p({', '.join(targets)}{' | ' if conditions else ''}{conditions})"


class GPMUnderTest:
    """A GPM fitted to one scenario, with a state a few iterations into a chain and that state's draw.

    `inputs` and `outputs` are names. `examined` is a random few of the outputs, to which the costly checks
    keep. The methods query `self.draw`, unless they are given another `draw`.
    """

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario, self.rng = scenario, rng
        self.gpm = scenario.build()
        self.state = self.gpm.initialize(rng)
        for _ in range(_ITERATIONS):
            self.state = self.gpm.advance(self.state, rng)
        require(isinstance(self.state, dict), f"a state must be a dict, not {type(self.state).__name__}")
        self.draw = self.gpm.draw(self.state)
        self.variables = {variable.name: variable for variable in scenario.outputs}
        self.inputs = [variable.name for variable in scenario.inputs]
        self.outputs = list(self.variables)
        self.examined = [self.outputs[i] for i in rng.permutation(len(self.outputs))[:_MAX_EXAMINED_OUTPUTS]]

    def random_inputs(self, n: int) -> dict[str, Array]:
        """Return the inputs of n rows of the data, chosen with replacement."""
        return select_rows(
            select_columns(self.scenario.data, self.inputs), self.rng.integers(self.scenario.rows, size=n)
        )

    def simulate_rows(self, n: int, draw: Draw | None = None) -> dict[str, Array]:
        """Return n whole rows of positive density, with inputs from the data and outputs from the draw."""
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
        """Call `Draw.simulate`, and require a float64 column within the support for each target."""
        rng = self.rng if seed is None else np.random.default_rng(seed)
        drawn = (draw or self.draw).simulate(list(targets), read_only(given), n, rng)
        query = f"simulate from {format_query(targets, given)}"
        require(
            isinstance(drawn, Mapping) and set(drawn) == set(targets),
            f"{query} must return a dict with a column for each target and no others",
        )
        for name, column in drawn.items():
            _require_column(column, n, query)
            variable = self.variables[name]
            outside = column[~_support(variable).contains(column)]
            if len(outside):
                raise ContractViolation(
                    f"{query} gave {name} = {outside[0]:g}, but a {variable.stattype} value is "
                    f"{_support(variable)}. Raise Error in __init__ for a type that the GPM cannot model."
                )
        return read_only(drawn)

    def logpdf(self, values: Columns, given: Columns, draw: Draw | None = None) -> Array:
        """Call `Draw.logpdf`, and require a float64 for each row that is neither NaN nor +inf."""
        scores = (draw or self.draw).logpdf(read_only(values), read_only(given))
        query = f"logpdf of {format_query(values, given)}"
        _require_column(scores, len(next(iter(values.values()))), query)
        require(np.all(scores < np.inf), f"{query} gave NaN or +inf; a density of 0 is -inf")
        return scores.copy()

    def score(
        self, rows: Columns, targets: Iterable[str], given: Iterable[str] = (), draw: Draw | None = None
    ) -> Array:
        """Return log p(targets | given, inputs) for each of `rows`, which supply all the values."""
        return self.logpdf(select_columns(rows, targets), select_columns(rows, [*self.inputs, *given]), draw)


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
        StatType.ORDINAL: Support(0, len(variable.labels) - 1, integer=True),
    }[variable.stattype]
