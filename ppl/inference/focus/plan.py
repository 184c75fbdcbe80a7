"""Turn a question into what a conditional model needs: two sides, inputs, and the rows to learn from.

A range keeps the rows within it. So does a fixed value that many rows have, since the relation among those
may differ in kind from the others'. Any other condition is an input.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Names
from ppl.inference.query.rules import Question
from ppl.inference.tables import holds_all, holds_any, ranks, sample_rows

# All values here are judgments. With fewer rows that hold both sides, the posterior is the prior.
MIN_SHARED_ROWS = 10
_MIN_ROWS_AT_VALUE = 50
_INPUT_ROWS, _MIN_NEIGHBORS, _NEIGHBOR_POWER = 1024, 20, 0.6


class Plan(NamedTuple):
    """A question with its constants left out. `rows` is None for all the table's rows."""

    a: Names
    b: Names
    inputs: Names
    fixed: tuple[tuple[str, float], ...]  # those of the inputs that are held at a value
    rows: Array | None
    shared: int  # the number of rows that hold both sides
    is_effect: bool = False  # whether `a` is modeled given `b`, and not together with it

    @property
    def names(self) -> Names:
        """All its variables."""
        return self.a + self.b + self.inputs

    @property
    def is_zero(self) -> bool:
        """Whether a side has nothing left that varies, so that the information is exactly 0."""
        return not self.a or not self.b


def is_plain(question: Question) -> bool:
    """Return whether it is the mutual information of two sides that have no variable in common."""
    return question.b is not None and set(question.a).isdisjoint(question.b)


def plan_of(question: Question, data: Columns, constants: frozenset[str]) -> Plan:
    """Plan a question for which `is_plain` holds."""
    given = question.given
    a, b = (
        tuple(name for name in side if name not in given.known and name not in constants)
        for side in (question.a, question.b or ())
    )
    if not a or not b:
        return Plan(a, b, (), (), None, 0)
    holds_both = holds_any(data, a) & holds_any(data, b)
    kept, fixed = rows_under(given.without(constants.intersection(given.fixed)), data, holds_both)
    inputs = (*fixed, *(name for name in given.averaged if name not in constants))
    plan = Plan(a, b, inputs, tuple(fixed.items()), None, int(np.count_nonzero(kept & holds_both)))
    return plan if kept.all() else restricted(plan, data, np.flatnonzero(kept))


def rows_under(given: Conditions, data: Columns, is_useful: Array) -> tuple[Array, dict[str, float]]:
    """Mark the rows that the conditions keep. Also return the fixed values that too few useful rows have."""
    kept, fixed = np.ones(is_useful.size, bool), {}
    for name, within in given.ranges.items():
        kept &= within.contains(data[name]) & ~np.isnan(data[name])
    for name, value in given.fixed.items():
        if np.count_nonzero(kept & is_useful & (data[name] == value)) >= _MIN_ROWS_AT_VALUE:
            kept &= data[name] == value
        else:
            fixed[name] = value
    return kept, fixed


def restricted(plan: Plan, data: Columns, rows: Array) -> Plan:
    """Keep only these rows, and leave out the variables that do not vary in them."""
    varying = {name for name in plan.names if _varies(data[name][rows])}
    a, b, inputs = (tuple(name for name in side if name in varying) for side in plan[:3])
    return Plan(a, b, inputs, tuple(one for one in plan.fixed if one[0] in varying), rows, *plan[5:])


class InputSampler:
    """Draws values of some inputs from the rows, by the Bayesian bootstrap (Rubin 1981).

    Where some inputs are fixed, the others come from the rows that are nearest to those values in rank.
    """

    def __init__(self, inputs: Names, fixed: Mapping[str, float], data: Columns) -> None:
        self._fixed = fixed
        self._columns = {name: data[name] for name in inputs if name not in fixed}
        if not self._columns:
            return
        rows = np.flatnonzero(holds_all(data, inputs))
        if rows.size < _MIN_NEIGHBORS:
            rows = np.flatnonzero(holds_any(data, inputs))
        if self._fixed:
            distances = np.sum([_rank_distances(data[name][rows], value) for name, value in fixed.items()], 0)
            count = max(int(rows.size**_NEIGHBOR_POWER), _MIN_NEIGHBORS)
            rows = rows[np.lexsort([np.random.default_rng(0).random(rows.size), distances])[:count]]
        self._rows = sample_rows(rows, 8 * _INPUT_ROWS)

    def sample(self, rng: np.random.Generator, n: int = _INPUT_ROWS) -> dict[str, Array]:
        """Return rows of all the inputs, in random order. An empty cell takes any value of its column."""
        result = {name: np.full(n, value) for name, value in self._fixed.items()}
        if self._columns:
            rows = rng.choice(self._rows, n, p=rng.dirichlet(np.ones(self._rows.size)))
            for name, column in self._columns.items():
                values = result[name] = column[rows]
                if (empty := np.isnan(values)).any():
                    values[empty] = rng.choice(column[~np.isnan(column)], empty.sum())
        return result


def _rank_distances(column: Array, value: float) -> Array:
    """Return the squared share of the rows that lies between each value and `value`. An empty cell has 1."""
    return np.nan_to_num((ranks(column) - ranks(np.array([value]), column)) ** 2, nan=1)


def _varies(values: Array) -> bool:
    values = values[~np.isnan(values)]
    return bool(values.size and (values != values[0]).any())
