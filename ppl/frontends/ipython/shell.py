"""The interactive shell: IPython, in which statements need no magic before them."""

import keyword
import re
from importlib.metadata import version
from typing import Any

import pandas as pd
from IPython.terminal.interactiveshell import TerminalInteractiveShell
from IPython.terminal.ipapp import TerminalIPythonApp

import ppl
from ppl.frontends.ipython.magics import hide_traceback, load
from ppl.language import is_complete, starts_statement

_BANNER = """\
cmi-ppl {version} in IPython. End a statement with ; and use Tab to complete. Ctrl-D leaves.
Python works too: db is the connection, _ is the last result, and DataFrames are tables.

  CREATE TABLE t FROM 'data.csv';
  CREATE POPULATION p FOR t;
  ANALYZE p;
  ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF p
    WHERE name0 < name1 ORDER BY mi DESC LIMIT 10;
"""
_TWO_WORDS = re.compile(r"\s*[A-Z]{3,} +(?:\* +FROM\b|(\w+))")
_MAX_CELL_WIDTH = 120


class Shell(TerminalInteractiveShell):
    """An IPython terminal that knows when a statement of several lines has ended."""

    def check_complete(self, code: str) -> tuple[str, str]:
        """Tell IPython whether Enter runs the input or continues it.

        A semicolon ends a statement, as does an empty line. Inside brackets or quotes it takes two of those.
        """
        if not _is_statement(code):
            return super().check_complete(code)
        empty_lines = code[len(code.rstrip()) :].count("\n")
        ended = is_complete(code) or empty_lines >= (1 if is_complete(f"{code}\n;") else 2)
        return "complete" if ended else "incomplete", ""


def run_shell(db: ppl.Connection) -> None:
    """Run the shell on this connection until the user leaves it."""
    app = TerminalIPythonApp.instance(interactive_shell_class=Shell)
    app.initialize(argv=["--no-banner", "--no-confirm-exit"])
    print(_BANNER.format(version=version("cmi-ppl")), end="")
    shell: Any = app.shell
    magics = load(shell)
    magics.use(db)
    shell.push({"db": db, "ppl": ppl, "pd": pd}, interactive=False)
    shell.input_transformers_cleanup.append(_as_magic)
    shell.set_custom_exc((ppl.Error,), _show_briefly)
    magics.completer.bare = True
    with pd.option_context("display.max_colwidth", _MAX_CELL_WIDTH):
        app.start()


def _is_statement(text: str) -> bool:
    """Tell a statement from Python. One with a misspelt first word counts, to get our error message."""
    words = _TWO_WORDS.match(text)
    return starts_statement(text) or (words is not None and not keyword.iskeyword(words[1]))


def _as_magic(lines: list[str]) -> list[str]:
    text = "".join(lines)
    return [f"get_ipython().run_cell_magic('ppl', '', {text!r})\n"] if _is_statement(text) else lines


def _show_briefly(
    shell: Shell, kind: type, error: ppl.Error, trace: Any, tb_offset: int | None = None
) -> None:
    hide_traceback(error)
    shell.showtraceback((kind, error, trace))
