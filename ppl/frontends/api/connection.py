"""`connect` and `Connection`: open a database, load tables and run statements from Python."""

import os
from collections import deque
from collections.abc import Sequence
from types import TracebackType
from typing import Any

import pandas as pd

from ppl.data import read_table
from ppl.errors import Error
from ppl.frontends.api.model import Model
from ppl.frontends.display.text import join_names
from ppl.interpreter import Catalog, run_script, whole_number
from ppl.memory import refusing_beyond_memory


class Connection:
    """A database of tables, populations and generators. `ppl.connect` makes it.

    Use a connection from one thread at a time. As a context manager, it closes itself at the end.

    Examples
    --------
    >>> import ppl
    >>> with ppl.connect() as db:
    ...     db.load("penguins", ppl.penguins())
    ...     print(db)
    <ppl.Connection: tables penguins>
    """

    __module__ = "ppl"

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    @refusing_beyond_memory
    def load(self, name: str, source: Any, /, **options: Any) -> None:
        """Copy a DataFrame or a file into a new table.

        Parameters
        ----------
        name : str
            The name of the new table.
        source : Any
            A table of pandas, polars or Arrow, or a path. It may name a file of text, JSON, Parquet or
            Feather, a workbook, a file of Stata, SPSS, SAS or R, an archive of one, or a folder of Parquet.
        **options : Any
            How to read a file, where its contents leave that open: `encoding`, `delimiter`, `decimal`,
            `dayfirst`, `header`, `skip`, `sheet`, `member`, `missing` and `text`.

        Raises
        ------
        Error
            If the name is taken, or the source cannot be read.

        Examples
        --------
        >>> import pandas as pd
        >>> import ppl
        >>> db = ppl.connect()
        >>> db.load("t", pd.DataFrame({"x": [1, 2, 3]}))
        >>> db.execute("SELECT count(*) AS n FROM t")
           n
        0  3
        >>> db.close()
        """
        self._catalog.database.create_table(
            _require_text(name, "A table's name"), read_table(source, **options)
        )

    def execute(self, text: str, values: Sequence[Any] = (), /, **parameters: Any) -> pd.DataFrame | None:
        """Run the statements of a script in order, and return the last one's result.

        Parameters
        ----------
        text : str
            One or more statements, separated by semicolons.
        values : tuple or list
            The value of each `?` in the script, in order.
        **parameters : Any
            The value of each `:name` in the script.

        Returns
        -------
        pandas.DataFrame or None
            The result of the last statement, or None if it has none.

        Raises
        ------
        Error
            If a statement is malformed or cannot be carried out.

        Examples
        --------
        >>> import ppl
        >>> db = ppl.connect()
        >>> db.load("penguins", ppl.penguins())
        >>> db.execute("SELECT count(*) AS n FROM penguins WHERE species = :kind", kind="Gentoo")
             n
        0  124
        >>> db.close()
        """
        if not isinstance(values, tuple | list):
            raise Error("The values for ? go in a tuple or a list. Pass those for :name as name=value.")
        parameters |= {str(number): value for number, value in enumerate(values, 1)}
        results = deque(run_script(self._catalog, _require_text(text, "A script"), parameters), maxlen=1)
        return results.pop() if results else None

    def model(self, name: str) -> Model:
        """Return a `Model`, through which to query a generator from Python.

        Parameters
        ----------
        name : str
            The name of a generator, or of a population. A population stands for the same generator here as
            it does in a query.

        Returns
        -------
        Model
            A live view of the generator: its answers reflect any later ANALYZE.

        Examples
        --------
        >>> import ppl
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1))")
        >>> db.model("g").simulate("x", n=3).shape
        (3, 1)
        >>> db.close()
        """
        return Model(self._catalog, _require_text(name, "A generator's name"))

    def register(self, plugin: Any, *, replace: bool = False) -> None:
        """Make a plugin known to this connection, without installing it.

        The database does not store plugins, so register them again after reopening it.

        Parameters
        ----------
        plugin : Any
            A subclass of `GPM` or `Distribution`, a function of arrays, or a module or object with hooks.
        replace : bool
            Whether it may take a name that is in use. Generators that are already loaded keep what they
            were made with.

        Raises
        ------
        Error
            If the plugin is incomplete, or one of its names is taken and `replace` is false.

        Examples
        --------
        >>> import ppl
        >>> def triple(x):
        ...     return 3 * x
        >>> db = ppl.connect()
        >>> db.register(triple)
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(triple(2), 0.001))")
        >>> db.model("g").simulate("x")["x"].round(1).tolist()
        [6.0]
        >>> db.close()
        """
        self._catalog.registry.register(plugin, replace)

    def close(self) -> None:
        """Close the database. One in memory is lost. An executor that was passed in stays open.

        Examples
        --------
        >>> import ppl
        >>> db = ppl.connect()
        >>> db.close()
        >>> db
        <ppl.Connection: closed>
        """
        self._catalog.close()

    def __repr__(self) -> str:
        catalog = self._catalog
        try:
            catalog.catch_up()
            known = {
                "tables": catalog.database.table_names(),
                "populations": list(catalog.populations),
                "generators": list(catalog.generators),
            }
        except Error:
            return "<ppl.Connection: closed>"
        contents = "; ".join(f"{kind} {join_names(names, 40)}" for kind, names in known.items() if names)
        return f"<ppl.Connection: {contents or 'empty'}>"

    def __enter__(self) -> "Connection":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()


# The class claims the module `ppl`, so doctest would not otherwise find the examples of its methods.
__test__ = {"Connection": Connection}


def connect(path: str | os.PathLike[str] | None = None, seed: int = 0, executor: Any = None) -> Connection:
    """Open a database, in one file or in memory.

    Parameters
    ----------
    path : str or os.PathLike, optional
        The file, which is created if it does not exist. By default the database is in memory.
    seed : int
        The seed of each generator that this connection creates. It is stored with the generator, and
        settles its answers and any fit whose budget is in iterations, on any number of workers.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to fit and query the chains. By default they share this machine's cores, on threads.

    Returns
    -------
    Connection
        The open database. Close it, or use it in a `with` statement.

    Examples
    --------
    >>> import ppl
    >>> with ppl.connect(seed=1) as db:
    ...     print(db)
    <ppl.Connection: empty>
    """
    if path is not None and not isinstance(path, str | os.PathLike):
        raise Error(f"path must be a file's path or None, not {path!r}.")
    return Connection(Catalog(path, whole_number(seed, "seed", 0, 2**63 - 1), executor))


def _require_text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise Error(f"{what} must be text, not {type(value).__name__}.")
    return value
