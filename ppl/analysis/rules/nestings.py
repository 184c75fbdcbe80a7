"""Labels that settle another column, as a shop settles its district."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from ppl.analysis.rules.rule import Rows, Rule, RuledTable
from ppl.contract import Array, Columns
from ppl.inference import Names, recode


@dataclass(frozen=True)
class Nesting(Rule):
    """All the rows with one label of `inner` have the same value of `outer`."""

    inner: str
    outer: str
    outer_of: Array = field(compare=False)  # for each label, or NaN if that is unknown

    kind = "nesting"

    @property
    def variables(self) -> Names:
        return self.inner, self.outer

    def text(self) -> str:
        return f"{self.inner} determines {self.outer}"

    def broken(self, table: RuledTable, cells: Columns) -> Array:
        return np.abs(self._outer(cells[self.inner]) - cells[self.outer]) > 0

    def mend(self, table: RuledTable, rows: Rows, at: Array) -> None:
        """Set `outer` where it is free, and else take `inner` from a real row that has that `outer`."""
        inner, outer = (rows.cells[name] for name in self.variables)
        is_free = rows.free[self.outer][at]
        outer[at[is_free]] = self._outer(inner[at[is_free]])
        at = at[~is_free & rows.free[self.inner][at]]
        real = np.sort(table.data[self.inner])
        real = real[np.argsort(self._outer(real), kind="stable")]
        start, stop = (np.searchsorted(self._outer(real), outer[at], side) for side in ("left", "right"))
        chosen = start + (stop - start) * (rows.rng.random(at.size) if rows.rng else 0.5)
        inner[at] = np.where(start < stop, real.take(chosen.astype(np.intp), mode="clip"), inner[at])

    def implied(self, table: RuledTable, name: str, cells: Columns) -> Array | None:
        return self._outer(cells[self.inner]) if name == self.outer else None

    def _outer(self, inner: Array) -> Array:
        return recode(inner, self.outer_of)


def nestings_of(table: RuledTable, name: str, among: Collection[str]) -> Iterator[Nesting]:
    """Yield the nestings in which a variable is on either side."""
    for other in among:
        for inner, outer in ((name, other), (other, name)):
            if table.variables[inner].labels and (found := _nesting(table, inner, outer)):
                yield found


def _nesting(table: RuledTable, inner: str, outer: str) -> Nesting | None:
    has_both = ~np.isnan(table.data[inner] + table.data[outer])
    labels, values = table.data[inner][has_both].astype(np.intp), table.data[outer][has_both]
    outer_of = np.full(len(table.variables[inner].labels), np.nan)
    outer_of[labels] = values
    if not labels.size or (outer_of[labels] != values).any():
        return None
    # Each later row of a label matches its first by chance as often as that value occurs.
    _, value_of, counts = np.unique(values, return_inverse=True, return_counts=True)
    surprises = np.log(values.size / counts)[value_of]
    first = np.unique(labels, return_index=True)[1]
    is_rule = surprises.sum() - surprises[first].sum() > table.min_surprise
    return Nesting(inner, outer, outer_of) if is_rule else None
