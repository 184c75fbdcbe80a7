"""A database with its populations and generators, from Python."""

import os
from collections import deque
from types import TracebackType
from typing import Any

import pandas as pd

from ppl.data import read_table
from ppl.errors import Error
from ppl.frontends.api.model import Model
from ppl.frontends.display.text import listed
from ppl.interpreter import Catalog, run_script, whole_number


class Connection:
    """Use it from one thread at a time. `ppl.connect` makes it."""

    __module__ = "ppl"

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def load(self, name: str, source: pd.DataFrame | str | os.PathLike[str], /, **options: Any) -> None:
        """Copy a frame or a file into a new table. The options settle what a file leaves ambiguous."""
        self._catalog.database.create_table(_text(name, "A table's name"), read_table(source, **options))

    def execute(self, text: str, /, **parameters: Any) -> pd.DataFrame | None:
        """Run each statement, with `:name` bound from `parameters`, and return the last one's result."""
        results = deque(run_script(self._catalog, _text(text, "A script"), parameters), maxlen=1)
        return results.pop() if results else None

    def model(self, name: str) -> Model:
        """The models of a generator, or of a population that has only one."""
        return Model(self._catalog, _text(name, "A generator's name"))

    def register(self, plugin: Any, *, replace: bool = False) -> None:
        """Make a GPM class, a distribution class, a function or a module with hooks known to this connection.

        Generators that are already in use keep what they were made with.
        """
        self._catalog.registry.register(plugin, replace)

    def close(self) -> None:
        self._catalog.close()

    def __repr__(self) -> str:
        catalog = self._catalog
        try:
            known = {
                "tables": catalog.database.table_names(),
                "populations": list(catalog.populations),
                "generators": list(catalog.generators),
            }
        except Error:
            return "<ppl.Connection: closed>"
        contents = "; ".join(f"{kind} {listed(names, 40)}" for kind, names in known.items() if names)
        return f"<ppl.Connection: {contents or 'empty'}>"

    def __enter__(self) -> "Connection":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()


def connect(path: str | os.PathLike[str] | None = None, seed: int = 0, executor: Any = None) -> Connection:
    """Open a database: one file, made if it is not there, or else in memory.

    `seed` is stored with each generator made here, and settles all its random numbers. `executor` is a
    `concurrent.futures.Executor` or a Dask client; by default the models share this machine's cores.
    """
    if path is not None and not isinstance(path, str | os.PathLike):
        raise Error(f"path must be a file's path or None, not {path!r}.")
    return Connection(Catalog(path, whole_number(seed, "seed", 0, 2**63 - 1), executor))


def _text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise Error(f"{what} must be text, not {type(value).__name__}.")
    return value
