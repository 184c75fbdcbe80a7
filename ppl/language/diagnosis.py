"""The message for a statement that does not parse."""

import difflib
from collections.abc import Callable

from ppl.errors import Error, suggest
from ppl.language.stream import Stream
from ppl.language.tokens import Kind
from ppl.language.words import CONTINUATIONS, KEYWORDS, STATEMENT_WORDS

_SHOWN_CHARACTERS = 40
_SUSPECTS = 3  # A misspelt keyword is often read as a name, and the parse fails a word or two later.


def diagnose(stream: Stream, parses: Callable[[Stream], bool]) -> Error:
    """Say what was expected at the farthest place that a failed parse reached."""
    place = stream.farthest
    token = stream.tokens[place]
    found = token.text[:_SHOWN_CHARACTERS]
    if token.kind is Kind.END:
        found = "the end of the statement"
    elif token.kind not in (Kind.TEXT, Kind.QUOTED):
        found = repr(found)
    *others, last = dict.fromkeys(stream.expected or ["something else"])
    message = f"Expected {', '.join(others)}{' or ' if others else ''}{last}, but found {found}."
    match _misspelling(stream, parses):
        case (suspect, keyword) if suspect == place:
            message += suggest(token.text, [keyword])
        case (suspect, keyword):
            word = stream.tokens[suspect].text
            return stream.error(f"{word!r} is not a keyword here.{suggest(word, [keyword])}", suspect)
        case None:
            message += _advice(stream, place)
    return stream.error(message, place)


def _misspelling(stream: Stream, parses: Callable[[Stream], bool]) -> tuple[int, str] | None:
    """The word, and the keyword like it, whose exchange takes the parse farthest beyond the failure."""
    best, record = None, stream.farthest
    for place in range(stream.farthest, max(-1, stream.farthest - _SUSPECTS), -1):
        token = stream.tokens[place]
        if token.kind is not Kind.WORD:
            continue
        for keyword in difflib.get_close_matches(token.key, KEYWORDS - {token.key}, n=4, cutoff=0.65):
            tokens = stream.tokens[: stream.size]
            tokens[place] = token._replace(key=keyword)
            trial = Stream(stream.script, tokens, stream.closers)
            try:
                reach = stream.size + 2 if parses(trial) else trial.farthest
            except Error:
                continue
            # Any word can pass for a name, so one step more is no evidence.
            if reach > max(record, stream.farthest + 1):
                best, record = (place, keyword), reach
    return best


def _advice(stream: Stream, place: int) -> str:
    before, token, expected = stream.tokens[place - 1], stream.tokens[place], stream.expected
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
        place > 1 and stream.is_name(place - 1)
    )
    if token.kind is Kind.WORD and token.key not in KEYWORDS and follows_name:
        alias = ", and an alias needs AS" if "AS" in expected else ""
        return f" A name with spaces or signs in it goes in double quotes{alias}."
    return ""
