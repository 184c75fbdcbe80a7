"""What a population does to its table's values before they are modeled. The table itself never changes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ppl.analysis import subject_numbers
from ppl.contract import Array, StatType
from ppl.data import Codec, Database, Label
from ppl.errors import Error

DERIVATIONS = ("HOUR", "WEEKDAY", "MONTH", "CHANGE")


@dataclass(frozen=True)
class Preparation:
    """The codes that stand for "missing", the columns that name a subject, and the derived variables."""

    missing: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)  # by column
    subject: tuple[str, ...] = ()
    derived: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # one of DERIVATIONS, and a column

    def to_record(self) -> dict[str, Any]:
        """Return the form in which it is stored, which is empty if it does nothing."""
        record = {
            "missing": [[name, list(codes)] for name, codes in self.missing.items()],
            "subject": list(self.subject),
            "derived": [[name, *how] for name, how in self.derived.items()],
        }
        return {key: value for key, value in record.items() if value}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Preparation":
        """Rebuild it from a population's record."""
        return cls(
            {name: tuple(codes) for name, codes in record.get("missing", ())},
            tuple(record.get("subject", ())),
            {name: (kind, column) for name, kind, column in record.get("derived", ())},
        )

    def fingerprint(self, database: Database, table: str, names: Sequence[str]) -> str:
        """Return text that changes whenever what `read` and `subjects` give for these variables does."""
        sources = self._sources(names)
        own = Preparation(
            {name: self.missing[name] for name in sources if name in self.missing},
            self.subject,
            {name: self.derived[name] for name in names if name in self.derived},
        ).to_record()
        return database.fingerprint(table, sources) + (json.dumps(own) if own else "")

    def read(self, database: Database, table: str, names: Sequence[str]) -> pd.DataFrame:
        """Return these variables or columns in all the table's rows, with the missing codes made empty."""
        if not self.to_record():
            return database.fetch(table, names)
        frame = database.fetch(table, self._sources(names))
        for name in self.missing.keys() & set(frame.columns):
            frame[name] = _without_codes(frame[name], self.missing[name])
        for name in filter(self.derived.__contains__, names):
            kind, column = self.derived[name]
            frame[name] = _derive(kind, frame[column], self._number_subjects(frame))
        return frame[list(names)]

    def subjects(self, database: Database, table: str) -> Array | None:
        """Return each row's subject as a number, or -1 if its key is empty. None if no subject is set."""
        return self._number_subjects(self.read(database, table, self.subject)) if self.subject else None

    def _number_subjects(self, frame: pd.DataFrame) -> Array | None:
        return subject_numbers([frame[name].to_numpy() for name in self.subject]) if self.subject else None

    def _sources(self, names: Sequence[str]) -> list[str]:
        columns = (self.derived[name][1] if name in self.derived else name for name in names)
        return list(dict.fromkeys([*columns, *self.subject]))


def _without_codes(column: pd.Series, codes: Sequence[Label]) -> pd.Series:
    """Empty the cells that hold a code. A number matches however it is written, and text matches exactly."""
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna()
    is_code = column.astype(str).isin([str(code) for code in codes])
    if column.dtype.kind in "ifO":
        is_code |= pd.to_numeric(column, errors="coerce").isin(numbers)
    elif column.dtype.kind == "M":
        is_code |= column.isin(pd.to_datetime([c for c in codes if isinstance(c, str)], errors="coerce"))
    return column.astype({"i": "Int64", "b": "boolean"}.get(column.dtype.kind, column.dtype)).mask(is_code)


def _derive(kind: str, column: pd.Series, subjects: Array | None) -> pd.Series:
    codec = Codec.for_column(column, StatType.NUMERICAL)
    if kind != "CHANGE" and not codec.time_step:
        raise Error(f"Column {column.name!r} holds no dates or times, so it has no {kind.lower()}.")
    numbers = pd.Series(codec.encode(column), column.index)
    if kind == "CHANGE":
        changes = numbers.diff() if subjects is None else numbers.groupby(subjects).diff().mask(subjects < 0)
        # 0.3 - 0.2 and 0.2 - 0.1 must be the same change.
        return (
            changes.round(12 - int(np.log10(max(numbers.abs().max(), 1e-280))))
            if changes.count()
            else changes
        )
    times = pd.Series(codec.decode(numbers.to_numpy()), column.index).dt
    return {"HOUR": lambda: times.hour, "WEEKDAY": times.day_name, "MONTH": times.month_name}[kind]()
