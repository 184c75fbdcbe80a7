"""Tells where a query's conditions differ from the rows that a mixture was fitted to."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ppl.plugin import Array, Columns

MAX_ROWS = 4096  # a limit on memory: each draw may keep the score of each row in each cluster


class TrainingRows:
    """The data as it was given, before any encoding."""

    def __init__(self, data: Columns) -> None:
        self.data = data

    def changed(self, names: Sequence[str], given: Columns, rows: Array, own: Array) -> list[str]:
        """Return the names whose `given` values in `rows` are not the data's in its rows `own`.

        A name that is not given counts as empty.
        """
        empty = np.full(rows.size, np.nan)
        stated = np.array([given[name][rows] if name in given else empty for name in names])
        held = self._values[np.array([self._places[name] for name in names])[:, None], own]
        is_same = ((stated == held) | (np.isnan(stated) & np.isnan(held))).all(axis=1)
        return [name for name, same in zip(names, is_same.tolist(), strict=True) if not same]

    @cached_property
    def _values(self) -> Array:
        return np.array(list(self.data.values()), float)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.data)}
