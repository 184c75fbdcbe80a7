"""Hands columns whose cells are lists of names to DuckDB as VARCHAR[].

DuckDB guesses a column's type from some of its cells, which fails if those are all empty lists or missing.
So such a column is marked, travels as text, and is split again in SQL.
"""

from collections.abc import Iterable

import duckdb
import pandas as pd

_KEY = "ppl: lists of names"


def mark(frame: pd.DataFrame, positions: Iterable[int]) -> pd.DataFrame:
    """Record that each cell of these columns is a list of names or None, and return the frame."""
    if listed := list(positions):
        frame.attrs[_KEY] = listed
    return frame


def marked(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the columns that `mark` recorded."""
    return frame.attrs.get(_KEY, [])


def restore(original: pd.DataFrame, converted: pd.DataFrame) -> pd.DataFrame:
    """Put the marked columns of `original` back into a conversion of it that has made text of them."""
    places = []
    merged = converted.shape[1] < original.shape[1]  # a conversion may keep one column of each name
    for position in marked(original):
        places.append(list(converted.columns).index(original.columns[position]) if merged else position)
        converted.isetitem(places[-1], original.iloc[:, position].to_numpy())
    return mark(converted, places)


def typed(
    connection: duckdb.DuckDBPyConnection, frame: pd.DataFrame
) -> pd.DataFrame | duckdb.DuckDBPyRelation:
    """Return what to register with DuckDB for a frame: the frame itself, unless it has marked columns."""
    positions = marked(frame)
    if not positions:
        return frame
    joined = frame.copy(deep=False)
    for position in positions:
        # No name of a column holds a NUL character.
        texts = [None if names is None else "\0".join(["", *names]) for names in frame.iloc[:, position]]
        joined.isetitem(position, pd.array(texts, dtype=object))
    relation = connection.from_df(joined)
    columns = ['"' + name.replace('"', '""') + '"' for name in relation.columns]
    for position in positions:
        columns[position] = f"string_split({columns[position]}::VARCHAR, chr(0))[2:] AS {columns[position]}"
    return relation.project(", ".join(columns))
