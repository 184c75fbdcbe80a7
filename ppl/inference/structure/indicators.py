"""Columns of two values that exclude each other are one variable in pieces, and count as one condition."""

from collections.abc import Sequence

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.model.graph import Names
from ppl.inference.structure.pc import Test
from ppl.inference.structure.skeleton import Pair, Statement

# A column joins a group if they never hold together, where chance would put them in this many rows. A
# judgment.
_MIN_EXPECTED_ROWS = 3


class IndicatorGroups:
    """The groups of a table. A column holds in the rows that have the higher of its two values."""

    def __init__(self, columns: Columns) -> None:
        holds = {
            name: column == values[1]
            for name, column in columns.items()
            if (values := np.unique(column[~np.isnan(column)])).size == 2
        }
        waiting = sorted(holds, key=lambda name: (-holds[name].sum(), name))
        self._group_of: dict[str, Names] = {}
        while waiting:
            group, taken = [waiting[0]], holds[waiting[0]]
            for name in waiting[1:]:
                if not (taken & holds[name]).any() and taken.mean() * holds[name].sum() >= _MIN_EXPECTED_ROWS:
                    group, taken = [*group, name], taken | holds[name]
            self._group_of |= dict.fromkeys(group, tuple(group))
            waiting = [name for name in waiting if name not in self._group_of]

    def completed(self, pair: Pair, given: Names) -> Names:
        """Add to the conditions the rest of their groups, except a group that holds one of the pair."""
        groups = (self._group_of.get(name, ()) for name in given)
        return tuple(sorted({*given}.union(*(group for group in groups if {*pair}.isdisjoint(group)))))

    def test(self, test: Test, statements: Sequence[Statement]) -> Array:
        """Test the statements with their conditions completed."""
        return test([(pair, self.completed(pair, given)) for pair, given in statements])
