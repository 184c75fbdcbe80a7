"""Normalizes DataFrames: distinct column names, and only boolean, integer, float, time and text dtypes."""

import datetime
from collections.abc import Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ppl.data.values.dates import TIME_DTYPE
from ppl.errors import warn


def normalize_dtype(column: pd.Series) -> pd.Series:
    """Return the same values with a dtype whose `kind` is b, i, f (float64), M (in UTC) or O (text)."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.SparseDtype) or type(dtype).__name__ == "ArrowDtype":
        return normalize_dtype(column.astype(object))
    if isinstance(dtype, pd.PeriodDtype):
        return normalize_dtype(column.dt.to_timestamp())
    if dtype.kind == "M":
        return (column.dt.tz_convert(None) if column.dt.tz else column).astype(TIME_DTYPE)
    if dtype.kind == "m":
        return column.dt.total_seconds()
    if dtype.kind == "f":
        return (
            column
            if dtype == np.float64
            else _with_values(column, column.to_numpy(np.float64, na_value=np.nan))
        )
    if dtype.kind == "b" or dtype == np.int64:
        return column
    if dtype.kind == "i" or (dtype.kind == "u" and not (column.dropna().to_numpy(np.uint64) >= 2**63).any()):
        return column.astype("Int64" if column.hasnans else np.int64)
    return _with_values(column, _from_objects(column.to_numpy(object, copy=True)))


def is_ordered(column: pd.Series) -> bool:
    """Return whether the column is an ordered categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def ordered_like(original: pd.Series, values: pd.Series) -> pd.Categorical:
    """Return `values`, which were read row by row from the ordered categorical `original`, in its order.

    Reading may have respelled a category, merged it with another or made it empty. One with no rows stays.
    """
    each = pd.Series(original.cat.categories, dtype=object)
    categories, codes = normalize_dtype(each).to_numpy(object, copy=True), original.cat.codes.to_numpy()
    used, first_rows = np.unique(codes, return_index=True)
    categories[used[used >= 0]] = values.iloc[first_rows[used >= 0]].to_numpy(object)
    recoded, distinct = pd.factorize(categories)
    dtype = pd.CategoricalDtype(pd.Index(distinct, dtype=object), ordered=True)
    return pd.Categorical.from_codes(np.append(recoded, -1)[codes], dtype=dtype)


def storable(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with normalized dtypes, ready to be handed to DuckDB.

    DuckDB would otherwise make a categorical column an ENUM, which accepts no new label.
    """
    if all(dtype in (np.float64, np.int64) for dtype in frame.dtypes):
        return frame
    return pd.DataFrame({name: normalize_dtype(column).array for name, column in frame.items()}, copy=False)


def distinct_names(names: Iterable[str], where: str) -> list[str]:
    """Return the column names, changed where needed so that none is empty and all differ in more than case.

    A repeat gains a suffix such as _2, with a warning that names the table as `where`.
    """
    names = [name.encode(errors="replace").decode().replace("\0", "").strip() for name in names]
    taken = {name.casefold() for name in names}
    first: dict[str, str] = {}
    suffixes: dict[str, int] = {}
    distinct, changes = [], []
    for position, name in enumerate(names, 1):
        folded = name.casefold()
        if name and folded not in first:
            first[folded] = name
            distinct.append(name)
            continue
        stem, number = (name, suffixes.get(folded, 2)) if name else ("column", position)
        while f"{stem}_{number}".casefold() in taken:
            number += 1
        suffixes[folded] = number
        distinct.append(f"{stem}_{number}")
        taken.add(distinct[-1].casefold())
        if name:
            changes.append(f"{first[folded]!r} and {name!r}, so the second is now {distinct[-1]!r}")
    if changes:
        more = f" {len(changes) - 3} more were renamed likewise." if len(changes) > 3 else ""
        warn(f"Names must differ in more than case. {where} has the columns {'; '.join(changes[:3])}.{more}")
    return distinct


def _with_values(column: pd.Series, values: Any) -> pd.Series:
    return pd.Series(values, index=column.index, name=column.name, copy=False)


def _from_objects(values: np.ndarray) -> Any:
    """Convert Python objects to the one dtype that fits them all, or else to text. Overwrites `values`."""
    empty = pd.isna(values)
    texts = values[~empty].tolist()
    kinds = set(map(type, texts))
    if kinds != {str}:
        texts = [value for value in texts if isinstance(value, str)]
    if blanks := {text for text in set(texts) if not text.strip()}:
        empty |= np.array([isinstance(value, str) and value in blanks for value in values])
    values[empty] = None
    present = values[~empty]
    kinds = set(map(type, present)) if blanks else kinds

    def all_are(*classes: type) -> bool:
        return all(issubclass(kind, classes) for kind in kinds)

    if not kinds:
        return np.full(len(values), np.nan)
    if kinds == {str}:
        return values
    if all_are(bool, np.bool_):
        return pd.array(values, dtype="boolean") if empty.any() else values.astype(bool)
    if all_are(datetime.timedelta, np.timedelta64):
        return pd.to_timedelta(values).total_seconds().to_numpy()
    if all_are(datetime.date, np.datetime64):
        return pd.to_datetime(values, utc=True).tz_localize(None).to_numpy().astype(TIME_DTYPE)
    if all_are(Integral):
        if min(present) >= -(2**63) and max(present) < 2**63:
            integers = np.where(empty, 0, values).astype(np.int64)
            return pd.arrays.IntegerArray(integers, empty) if empty.any() else integers
    elif all_are(Real, Decimal):
        return np.where(empty, np.nan, values).astype(np.float64)
    values[~empty] = [str(int(v)) if types.is_float(v) and float(v).is_integer() else str(v) for v in present]
    return values
