"""Reads JSON and JSON Lines, in the shapes in which tables are commonly written."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ppl.data.readers.decoding import to_utf8
from ppl.data.readers.formats import Format, damaged
from ppl.data.values.options import check_size
from ppl.errors import Error


def read_json(path: Path, where: str, encoding: str | None) -> pd.DataFrame:
    """Return the table, as columns of Python objects. A nested object gives columns such as address.city."""
    text = to_utf8(path.read_bytes(), where, encoding).decode()
    try:
        documents = _documents(text)
        frame = _table(documents[0] if len(documents) == 1 else documents, where)
    except json.JSONDecodeError as cause:
        raise damaged(where, Format.JSON, f"{cause.msg.removesuffix(' at')} at line {cause.lineno}") from None
    except (ValueError, TypeError, RecursionError) as cause:
        raise Error(f"{where} is JSON, but not a table: {str(cause).rstrip('.')}.") from None
    cells = frame.to_numpy(object, copy=True)
    nested = frame.map(lambda cell: isinstance(cell, list | dict)).to_numpy(bool)
    cells[nested] = [json.dumps(cell, ensure_ascii=False) for cell in cells[nested]]
    return pd.DataFrame(cells, frame.index, frame.columns, dtype=object)


def _documents(text: str) -> list[Any]:
    """Parse the values that follow each other in the text, which is one unless it is JSON Lines."""
    decoder, documents, position = json.JSONDecoder(), [], 0
    while position < len(text):
        if text[position].isspace():
            position += 1
        else:
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    return documents


def _table(document: Any, where: str) -> pd.DataFrame:
    match document:
        case {"columns": list(names), "data": list(rows)} if all(isinstance(row, list) for row in rows):
            return pd.DataFrame(rows, columns=names, dtype=object)
        case {"schema": {"primaryKey": ["index"]}, "data": list(rows)}:  # pandas' own numbering of the rows
            return _records(rows, where).drop(columns="index", errors="ignore")
        case [dict(), [dict(), *_] as rows]:  # a page's description, and then its rows
            return _records(rows, where)
        case [list(names), *rows] if all(isinstance(name, str) for name in names):
            return pd.DataFrame(rows, columns=names, dtype=object)
        case [list(), *_]:
            return pd.DataFrame(document, dtype=object).rename(columns=lambda _: "")
        case list():
            return _records(document, where)
    tables = [one for one in document.values() if isinstance(one, list) and one and isinstance(one[0], dict)]
    if tables:
        return _records(max(tables, key=len), where)
    if all(isinstance(one, list) for one in document.values()):
        return pd.DataFrame(document, dtype=object)
    if not all(isinstance(one, dict) for one in document.values()):
        return _records([document], where)
    return _from_keyed(document, where)


def _from_keyed(document: dict[str, dict[str, Any]], where: str) -> pd.DataFrame:
    """Read an object of objects. The rows are on the level whose keys are numbers, or else are more."""
    inner = dict.fromkeys(key for one in document.values() for key in one)
    outer_rank, inner_rank = ((all(map(str.isdigit, keys)), len(keys)) for keys in (document, inner))
    if outer_rank <= inner_rank:
        document = {row: {name: cells.get(row) for name, cells in document.items()} for row in inner}
    frame = _records(list(document.values()), where)
    return frame if max(outer_rank, inner_rank)[0] else frame.set_axis(pd.Index(list(document), name="key"))


def _records(rows: list[Any], where: str) -> pd.DataFrame:
    if not all(isinstance(row, dict) for row in rows):
        raise ValueError("some of its rows are not objects")
    flat = [_flattened(row) for row in rows]
    check_size(where, len(flat), len({name for row in flat for name in row}))
    return pd.DataFrame(flat, dtype=object)


def _flattened(row: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Not pandas' json_normalize, which turns integers into floats beside an empty cell."""
    flat: dict[str, Any] = {}
    for name, value in row.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat
