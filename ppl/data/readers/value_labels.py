"""Turns the codes of a statistical package's file into the labels that the file gives them."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ppl.data.values.labels import label_sort_key, to_label
from ppl.errors import warn

_MEANS_MISSING = re.compile(
    r"refus|don.?t know|do not know|missing|no answer|not (asked|applicable|stated|answered)|unknown"
    r"|^(dk|n/?a|iap)$",
    re.IGNORECASE,
)


def with_labels(column: pd.Series, labels: Mapping[Any, str], is_ordered: bool) -> pd.Series:
    """Return the column's labels, if every value has one. Otherwise its numbers are kept.

    A scale often has labels only for its ends, or an age only for "refused".
    """
    labels = {code: str(label).strip() for code, label in labels.items() if str(label).strip()}
    present = column.dropna()
    present = present[present != ""].unique()
    if not len(present) or not all(value in labels for value in present):
        return _whole_if_possible(column)
    codes = sorted(present, key=lambda code: label_sort_key(to_label(code)))
    uses = Counter(labels[code] for code in codes)
    names = {code: labels[code] + f" ({to_label(code)})" * (uses[labels[code]] > 1) for code in codes}
    return column.map(names).astype(pd.CategoricalDtype(list(names.values()), is_ordered))


def warn_of_undeclared_codes(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], where: str
) -> None:
    """Warn of numbers whose labels say "missing", though the file does not declare them so."""
    found = {}
    for name, own in labels.items():
        if name in frame and frame[name].dtype.kind in "if":
            suspects = [code for code, label in own.items() if _MEANS_MISSING.search(str(label))]
            if used := [code for code in suspects if (frame[name] == code).any()]:
                found[name] = used
    for name, codes in list(found.items())[:1]:
        more = f" {len(found) - 1:,} more columns are like it." * (len(found) > 1)
        column, listed = name.replace('"', '""'), ", ".join(str(to_label(code)) for code in codes)
        warn(
            f"In column {name!r} of {where}, the number {to_label(codes[0])} is labeled "
            f"{labels[name][codes[0]]!r}, but is not declared missing.{more} To make it empty, give the "
            f'population the clause SET MISSING OF "{column}" TO ({listed}).'
        )


def _whole_if_possible(column: pd.Series) -> pd.Series:
    """These files keep most numbers as floats."""
    if column.dtype.kind != "f":
        return column
    values = column.dropna().to_numpy(float)
    if not len(values) or not ((values == np.floor(values)) & (np.abs(values) < 2**53)).all():
        return column
    return column.astype("Int64" if column.hasnans else np.int64)
