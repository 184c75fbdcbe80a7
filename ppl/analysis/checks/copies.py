"""Finds columns that are the same but for their labels, such as a region's name and its code."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ppl.analysis.checks.findings import CheckedColumn, Fault, Finding, listed
from ppl.contract import Array

_MIN_ROWS_EACH = 3  # for each value; with fewer, any two columns would map onto each other
_MIN_OTHER_ROWS = 3  # beside those with the commonest value


def find_copies(columns: Sequence[CheckedColumn]) -> list[Finding]:
    """Return a finding for each set of variables that divide the rows in exactly the same way."""
    sets = defaultdict(list)
    for one in columns:
        if one.is_variable and not one.is_time and _can_tell(one.counts):
            sets[one.codes.tobytes()].append(one.name)
    return [
        Finding(
            Fault.COPY,
            names,
            f"{listed(names)} are the same column under other labels. Their relation says nothing new, and "
            "given one, the other's relations all vanish.",
            names[1:],
        )
        for names in map(tuple, sets.values())
        if len(names) > 1
    ]


def is_relabelling(a: Array, b: Array) -> bool:
    """Return whether each value of a goes with one value of b and the reverse, in the rows that have both."""
    both = ~np.isnan(a + b)
    first, second = (pd.factorize(x[both])[0] for x in (a, b))
    return np.array_equal(first, second) and _can_tell(np.bincount(first))


def _can_tell(counts: Array) -> bool:
    rows = counts.sum()
    return bool(
        counts.size > 1 and rows >= _MIN_ROWS_EACH * counts.size and rows - counts.max() >= _MIN_OTHER_ROWS
    )
