"""Parses scripts to syntax trees, and tells a shell where a statement starts and ends."""

import itertools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from keyword import iskeyword

from ppl.language.expressions import Node
from ppl.language.stream import MAX_NESTING, split_statements
from ppl.language.syntax_errors import diagnose
from ppl.language.tokens import BRACKETS, CLOSERS, Kind, tokenize
from ppl.language.words import STATEMENT_WORDS, TRANSACTION_WORDS

_FRAMES_PER_LEVEL = 60  # Python stack frames set aside for each level of nesting
_RECURSION_LIMIT_LOCK = threading.Lock()


def parse(text: str) -> tuple[Node, ...]:
    """Return the tree of each statement of a script, or raise an `Error` that points at the mistake."""
    # Importing the grammar builds it: once, under the import lock, and only when it is needed.
    from ppl.language.grammar.reader import read_statement

    trees = []
    with _room_on_the_stack():
        for stream in split_statements(text):
            tree = read_statement(stream)
            if tree is None:
                raise diagnose(stream, lambda trial: read_statement(trial) is not None)
            trees.append(tree)
    return tuple(trees)


@contextmanager
def _room_on_the_stack() -> Iterator[None]:
    """Raise Python's recursion limit, so that MAX_NESTING levels parse however deep the caller is."""
    with _RECURSION_LIMIT_LOCK:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + _FRAMES_PER_LEVEL * MAX_NESTING)
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)


def is_complete(text: str) -> bool:
    """Return whether the text ends with a semicolon outside quotes, comments and brackets."""
    depth, last = 0, ""
    for token in tokenize(text):
        last = token.key
        depth = max(0, depth + (last in BRACKETS) - (last in CLOSERS))
    return last == ";" and depth == 0


def starts_statement(line: str) -> bool:
    """Return whether a line typed at a prompt looks like the start of a statement, and not like Python."""
    tokens = list(itertools.islice(tokenize(line), 12))
    if not tokens or tokens[0].key not in STATEMENT_WORDS | TRANSACTION_WORDS:
        return False
    first, keys = tokens[0], [token.key for token in tokens] + [""] * 5
    if first.text == "from":
        return len(tokens) > 1 and "IMPORT" not in keys and "\\" not in keys and keys[1] != "."
    if first.text == "with":
        return any(
            keys[position : position + 2] == ["AS", "("] and keys[position + 2] in STATEMENT_WORDS
            for position in range(len(tokens))
        )
    if len(tokens) == 1:
        return first.text.isupper()
    second = tokens[1]
    if second.kind is not Kind.SYMBOL:
        return first.text.isupper() or not iskeyword(second.text)
    if second.key == "(":
        return first.text.isupper() or second.start > first.end
    if second.key == ";":
        return first.text.isupper() or first.key in TRANSACTION_WORDS
    if second.key in ("*", "-") and keys[2] != "=":
        return first.text.isupper() or keys[2] in ("", ",") or not {"FROM", "BY"}.isdisjoint(keys)
    return False
