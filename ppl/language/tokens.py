"""The tokenizer. One regular expression serves this language and the plain SQL in it."""

import re
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

# Combining marks are not \w, so a word takes all of Unicode but spaces, punctuation and mathematical signs.
_LETTER = r"(?:[A-Za-z_]|[^\x00-\x7f\s\u2000-\u200b\u200e-\u206f\u2200-\u22ff\ufeff])"
WORD = rf"{_LETTER}(?:[A-Za-z0-9_$]+|{_LETTER})*+"
QUOTED = r'"(?:[^"]+|"")*+"'
_DIGITS = r"[0-9]+(?:_[0-9]+)*"

_TOKEN = re.compile(
    rf"""
    (?: [\s\ufeff]+ | --[^\r\n]* | /\*.*?\*/ )*+
    (?: (?P<sql> [eE]'(?:[^'\\]+|\\.|'')*+' | [bBnNxX]'(?:[^']+|'')*+' | \$(?P<tag>\w*)\$.*?\$(?P=tag)\$ )
      | (?P<word> {WORD} )
      | (?P<number> (?:{_DIGITS}(?:\.(?:{_DIGITS})?)? | \.{_DIGITS}) (?:[eE][-+]?[0-9]+)? )
      | (?P<text> '(?:[^']+|'')*+' )
      | (?P<quoted> {QUOTED} )
      | (?P<bound> (?<![\w'"\])]) :{WORD} | \?[0-9]{{0,6}} )  # After a value, a colon ends a label: 'a':p.
      | (?P<unclosed> (?:['"] | /\* | \$\w*\$) .* )
      | (?P<symbol> ->> | <=> | <-> | <<= | >>= | ~~~ | !?~~\*? | !?~\* | !~ | -> | :: | := | => | [<>=!]=
                  | <> | \|\| | \*\* | // | << | >> | && | @> | <@ | \^@ | \$\w+ | . )
      | (?P<end> \Z )
    )""",
    re.VERBOSE | re.DOTALL,
)

BRACKETS = {"(": ")", "[": "]", "{": "}"}
CLOSERS = frozenset(BRACKETS.values())


class Kind(StrEnum):
    """The lexical class of a token. QUOTED is a name in double quotes, and TEXT a string in single ones."""

    WORD = "word"
    QUOTED = "quoted"
    TEXT = "text"
    NUMBER = "number"
    BOUND = "bound"
    SYMBOL = "symbol"
    SQL = "sql"  # a string in a spelling that only plain SQL has
    UNCLOSED = "unclosed"
    END = "end"


_KINDS: dict[str | None, Kind] = {kind.value: kind for kind in Kind}


class Token(NamedTuple):
    """A token as it is written, with its offsets in the script."""

    kind: Kind
    text: str
    key: str  # what a keyword or a symbol is compared with
    start: int
    end: int


def tokenize(text: str) -> Iterator[Token]:
    """Yield every token but spaces and comments. This never fails: the parser reports what is malformed."""
    for match in _TOKEN.finditer(text):
        kind = _KINDS[match.lastgroup]
        if kind is Kind.END:
            return
        written = match[kind]
        key = written.upper() if written.isascii() else written
        yield Token(kind, written, key, match.end() - len(written), match.end())


def unquote(written: str) -> str:
    """Strip the quotes from a name or a string, and undouble the quotes inside it."""
    mark = written[0]
    return written[1:-1].replace(mark * 2, mark)


def quote(text: str, mark: str) -> str:
    """Put text between two of the quotation `mark`, doubling any that it contains."""
    return mark + text.replace(mark, mark * 2) + mark
