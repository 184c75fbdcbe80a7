"""Orders between two columns, as when a loan is returned after it is made."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ppl.analysis.rules.rule import Rows, Rule, RuledTable
from ppl.contract import Array, Columns
from ppl.inference import Names, sample_rows

_SCREENED_ROWS = 256  # most pairs break an order in these already
_NEIGHBORS = 10  # on each side, among which a row borrows its gap; a judgment


@dataclass(frozen=True)
class Order(Rule):
    """`low` is at most `high`, or if `is_strict`, below it."""

    low: str
    high: str
    is_strict: bool

    kind = "order"

    @property
    def variables(self) -> Names:
        return self.low, self.high

    def text(self) -> str:
        return f"{self.low} {'<' if self.is_strict else '<='} {self.high}"

    def broken(self, table: RuledTable, cells: Columns) -> Array:
        low, high = (table.number(name, cells[name]) for name in self.variables)
        return low >= high if self.is_strict else low > high

    def mend(self, table: RuledTable, rows: Rows, at: Array) -> None:
        """Raise `high` where it may be raised, and else lower `low`. What came down stays down if it can."""
        can_lower = rows.free[self.low][at]
        raises = rows.free[self.high][at] & ~(rows.lowered[self.high][at] & can_lower)
        self._move(table, rows, at[raises], self.high, self.low)
        # The end of its scale may have held it back.
        at = at[can_lower & self.broken(table, {name: rows.cells[name][at] for name in self.variables})]
        self._move(table, rows, at, self.low, self.high)
        rows.lowered[self.low][at] = True

    def _move(self, table: RuledTable, rows: Rows, at: Array, moved: str, kept: str) -> None:
        """Give the rows the gap of a real row that is like them, or after the first sweep, the least gap."""
        if not at.size:
            return
        real, anchors = table.numbers[table.place[kept]], table.number(kept, rows.cells[kept][at])
        gaps = table.numbers[table.place[moved]] - real
        real, gaps = real[~np.isnan(gaps)], gaps[~np.isnan(gaps)]
        gap = least = gaps[np.abs(gaps).argmin()]
        if rows.rng and not rows.sweep:
            order = np.lexsort([rows.rng.random(real.size), real])
            near = np.searchsorted(real[order], anchors) + rows.rng.integers(-_NEIGHBORS, _NEIGHBORS, at.size)
            gap = gaps[order.take(near, mode="clip")]
        found = table.without_debts(moved, table.recorded(moved, anchors + gap))
        # Rounding to a coarser resolution than the other column's can close the gap.
        step = np.sign(gaps.sum()) * table.scale(moved).step
        is_broken = self.broken(table, {moved: found, kept: rows.cells[kept][at]})
        rows.cells[moved][at] = np.where(is_broken, table.recorded(moved, anchors + least + step), found)


def orders_of(table: RuledTable, name: str, among: Collection[str]) -> Iterator[Order]:
    """Yield the orders between a variable and others, but none that their separate ranges would explain."""
    others = [one for one in among if one in table.place and (one in table.dates) == (name in table.dates)]
    if name not in table.place or not others:
        return
    own = table.numbers[table.place[name]]
    rows = sample_rows(np.flatnonzero(~np.isnan(own)), _SCREENED_ROWS)
    some = table.numbers[np.ix_(np.array([table.place[one] for one in others]), rows)]
    for at in np.flatnonzero(~((some < own[rows]).any(axis=1) & (some > own[rows]).any(axis=1))).tolist():
        both = np.array([own, table.numbers[table.place[others[at]]]])
        both, names = both[:, ~np.isnan(both).any(axis=0)], (name, others[at])
        if (both[0] > both[1]).any():
            both, names = both[::-1], names[::-1]
        low, high = both
        if (low <= high).all() and (low < high).any():
            is_strict = bool((low < high).all())
            if _surprise(low, high, is_strict) > table.min_surprise:
                yield Order(*names, is_strict)


def _surprise(low: Array, high: Array, is_strict: bool) -> float:
    """Return minus the log of the share of the shuffles of `low` that keep the order in every row."""
    fitting = np.searchsorted(np.sort(low), np.sort(high), "left" if is_strict else "right")
    taken = np.arange(low.size)  # by the smaller values of `high`
    return float(np.log((low.size - taken) / (fitting - taken)).sum())
