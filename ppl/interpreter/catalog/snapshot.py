"""The encoded columns that a generator's chains were fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array, Columns
from ppl.data import Codec, Database
from ppl.errors import Error
from ppl.interpreter.catalog.population import Population


@dataclass(frozen=True)
class Snapshot:
    """It outlives changes to the table, so that the models can answer until the next ANALYZE."""

    stattypes: Mapping[str, str] = field(default_factory=dict)  # of all the population's variables
    codecs: Mapping[str, Codec] = field(default_factory=dict)  # of those that the generator uses
    data: Columns = field(default_factory=dict)
    fingerprint: str = ""

    @classmethod
    def take(
        cls, database: Database, population: Population, columns: Sequence[str], earlier: Mapping[str, Codec]
    ) -> "Snapshot":
        """Labels keep the codes that they had in `earlier`."""
        stattypes, codecs, data = population.stattypes, {}, {}
        for name, column in zip(
            columns, (c for _, c in database.fetch(population.table, columns).items()), strict=True
        ):
            codecs[name] = Codec.for_column(column, stattypes[name], earlier.get(name))
            data[name] = codecs[name].encode(column)
        types = {name: stattype.value for name, stattype in stattypes.items()}
        return cls(types, codecs, data, database.fingerprint(population.table, columns))

    def is_current(self, database: Database, population: Population) -> bool:
        try:
            fingerprint = database.fingerprint(population.table, list(self.codecs))
        except Error:  # the table, or one of its columns, is gone
            return False
        return fingerprint == self.fingerprint and population.stattypes == self.stattypes

    def earlier_rows(self, newer: "Snapshot") -> Array:
        comparable = [
            name
            for name, codec in newer.codecs.items()
            if name in self.codecs and self.codecs[name].variable.stattype == codec.variable.stattype
        ]
        return match_rows(self.data, newer.data, comparable)

    def to_record(self) -> dict[str, Any]:
        return {
            "stattypes": [list(pair) for pair in self.stattypes.items()],
            "codecs": [codec.to_json() for codec in self.codecs.values()],
            "columns": list(self.data.values()),
            "fingerprint": self.fingerprint,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Snapshot":
        codecs = {saved["name"]: Codec.from_json(saved) for saved in record["codecs"]}
        return cls(
            dict(record["stattypes"]),
            codecs,
            dict(zip(codecs, record["columns"], strict=True)),
            record["fingerprint"],
        )


def match_rows(old: Columns, new: Columns, names: Sequence[str]) -> Array:
    """For each new row, an old row with the same values in `names`, or -1. Each old row is used once."""
    if not names:
        return np.full(len(next(iter(new.values()), ())), -1)
    return _identities(old, names).get_indexer(_identities(new, names))


def _identities(columns: Columns, names: Sequence[str]) -> pd.MultiIndex:
    hashes = pd.util.hash_pandas_object(pd.DataFrame({name: columns[name] for name in names}), index=False)
    return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])
