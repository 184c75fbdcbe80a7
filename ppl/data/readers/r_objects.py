"""Reads a data frame from R's .rds or .RData file, through rdata."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppl.data.readers.formats import Format, library, reading_as
from ppl.data.readers.value_labels import warn_of_undeclared_codes, with_labels
from ppl.errors import Concern, Error, Remedy, suggest, warn


def read_r_object(path: Path, where: str, encoding: str | None, wanted: str | int | None) -> pd.DataFrame:
    """Return the file's data frame. Of several, return the `wanted` one, or else the first."""
    rdata = library("rdata", where)
    with reading_as(Format.R, where):
        is_workspace = _starts_with(path, b"RD")
        parsed = rdata.parser.parse_file(path, extension=".rda" if is_workspace else ".rds")
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CONSTRUCTORS}
        found = rdata.conversion.convert(
            parsed, classes, default_encoding=encoding or parsed.extra.encoding or "utf-8"
        )
        objects = found if isinstance(found, dict) else {"": found}
        frames = {str(name): one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    if not frames:
        raise Error(f"{where} holds no data frame. In R, save as.data.frame() of the object.")
    if wanted is not None and wanted not in frames:
        raise Error(f"{where} has no data frame {wanted!r}.{suggest(str(wanted), frames)}")
    name, *others = frames if wanted is None else [str(wanted)]
    if others:
        warn(
            Concern(
                f"Read the data frame {name!r} of {where}. For another, ", Remedy.option("sheet", others[0])
            )
        )
    warn_of_undeclared_codes(frames[name], frames[name].attrs.pop("labels"), where)
    return frames[name]


def _starts_with(path: Path, start: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(start)) == start


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    series = {str(name): _series(values) for name, values in dict(columns).items()}
    frame = pd.DataFrame({name: column.array for name, column in series.items()})
    row_names = np.asarray(attributes.get("row.names", ()))
    if row_names.dtype.kind in "UO" and len(row_names) == len(frame):
        frame.index = pd.Index(row_names.astype(object), name="row_names")
    for key in ("descriptions", "labels"):
        frame.attrs[key] = {name: one.attrs[key] for name, one in series.items() if one.attrs.get(key)}
    return frame


def _series(values: Any) -> pd.Series:
    """Convert a vector. The library masks R's NA among integers and truth values."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "ib":
        masked = pd.arrays.IntegerArray if values.dtype.kind == "i" else pd.arrays.BooleanArray
        return pd.Series(
            masked(values.data.astype(values.dtype.newbyteorder("=")), np.ma.getmaskarray(values))
        )
    if isinstance(values, np.ndarray) and values.dtype.kind in "UO":
        return pd.Series(
            [str(text) if isinstance(text, str) else text for text in values.tolist()], dtype=object
        )
    if isinstance(values, np.ndarray):
        return with_labels(pd.Series(values.astype(values.dtype.newbyteorder("="))), {}, False)
    return values if isinstance(values, pd.Series) else pd.Series(values)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Series:
    levels = _series(attributes["levels"])  # one of which may itself be NA
    places = _series(codes).fillna(0).to_numpy(np.intp).clip(0) - 1
    dtype = pd.CategoricalDtype(levels.dropna().unique(), "ordered" in attributes["class"])
    return pd.Series(np.append(levels.to_numpy(object), [None])[places]).astype(dtype)


def _times(values: Any, unit: str) -> pd.Series:
    ticks = _series(values).to_numpy(float, na_value=np.nan) * {"D": 86_400e6, "s": 1e6}[unit]
    return pd.Series(np.round(ticks).astype("datetime64[us]"))


def _labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """Convert a column of the package haven, which keeps what SPSS or Stata knew of it."""
    column = _series(values)
    is_missing = column.isin(np.asarray(attributes.get("na_values", ())))
    if "na_range" in attributes:
        is_missing |= column.between(*attributes["na_range"]).fillna(False)
    codes: Any = attributes.get("labels")
    names = codes.coords[codes.dims[0]].values.tolist() if hasattr(codes, "coords") else []
    labels = dict(zip(np.asarray(codes).tolist(), names, strict=True)) if names else {}
    column = with_labels(column.mask(is_missing), labels, False)
    column.attrs = {"labels": labels, "descriptions": " ".join(attributes.get("label", ()))}
    return column


def _long_integers(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """Convert a column of the package bit64, which keeps integers in the bits of floats."""
    integers = np.asarray(values, np.float64).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))


_CONSTRUCTORS = {
    "data.frame": _data_frame,
    "factor": _factor,
    "ordered": _factor,
    "Date": lambda values, _: _times(values, "D"),
    "POSIXct": lambda values, _: _times(values, "s"),
    "haven_labelled": _labelled,
    "labelled": _labelled,
    "integer64": _long_integers,
}
