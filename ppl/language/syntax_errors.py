"""Writes the error message for a statement that does not parse, with a likely correction."""

import difflib
from collections.abc import Callable

from ppl.errors import Error, suggest
from ppl.language.bayesdb_forms import absent_form
from ppl.language.stream import TokenStream
from ppl.language.tokens import Kind
from ppl.language.words import CONTINUATIONS, KEYWORDS, STATEMENT_WORDS

_MAX_SHOWN_CHARACTERS = 40
# How many tokens, back from the failure, are checked for a misspelt keyword. Such a word is often read as a
# name, so the parse fails a word or two later.
_MAX_SUSPECTS = 3


def diagnose(stream: TokenStream, parses: Callable[[TokenStream], bool]) -> Error:
    """Return an error that says what was expected at the farthest position that a failed parse reached.

    `parses` runs the grammar on a stream. It is used to try out corrections of misspelt keywords.
    """
    position = stream.farthest
    if absent := absent_form(stream.keys[: stream.size]):
        return stream.error(absent, position)
    token = stream.tokens[position]
    found = token.text[:_MAX_SHOWN_CHARACTERS]
    if token.kind is Kind.END:
        found = "the end of the statement"
    elif token.kind not in (Kind.TEXT, Kind.QUOTED):
        found = repr(found)
    *others, last = dict.fromkeys(stream.expected or ["something else"])
    message = f"Expected {', '.join(others)}{' or ' if others else ''}{last}, but found {found}."
    match _misspelling(stream, parses):
        case (suspect, keyword) if suspect == position:
            message += suggest(token.text, [keyword])
        case (suspect, keyword):
            word = stream.tokens[suspect].text
            return stream.error(f"{word!r} is not a keyword here.{suggest(word, [keyword])}", suspect)
        case None:
            message += _advice(stream, position)
    return stream.error(message, position)


def _misspelling(stream: TokenStream, parses: Callable[[TokenStream], bool]) -> tuple[int, str] | None:
    """Return the position and the keyword of the correction that takes the parse farthest, if any helps."""
    best, best_reach = None, stream.farthest
    for position in range(stream.farthest, max(-1, stream.farthest - _MAX_SUSPECTS), -1):
        token = stream.tokens[position]
        if token.kind is not Kind.WORD:
            continue
        for keyword in difflib.get_close_matches(token.key, KEYWORDS - {token.key}, n=4, cutoff=0.65):
            tokens = stream.tokens[: stream.size]
            tokens[position] = token._replace(key=keyword)
            trial = TokenStream(stream.script, tokens, stream.closers)
            try:
                reach = stream.size + 2 if parses(trial) else trial.farthest
            except Error:
                continue
            # Any word can pass for a name, so one step more is no evidence.
            if reach > max(best_reach, stream.farthest + 1):
                best, best_reach = (position, keyword), reach
    return best


def _advice(stream: TokenStream, position: int) -> str:
    """Return a sentence of advice if the failure looks like a common mistake, and else ""."""
    before, token, expected = stream.tokens[position - 1], stream.tokens[position], stream.expected
    wants_name = any("name" in description or "expression" in description for description in expected)
    if token.text in ("‘", "’", "“", "”", "`", "[") and (wants_name or token.text != "["):
        return " Put names in straight double quotes, and text in straight single quotes."
    starts_line = "\n" in stream.script[before.end : token.start]
    if "';'" in expected and (token.key in STATEMENT_WORDS or starts_line):
        return " Is a semicolon missing before it?"
    if token.key == "::":
        return " Outside plain SQL, write CAST(x AS type)."
    if token.key == "IS":
        return " A condition compares a variable with values; leave out one whose value is unknown."
    if token.key in CONTINUATIONS and wants_name:
        return f' If it is a name, write "{token.text}".'
    if token.kind is Kind.TEXT and wants_name:
        return " Names go in double quotes; single quotes are for text."
    if "text in single quotes" in expected:
        return " A path goes in single quotes, as in FROM 'data.csv'."
    follows_name = (before.kind is Kind.NUMBER and before.end == token.start) or (
        position > 1 and stream.is_name(position - 1)
    )
    if token.kind is Kind.WORD and token.key not in KEYWORDS and follows_name:
        alias = ", and an alias needs AS" if "AS" in expected else ""
        return f" A name with spaces or signs in it goes in double quotes{alias}."
    return ""
