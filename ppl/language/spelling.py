"""Decides where printed text needs quotes or parentheses to parse back to the same tree."""

import re

from ppl.language.expressions import Between, Binary, Expression, In, Name, Term, Unary
from ppl.language.tokens import QUOTED, WORD, quote
from ppl.language.words import CONTINUATIONS, INFIXES, PREFIXES, Precedence

_BARE_NAME = re.compile(WORD)
_OPTION = re.compile(rf"(?:{WORD}|{QUOTED}) = ")
_COULD_BE_KEYWORDS = CONTINUATIONS | {"CAST", "EXISTS", "EXPLICIT", "GROUP", "ORDER", "VALUES"}


def spell_name(text: str) -> str:
    """Return a name as it is written: bare if that is safe, and else in double quotes."""
    is_bare = _BARE_NAME.fullmatch(text) and text.upper() not in _COULD_BE_KEYWORDS
    return text if is_bare else quote(text, '"')


def spell_literal(value: bool | int | float | str | None) -> str:
    """Return a value as it is written: a number, text in single quotes, TRUE, FALSE or NULL."""
    if isinstance(value, str):
        return quote(value, "'")
    if value is None:
        return "NULL"
    return str(value).upper() if isinstance(value, bool) else str(value)


def precedence_of(node: Expression) -> Precedence:
    """Return the precedence of an expression's outermost operator, or OPERAND if it has none."""
    match node:
        case Binary(operator):
            return INFIXES[operator]
        case Unary(operator):
            return PREFIXES[operator]
        case Between() | In():
            return Precedence.COMPARISON
    return Precedence.OPERAND


def ends_open(node: Expression) -> bool:
    """Return whether the expression might absorb a GIVEN, WITH or USING that follows it."""
    while True:
        match node:
            case Binary(right=last) | Unary(operand=last) | Between(high=last):
                node = last
            case Name(text):
                return text.upper() in ("CORRELATION", "ENTROPY")
            case _:
                return isinstance(node, Term)


def starts_like_option(text: str) -> bool:
    """Return whether printed text would be read as `keyword = value` if it were an argument."""
    return _OPTION.match(text) is not None
