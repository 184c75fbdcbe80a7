"""The magics `%ppl` and `%%ppl`, which run statements in IPython and Jupyter."""

import argparse
import re
from functools import partial
from typing import Any, NoReturn

import pandas as pd
from IPython.core.interactiveshell import InteractiveShell
from IPython.core.magic import Magics, line_cell_magic, magics_class, needs_local_scope, no_var_expand
from IPython.display import display
from IPython.utils.process import arg_split

from ppl.errors import Error
from ppl.frontends.api.connection import Connection, connect
from ppl.frontends.display.terminal import plain_warnings
from ppl.frontends.ipython.completion import MAGIC_NAMES, Completer
from ppl.frontends.ipython.dot_commands import run_dot_command, split_cell
from ppl.frontends.ipython.frames import FrameTables
from ppl.interpreter import run_script
from ppl.language import parse


class _MagicOptionParser(argparse.ArgumentParser):
    """The parser of a magic's options, such as `--to`."""

    def __init__(self) -> None:
        super().__init__(prog="%ppl", add_help=False, allow_abbrev=False)
        source = self.add_mutually_exclusive_group()
        source.add_argument("--open", metavar="FILE")
        source.add_argument("--use", metavar="CONNECTION")
        self.add_argument("--seed", type=int)
        self.add_argument("--to", metavar="VARIABLE")

    def error(self, message: str) -> NoReturn:
        """Raise `Error` with the usage, where argparse would exit the process."""
        raise Error(f"{message[0].upper()}{message[1:]}.\n{self.format_usage().strip()}")


@magics_class
class PplMagics(Magics):
    """The magics of one IPython shell, and the connection that they work on."""

    shell: InteractiveShell

    def __init__(self, shell: InteractiveShell) -> None:
        super().__init__(shell)
        self.use(connect())
        self.completer = Completer(lambda: self.connection._catalog, self.variables)

    def use(self, connection: Connection) -> None:
        """Run all later statements on this connection."""
        self.connection, self._frames = connection, FrameTables(connection._catalog)

    def variables(self) -> dict[str, Any]:
        """Return the user's Python variables by name, without those that IPython provides."""
        hidden = self.shell.user_ns_hidden
        return {
            name: value
            for name, value in self.shell.user_ns.items()
            if isinstance(name, str) and (name == "_" or name not in hidden or hidden[name] is not value)
        }

    @no_var_expand
    @needs_local_scope
    @line_cell_magic
    def ppl(self, line: str, cell: str | None = None, local_ns: Any = None) -> Any:
        """Run statements, and return the last one's result as a DataFrame.

        DataFrames are tables by their names, and :name is the value of a Python variable.

            %ppl ESTIMATE MUTUAL INFORMATION OF a WITH b GIVEN (c = :level) BY p
            %%ppl --to result           keep the cell's result in a variable
            db = %ppl                   the connection
            %ppl --open FILE            work in this database file from now on
            %ppl --seed N               a new database with this seed, in memory or with --open
            %ppl --use db               work on a connection that ppl.connect made
        """
        try:
            with plain_warnings():
                return self._call(line, cell, local_ns)
        except (Error, KeyboardInterrupt) as error:
            hide_traceback(error)
            raise

    def _call(self, line: str, cell: str | None, local_ns: Any) -> Any:
        variables = self.variables() | ({} if local_ns is self.shell.user_ns else dict(local_ns or {}))
        has_options = re.match(r"\s*--\w", line)
        options = _MagicOptionParser().parse_args(_split_arguments(line) if has_options else [])
        if options.to is not None and (cell is None or not options.to.isidentifier()):
            raise Error("--to takes a variable's name, after %%ppl. On one line, write result = %ppl ...")
        self._choose_connection(options, variables)
        text = "\n".join(part for part in ("" if has_options else line, cell) if part)
        if cell is None and not text.strip():
            return self.connection
        result = None
        for part in split_cell(text):
            if isinstance(result, pd.DataFrame):
                display(result)
            run = partial(self._run, variables=variables)
            result = run_dot_command(part, run) if part.startswith(".") else run(part)
        if options.to is None:
            return result
        self.shell.user_ns[options.to] = result
        return None

    def _choose_connection(self, options: argparse.Namespace, variables: dict[str, Any]) -> None:
        if options.use is None:
            if options.open is not None or options.seed is not None:
                self.use(connect(options.open, options.seed or 0))
        elif not isinstance(connection := variables.get(options.use), Connection):
            raise Error(f"--use takes a variable that holds a connection, and {options.use!r} does not.")
        elif options.seed is not None:
            raise Error("That connection already has its seed. Give one to ppl.connect instead.")
        elif connection is not self.connection:
            self.use(connection)

    def _run(self, text: str, variables: dict[str, Any]) -> pd.DataFrame | None:
        """Run the statements, display each result before the last as it comes, and return the last."""
        statements, result = parse(text), None
        with self._frames.visible_to(statements, variables):
            for number, result in enumerate(run_script(self.connection._catalog, text, variables), 1):
                if result is not None and number < len(statements):
                    display(result)
        return result


def load(shell: InteractiveShell) -> PplMagics:
    """Register the magics and their completion once, and return them. Loading again keeps the connection."""
    manager: Any = shell.magics_manager
    if PplMagics.__name__ not in manager.registry:
        magics: Any = PplMagics(shell)
        shell.register_magics(magics)
        for alias in MAGIC_NAMES:
            manager.register_function(magics.ppl, "line_cell", alias)
        shell.Completer.custom_matchers.append(magics.completer.match)
    return manager.registry[PplMagics.__name__]


def hide_traceback(error: Error | KeyboardInterrupt) -> None:
    """Make IPython show only the error's message. Code that catches the error sees no difference."""
    message = f"error: {error}" if isinstance(error, Error) else "Interrupted."
    vars(error)["_render_traceback_"] = message.splitlines


def _split_arguments(line: str) -> list[str]:
    """Split as a shell would, but keep the backslashes of Windows paths."""
    words = arg_split(line, posix=False, strict=False)
    return [word[1:-1] if word[0] == word[-1] in "'\"" else word for word in words]
