"""Runs a script: parses it, and hands each statement to the handler for its kind."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ppl.errors import Error
from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.context import Context
from ppl.interpreter.names import at
from ppl.interpreter.statements import analyze, definitions, describe, renaming
from ppl.interpreter.statements.estimate import estimate
from ppl.interpreter.statements.explain import explain
from ppl.interpreter.statements.simulate import simulate
from ppl.language import Name, Node, Query, absent_name, parse, rewrite
from ppl.language import statements as st
from ppl.memory import refusing_beyond_memory


def _plain_sql(context: Context, statement: st.Sql) -> pd.DataFrame | None:
    words = [piece.upper() for piece in statement.pieces[:5] if isinstance(piece, str)]
    if (
        words[:1] == ["CREATE"]
        and "VIEW" in words
        and any(isinstance(piece, Query) for piece in statement.pieces)
    ):
        raise Error("A view cannot hold a query of the models. Use CREATE TABLE ... AS.")
    writer = context.writer()
    result = writer.run(writer.query(statement))
    if words[:1] == ["ALTER"]:
        renaming.follow_table(context.catalog, statement)
    return result


_HANDLERS: dict[type[Node], Callable[[Context, Any], pd.DataFrame | None]] = {
    st.Sql: _plain_sql,
    st.Estimate: estimate,
    st.Infer: estimate,
    st.Simulate: simulate,
    st.Explain: explain,
    st.GuessSchema: describe.guess,
    st.Show: describe.show,
    st.Describe: describe.describe,
    st.CreateTableFromFile: definitions.create_table,
    st.CreateTableAs: definitions.create_table,
    st.CreatePopulation: definitions.create_population,
    st.AlterPopulation: definitions.alter_population,
    st.CreateGenerator: definitions.create_generator,
    st.Rename: renaming.rename,
    st.Drop: definitions.drop,
    st.Initialize: analyze.initialize,
    st.Analyze: analyze.analyze,
}
_COMMIT_AS_THEY_GO = (Query, st.Initialize, st.Analyze)


def run_script(
    catalog: Catalog, text: str, parameters: Mapping[str, Any], folder: Path = Path()
) -> Iterator[pd.DataFrame | None]:
    """Run a script, and yield each statement's table (or None) as it finishes.

    Nothing runs unless the whole script parses. `parameters` holds the value of each `:name`, and relative
    paths start from `folder`.
    """
    context = Context(catalog, parameters, folder, _run)
    for statement in parse(text):
        catalog.database.table_names()  # refuses a closed database
        catalog.catch_up()
        yield _run_whole(context, statement)


def _run_whole(context: Context, statement: Node) -> pd.DataFrame | None:
    commits = isinstance(statement, _COMMIT_AS_THEY_GO) and not _alters_table(statement)
    try:
        with nullcontext() if commits else context.catalog.transaction():
            return _run(context, statement)
    except RecursionError:
        raise Error("This statement nests too deeply. Break it into smaller ones.", statement.span) from None
    except Error as error:
        # SQLite's other names for rowid. They are looked at last, since a column may have such a name.
        unknown = re.search(
            r"""(?:column|named|variable) ['"](_rowid_|oid)['"]""", error.args[0], re.IGNORECASE
        )
        if unknown and (respelled := _with_rowid(statement, unknown[1].casefold())) != statement:
            return _run_whole(context, respelled)
        if absent := absent_name(error.args[0]):
            raise Error(absent, statement.span) from None
        raise


def _alters_table(statement: Node) -> bool:
    return isinstance(statement, st.Sql) and str(statement.pieces[0]).upper() == "ALTER"


def _with_rowid(statement: Node, spelling: str) -> Any:
    def respelled(node: Node) -> Node | None:
        if isinstance(node, Name) and node.text.casefold() == spelling:
            return replace(node, text="rowid")
        if isinstance(node, st.Sql):
            pieces = ["rowid" if str(one).strip('"').casefold() == spelling else one for one in node.pieces]
            return rewrite(replace(node, pieces=tuple(pieces)), respelled)
        return None

    return respelled(statement) or rewrite(statement, respelled)


@refusing_beyond_memory
def _run(context: Context, statement: Node) -> pd.DataFrame | None:
    with at(statement):
        return _HANDLERS[type(statement)](context, statement)
