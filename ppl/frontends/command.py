"""The `ppl` command and its subcommands: `shell`, `explore`, `run` and `gpms`."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ppl.data import to_utf8
from ppl.errors import Error
from ppl.frontends.api.connection import Connection, connect
from ppl.frontends.api.examples import PENGUINS
from ppl.frontends.display.terminal import FORMATS, as_table, plain_warnings
from ppl.frontends.explore.exploration import Exploration
from ppl.frontends.explore.run import explore
from ppl.frontends.explore.settings import Settings, add_flags
from ppl.frontends.explore.summary import format_opening, format_rest, format_summary
from ppl.interpreter import installed, run_script
from ppl.registry import Registry

_PENGUINS_TITLE = "Palmer penguins (Gorman, Williams and Fraser; package by Horst, Hill and Gorman; CC0)"
_DATABASE_HELP = "keep tables and models in this file"
_EXIT_INTERRUPTED = 130  # the shells' exit status for Ctrl-C: 128 + SIGINT


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default those of the process, and return its exit status."""
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with plain_warnings():
            options.run(options)
        sys.stdout.flush()
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _EXIT_INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _parser() -> argparse.ArgumentParser:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--seed", type=int, default=0, help="settles all random numbers (default 0)")
    shared.add_argument("--cluster", metavar="ADDRESS", help="spread the models over a Dask cluster")

    parser = argparse.ArgumentParser(prog="ppl", description="Find which columns of a table are related.")
    parser.add_argument("--version", action="version", version=f"cmi-ppl {version('cmi-ppl')}")
    parser.set_defaults(run=lambda options: _shell(parser.parse_args(["shell"])))
    commands = parser.add_subparsers(title="commands")

    command = commands.add_parser("shell", parents=[shared], help="type statements and Python (the default)")
    command.add_argument("--database", metavar="FILE", help=_DATABASE_HELP)
    command.set_defaults(run=_shell)

    command = commands.add_parser(
        "explore", parents=[shared], help="fit a table and list its strongest relationships"
    )
    command.add_argument(
        "file",
        nargs="?",
        help="CSV, Excel, Parquet, Stata, SPSS, SAS, R or JSON (default: the Palmer penguins)",
    )
    command.add_argument("-o", "--output", type=Path, metavar="REPORT.html", help="also write a report")
    add_flags(command)
    command.set_defaults(run=_explore)

    command = commands.add_parser("run", parents=[shared], help="run a script and print its results")
    command.add_argument("script", help="a .ppl file, or - for standard input")
    command.add_argument("--format", choices=FORMATS, default="table")
    command.add_argument("--database", metavar="FILE", help=_DATABASE_HELP)
    command.set_defaults(run=_run)

    command = commands.add_parser("gpms", help="list the installed models, distributions and functions")
    command.set_defaults(run=_gpms)
    return parser


def _shell(options: argparse.Namespace) -> None:
    from ppl.frontends.ipython.shell import run_shell

    with _connection(options, options.database) as db:
        run_shell(db)


def _explore(options: argparse.Namespace) -> None:
    settings = Settings.from_flags(options)
    source = Path(options.file).expanduser() if options.file else PENGUINS
    title = source.name if options.file else _PENGUINS_TITLE
    if options.output is not None:
        from ppl.frontends.explore import report

        report.check_destination(options.output, source)

    def show_opening(exploration: Exploration) -> None:
        print(format_opening(exploration, title), end="", flush=True)

    # A pipe gets nothing early, since it could close before the report is saved.
    is_watched = sys.stdout.isatty()
    with _fewer_collections(), _connection(options) as db:
        exploration = explore(db, options.file or source, settings, show_opening if is_watched else None)
        if options.output is not None:
            report.write_report(exploration, title, options.output)
        print(format_rest(exploration) if is_watched else format_summary(exploration, title), end="")
    if options.output is not None:
        print(f"\nThe report is in {options.output}.")
    if exploration.direct.was_interrupted:
        sys.stdout.flush()
        raise KeyboardInterrupt  # so that a calling script sees that the result is incomplete


def _run(options: argparse.Namespace) -> None:
    path = Path(options.script)
    try:
        data = sys.stdin.buffer.read() if options.script == "-" else path.read_bytes()
    except OSError as cause:
        raise Error(f"Cannot read the script '{path}': {cause.strerror}.") from None
    text = to_utf8(data, f"'{path}'", None).decode()
    with _connection(options, options.database) as db:
        results = (result for result in run_script(db._catalog, text, {}, path.parent) if result is not None)
        for number, result in enumerate(results):
            gap = "\n" if number and options.format != "json" else ""
            print(gap + FORMATS[options.format](result), flush=True)


def _gpms(options: argparse.Namespace) -> None:
    entries = installed(Registry())
    for row in entries[entries["kind"] == "gpm"].itertuples():
        print(f"{row.name}, from {row.origin}\n  {row.summary}")
        print("".join(f"  option {option}\n" for option in str(row.options).split("; ") if option))
    distributions = entries[entries["kind"] == "distribution"]
    print(
        as_table(
            distributions[["name", "options", "origin"]].set_axis(
                ["distribution", "arguments", "origin"], axis=1
            )
        )
    )
    for origin, functions in entries[entries["kind"] == "function"].groupby("origin"):
        print(f"\nfunctions from {origin}: {', '.join(functions['name'])}")


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Spare the second that Python's garbage collector spends on Numba's objects, most of it at exit."""
    atexit.register(gc.freeze)
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _connection(options: argparse.Namespace, path: str | None = None) -> Iterator[Connection]:
    with ExitStack() as stack:
        executor = stack.enter_context(_dask_client(options.cluster)) if options.cluster else None
        yield stack.enter_context(connect(path, options.seed, executor))


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise Error("--cluster needs Dask. Install it with: pip install distributed") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as cause:
        raise Error(f"Cannot reach the Dask scheduler at {address}: {cause}") from None
