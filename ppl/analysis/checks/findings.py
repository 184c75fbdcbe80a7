"""What the checks of a table take, and what they find."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array


@dataclass(frozen=True, eq=False)
class CheckedColumn:
    """One column, with NaN for an empty cell. Labels that are numbers are given as those numbers."""

    name: str
    values: Array
    has_labels: bool = False
    words: tuple[Any, ...] = ()  # if the values are the positions of labels that are not numbers
    is_time: bool = False  # the values are days since 1970
    is_variable: bool = True  # a column that is set aside can still be a key, or show how rows are sorted

    @cached_property
    def codes(self) -> Array:
        """A number for each distinct value, in order of appearance, and -1 for an empty cell."""
        return pd.factorize(self.values)[0].astype(np.int32)

    @cached_property
    def counts(self) -> Array:
        """How often each of the `codes` occurs."""
        return np.bincount(self.codes + 1)[1:]

    @property
    def is_measurement(self) -> bool:
        """Whether it is a variable of numbers, and neither of labels nor of times."""
        return self.is_variable and not self.has_labels and not self.is_time


class Fault(StrEnum):
    """The kinds of fault. Each value is the word of the population's clause that deals with it, if any."""

    MISSING = "MISSING"
    SUBJECT = "SUBJECT"
    ORDER = "CHANGE"
    HOUR = "HOUR"
    WEEKDAY = "WEEKDAY"
    MONTH = "MONTH"
    COPY = "IGNORE"
    RARE = "RARE"


@dataclass(frozen=True)
class Finding:
    """One fault of a table."""

    fault: Fault
    columns: tuple[str, ...]  # those that it affects
    description: str  # sentences on what was seen, and what that does to the answers
    remedy_columns: tuple[str, ...] = ()  # those that the clause which deals with it names
    codes: tuple[Any, ...] = ()  # that stand for "missing"
    doubtful: frozenset[frozenset[str]] = frozenset()  # pairs that it may make look related
    is_certain: bool = False  # whether the remedy can be applied unasked


def listed(names: tuple[str, ...], limit: int = 6) -> str:
    """Quote the first few names for a sentence, as in "'a', 'b' and 'c'"."""
    shown = [*map(repr, names[:limit]), *[f"{len(names) - limit:,} more"] * (len(names) > limit)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def all_pairs(names: tuple[str, ...], limit: int = 500) -> frozenset[frozenset[str]]:
    """Return every pair among the first `limit` names."""
    return frozenset(frozenset((a, b)) for at, a in enumerate(names[:limit]) for b in names[:at])


def ranks(x: Array) -> Array:
    """Return the values' ranks, scaled to a mean of 0 and a variance of 1. NaN stays."""
    found = pd.Series(x).rank().to_numpy()
    return (found - np.nanmean(found)) / (np.nanstd(found) or 1.0)
