"""Snapshots: the encoded columns that a generator's chains were fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ppl.analysis import counted_once
from ppl.contract import Array, Columns, StatType, Variable, keeps_codes
from ppl.data import Codec, Database
from ppl.errors import Error
from ppl.interpreter.catalog.population import Population


@dataclass(frozen=True)
class Snapshot:
    """A generator's copy of its training data, with which it can answer after the table has changed."""

    stattypes: Mapping[str, str] = field(default_factory=dict)  # of all the population's variables
    codecs: Mapping[str, Codec] = field(default_factory=dict)  # of those that the generator uses
    data: Columns = field(default_factory=dict)
    fingerprint: str = ""
    # The population and the count of writes at which it was last found current.
    _checked: list[tuple[Population, int]] = field(
        default_factory=list, init=False, repr=False, compare=False
    )

    @classmethod
    def take(
        cls, database: Database, population: Population, columns: Sequence[str], earlier: Mapping[str, Codec]
    ) -> "Snapshot":
        """Read and encode these columns of the table. Nominal labels keep their codes from `earlier`."""
        stattypes, codecs, data = population.stattypes, {}, {}
        preparation = population.preparation
        frame = preparation.read(database, population.table, columns)
        for name, (_, column) in zip(columns, frame.items(), strict=True):
            order = population.schema[name].order
            codecs[name] = Codec.for_column(column, stattypes[name], earlier.get(name), order)
            data[name] = codecs[name].encode(column)
        if (subjects := preparation.subjects(database, population.table)) is not None:
            has_labels = [stattypes[name] is StatType.NOMINAL for name in data]
            data = dict(zip(data, counted_once(list(data.values()), has_labels, subjects), strict=True))
        types = {name: stattype.value for name, stattype in stattypes.items()}
        return cls(types, codecs, data, preparation.fingerprint(database, population.table, columns))

    def is_current(self, database: Database, population: Population) -> bool:
        """Return whether the columns, and the population's types and orders, are as in this snapshot."""
        if not any(earlier is population and writes == database.writes for earlier, writes in self._checked):
            if not self._matches(database, population):
                return False
            self._checked[:] = [(population, database.writes)]
        return True

    def _matches(self, database: Database, population: Population) -> bool:
        try:
            fingerprint = population.preparation.fingerprint(database, population.table, list(self.codecs))
        except Error:  # the table, or one of its columns, is gone
            return False
        return (
            fingerprint == self.fingerprint
            and population.stattypes == self.stattypes
            and all(codec.order == population.schema[name].order for name, codec in self.codecs.items())
        )

    def earlier_rows(self, newer: "Snapshot") -> Array:
        """Return, for each row of `newer`, the index of the same row in this snapshot, or -1."""
        comparable = [
            name
            for name, codec in newer.codecs.items()
            if name in self.codecs and _encoded_alike(self.codecs[name].variable, codec.variable)
        ]
        return match_rows(self.data, newer.data, comparable)

    def to_record(self) -> dict[str, Any]:
        """Return the snapshot in the form in which it is stored."""
        return {
            "stattypes": [list(pair) for pair in self.stattypes.items()],
            "codecs": [codec.to_json() for codec in self.codecs.values()],
            "columns": list(self.data.values()),
            "fingerprint": self.fingerprint,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Snapshot":
        """Rebuild a snapshot from what `to_record` gave."""
        codecs = {saved["name"]: Codec.from_json(saved) for saved in record["codecs"]}
        return cls(
            dict(record["stattypes"]),
            codecs,
            dict(zip(codecs, record["columns"], strict=True)),
            record["fingerprint"],
        )


def _encoded_alike(earlier: Variable, later: Variable) -> bool:
    if earlier.stattype.has_labels and later.stattype.has_labels:
        return keeps_codes(earlier, later)
    return earlier.stattype == later.stattype


def match_rows(old: Columns, new: Columns, names: Sequence[str]) -> Array:
    """Return, for each new row, the index of an old row with the same values in `names`, or -1.

    Each old row is matched at most once.
    """
    if not names:
        return np.full(len(next(iter(new.values()), ())), -1)
    return _identities(old, names).get_indexer(_identities(new, names))


def _identities(columns: Columns, names: Sequence[str]) -> pd.MultiIndex:
    """Key each row by the hash of its values, and by the number of equal rows before it."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame({name: columns[name] for name in names}), index=False)
    return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])
