"""Complete keywords and names inside statements when Tab is pressed."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
from IPython.core.completer import CompletionContext, SimpleCompletion, SimpleMatcherResult, context_matcher

from ppl.errors import Error
from ppl.interpreter import Catalog
from ppl.language import (
    KEYWORDS,
    STATEMENT_WORDS,
    Kind,
    quote,
    spell_name,
    starts_statement,
    tokenize,
    unquote,
)

MAGIC_NAMES = ("ppl", "bql", "mml")

_CELL_MAGIC = re.compile(rf"\s*%%(?:{'|'.join(MAGIC_NAMES)})\s(.*)", re.DOTALL)
_LINE_MAGIC = re.compile(rf"(?:.*=)??\s*%(?:{'|'.join(MAGIC_NAMES)})\s(.*)")
_MAX_COMPLETIONS = 500


@dataclass
class Completer:
    """An IPython matcher for keywords, for names in the database, and for Python variables after a colon.

    With `bare`, as in the shell, it also completes statements that have no magic before them.
    """

    catalog: Callable[[], Catalog]
    variables: Callable[[], dict[str, Any]]
    bare: bool = False

    # Its priority is above that of IPython's own matchers, whose Python names it hides.
    @context_matcher(identifier="ppl", priority=1)
    def match(self, context: CompletionContext) -> SimpleMatcherResult:
        """Return the completions at the cursor. There are none outside a statement."""
        line = context.text_until_cursor
        before = "\n".join([*context.full_text.split("\n")[: context.cursor_line], line])
        if magic := _CELL_MAGIC.match(before) or _LINE_MAGIC.match(line):
            return self._within(magic[1])
        if self.bare and before.isalpha():
            return _result(
                before, [(word, "keyword") for word in _with_prefix(STATEMENT_WORDS, before)], False
            )
        if self.bare and starts_statement(before):
            return self._within(before)
        return _result("", [], False)

    def _within(self, text: str) -> SimpleMatcherResult:
        last = next((token for token in tokenize(text) if token.end == len(text)), None)
        fragment = last.text if last and last.kind in (Kind.WORD, Kind.UNCLOSED, Kind.BOUND) else ""
        if fragment.startswith("'") or "\n" in fragment:
            return _result("", [], False)  # IPython completes paths there
        if fragment.startswith(":"):
            found = [(f":{name}", "variable") for name in _with_prefix(self.variables(), fragment[1:])]
        elif fragment.startswith('"'):
            found = [(quote(name, '"'), kind) for name, kind in self._names(unquote(fragment + '"'))]
        else:
            found = [(spell_name(name), kind) for name, kind in self._names(fragment)]
            found += [(word, "keyword") for word in _with_prefix(KEYWORDS, fragment)]
        return _result(fragment, found, True)

    def _names(self, start: str) -> list[tuple[str, str]]:
        kinds: dict[str, str] = {}
        for kind, names in self._known():
            for name in _with_prefix(names, start):
                kinds.setdefault(name, kind)
        return list(kinds.items())

    def _known(self) -> Iterator[tuple[str, Any]]:
        catalog = self.catalog()
        for table in catalog.database.table_names():
            yield "table", [table]
            try:
                yield "column", catalog.database.column_names(table)
            except Error:  # a view whose table is gone
                continue
        for name, value in self.variables().items():
            if isinstance(value, pd.DataFrame) and not name.startswith("_"):
                yield "frame", [name]
                yield "column", [column for column in value.columns if isinstance(column, str)]
        yield "population", catalog.populations
        yield "generator", catalog.generators
        for entry in catalog.registry:
            yield entry.kind, [entry.name]
        for record in catalog.generators.values():
            words = (token for token in tokenize(record["statement"]) if token.kind is Kind.WORD)
            yield "variable", [word.text for word in words if word.key not in KEYWORDS]


def _with_prefix(names: Any, start: str) -> list[str]:
    folded = start.casefold()
    return sorted(name for name in names if name.casefold().startswith(folded))


def _result(fragment: str, found: list[tuple[str, str]], exclusive: bool) -> SimpleMatcherResult:
    completions = [SimpleCompletion(text, type=kind) for text, kind in found[:_MAX_COMPLETIONS]]
    return {"completions": completions, "matched_fragment": fragment, "suppress": exclusive, "ordered": True}
