"""The dot commands of BayesDB's notebooks, such as `.nullify t ''` and `.scatter SELECT ...`."""

import re
import shlex
from collections.abc import Callable
from typing import Any

import pandas as pd

from ppl.data import quote_name
from ppl.errors import Error, suggest
from ppl.frontends.ipython.dot_plots import PLOTS, plot_result
from ppl.language import Kind, tokenize, unquote

Run = Callable[[str], pd.DataFrame | None]

_REPLACEMENTS = {
    "render_crosscat": "Use model.plot_dependence(), and SIMILARITY for the clusters of rows.",
    "subsample_columns": "Write CREATE TABLE u AS SELECT a, b, ... FROM t.",
    "regress_sql": "Regress the rows of a query in Python, or fit a regression: SHOW GPMS lists them.",
    "assert": "Keep the query's result in a variable, and use Python's assert.",
    "plot": "Use .scatter, or pandas.plotting.scatter_matrix on the query's result.",
    "pairplot": "Use .scatter, or pandas.plotting.scatter_matrix on the query's result.",
    "multiprocess": "Fits use all the cores by themselves.",
}
_DESCRIBING = {
    "table": "DESCRIBE TABLE",
    "population": "DESCRIBE POPULATION",
    "guess_schema": "GUESS SCHEMA FOR",
}


def split_cell(text: str) -> list[str]:
    """Cut a cell into dot commands and the scripts between them. A plot's query runs on to its semicolon."""
    cuts, previous, depth, command = [0], None, 0, None
    tokens = list(tokenize(text))
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        starts_line = previous is None or "\n" in text[previous.end : token.start]
        if command is not None and command not in PLOTS and starts_line:
            cuts.append(token.start)
            command, previous = None, None
        is_start = previous is None or (previous.key == ";" and not depth)
        if token.key == "." and following and following.kind is Kind.WORD and is_start:
            cuts.append(token.start)
            command = _name(following.text)
        elif command is not None and token.key == ";" and not depth:
            cuts.append(token.end)
            command = None
        depth += (token.key == "(") - (token.key == ")")
        previous = token
    parts = [text[start:stop] for start, stop in zip(cuts, [*cuts[1:], len(text)], strict=True)]
    return [part for part in parts if any(tokenize(part))] or [text]


def run_dot_command(text: str, run: Run) -> Any:
    """Carry out a command, given a function that runs statements. Return its table, or a plot's Axes."""
    written, *rest = text.strip().rstrip(";")[1:].split(None, 1)
    name, arguments = _name(written), "".join(rest).strip()
    if name in PLOTS:
        return plot_result(name, arguments, run)
    if name in _DESCRIBING:
        return run(f"{_DESCRIBING[name]} {re.sub(r'^--reasons ', '', arguments)}")
    if name == "nullify":
        return _nullify(arguments, run)
    if name == "csv":
        words = [word.strip("'\"") for word in shlex.split(arguments, posix=False)]
        if len(words) != 2:
            raise Error("Write .csv TABLE PATH.")
        path = words[1].replace("'", "''")
        return run(f"CREATE TABLE {quote_name(words[0])} FROM '{path}'")
    if name in _REPLACEMENTS:
        raise Error(f"BayesDB's .{written} is not offered here. {_REPLACEMENTS[name]}")
    raise Error(f"There is no command .{written}.{suggest(name, ['nullify', 'csv', *_DESCRIBING, *PLOTS])}")


def _name(written: str) -> str:
    return written.lower().removeprefix("interactive_")


def _nullify(arguments: str, run: Run) -> pd.DataFrame:
    """Empty every cell of a table that equals a value, and count them."""
    found = re.fullmatch(
        r"""("(?:[^"]|"")+"|\w+)\s+('(?:[^']|'')*'|[-+]?[\d.]+(?:[eE][-+]?\d+)?)""", arguments
    )
    if found is None:
        raise Error("Write .nullify TABLE VALUE, with a number or with text in single quotes.")
    table, text = found[1], unquote(found[2]) if found[2].startswith("'") else found[2]
    literal = "'" + text.replace("'", "''") + "'"
    tests = {}
    for name, column in _rows(run, f"SELECT * FROM {table} LIMIT 0").items():
        column_sql = quote_name(str(name))
        is_number = column.dtype.kind in "iuf"
        tests[column_sql] = (
            f"{column_sql} = TRY_CAST({literal} AS DOUBLE)"
            if is_number
            else f"CAST({column_sql} AS VARCHAR) = {literal}"
        )
    counts = _rows(
        run, f"SELECT {', '.join(f'count(*) FILTER ({test})' for test in tests.values())} FROM {table}"
    ).iloc[0]
    changes = [
        f"{name} = CASE WHEN {test} THEN NULL ELSE {name} END"
        for (name, test), count in zip(tests.items(), counts, strict=True)
        if count
    ]
    if changes:
        run(f"UPDATE {table} SET {', '.join(changes)}")
    return pd.DataFrame({"emptied": [int(counts.sum())]})


def _rows(run: Run, query: str) -> pd.DataFrame:
    frame = run(query)
    assert frame is not None
    return frame
