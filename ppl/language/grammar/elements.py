"""The parser combinators from which the rules are built. They read a `TokenStream`, not characters."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import pyparsing as pp

from ppl.errors import Error
from ppl.language.stream import MAX_NESTING, TokenStream
from ppl.language.words import KEYWORDS

Rule = pp.ParserElement
Match = tuple[int, Any]
"""The position after what a rule matched, and the list of values that it yields."""


class Element(pp.Token):
    """A pyparsing rule that matches by calling `read(stream, position)`."""

    def __init__(self, read: Callable[[TokenStream, int], Match]) -> None:
        super().__init__()
        self.read = read
        self.mayIndexError = self.callPreparse = False

    def parseImpl(self, instring: Any, loc: int, do_actions: bool = True) -> Match:
        """Match at a position, and return the next position with the result, as pyparsing requires."""
        return self.read(instring, loc)


def fail(stream: TokenStream, position: int, *expected: str) -> NoReturn:
    """Record what was expected here, for the error message, and make the current rule fail."""
    stream.expect(position, *expected)
    raise pp.ParseException(stream, position, "")


def keyword(phrase: str, *, gives: Callable[[str], Any] | None = None) -> Rule:
    """Match words or symbols in a row, with `|` between the spellings of one: "MODELED|MODELLED BY".

    The rule yields no value, or what `gives` makes of the first word. Errors name only first spellings.
    """
    steps = [step.split("|") for step in phrase.split()]
    assert all(word in KEYWORDS or not word.isalpha() for step in steps for word in step), phrase
    shown = [step[0] if step[0].isalpha() else f"'{step[0]}'" for step in steps]
    remainders = [" ".join(shown[index:]) for index in range(len(steps))]

    def read(stream: TokenStream, start: int) -> Match:
        for index, spellings in enumerate(steps):
            if stream.keys[start + index] not in spellings:
                fail(stream, start + index, remainders[index])
        return start + len(steps), [] if gives is None else [gives(stream.keys[start])]

    return Element(read)


def marker(phrase: str, value: Any) -> Rule:
    """Match a keyword, and yield `value` for it."""
    return keyword(phrase, gives=lambda _: value)


def one_of(*words: str) -> Rule:
    """Match any of these words, and yield it."""
    return pp.MatchFirst([marker(word, word) for word in words])


def flag(phrase: str) -> Rule:
    """Match an optional keyword, and yield whether it was there."""
    return pp.Opt(marker(phrase, True), default=False)


def constant(*values: Any) -> Rule:
    """Yield these values without consuming a token."""
    return Element(lambda _, position: (position, list(values)))


def when(test: Callable[[TokenStream, int], bool], *expected: str) -> Rule:
    """Fail unless `test(stream, position)` holds, without consuming a token."""
    return Element(
        lambda stream, position: (
            (position, []) if test(stream, position) else fail(stream, position, *expected)
        )
    )


def ahead(phrase: str) -> Rule:
    """Fail unless this keyword comes next, without consuming it."""
    return pp.FollowedBy(keyword(phrase))


def modifier(word: str) -> Rule:
    """Match like `flag`, unless the word is used as a name: `DISTINCT x`, but not `distinct, x`."""
    is_keyword = when(lambda stream, position: not stream.cannot_be_keyword(position))
    return pp.Opt(is_keyword + marker(word, True), default=False)


def before_name(word: str) -> Rule:
    """Match a word that is a keyword only before a name: `PAIRWISE p`, but not `pairwise LIMIT 3`."""
    return when(lambda stream, position: stream.is_new_name(position + 1)) + keyword(word)


def parenthesized(rule: Rule) -> Rule:
    """Match `rule` between ( and )."""
    return keyword("(") - rule + keyword(")")


def refusal(message: str) -> Rule:
    """Raise an error with this message as soon as the parse gets here."""

    def read(stream: TokenStream, position: int) -> Match:
        raise stream.error(message, position)

    return Element(read)


def node(build: Callable[..., Any], rule: Rule) -> Rule:
    """Match `rule`, and yield the one value `build(*the rule's values, span=the text matched)`."""
    rule.streamline()

    def read(stream: TokenStream, start: int) -> Match:
        stop, values = rule.parseImpl(stream, start)
        return stop, [build(*values, span=stream.span(start, stop))]

    return Element(read)


def combined(build: Callable[..., Any], rule: Rule) -> Rule:
    """Match `rule`, and yield the one value `build(*the rule's values)`."""
    return node(lambda *values, span: build(*values), rule)


def packed(rule: Rule) -> Rule:
    """Match `rule`, and yield its values as one tuple."""
    return node(lambda *values, span: values, rule)


def joined(rule: Rule) -> Rule:
    """Match a rule that yields a tuple of tuples, and flatten that to one tuple."""
    return combined(lambda groups: tuple(member for group in groups for member in group), rule)


def separated(rule: Rule, separators: tuple[str, ...] = (",",)) -> Rule:
    """Match `rule` one or more times with separators between, and yield the values as one tuple."""
    rule.streamline()

    def read(stream: TokenStream, position: int) -> Match:
        members: list[Any] = []
        while True:
            position, values = rule.parseImpl(stream, position)
            members.extend(values)
            if stream.keys[position] not in separators:
                stream.expect(position, "','")
                return position, [tuple(members)]
            position += 1

    return Element(read)


def block(rule: Rule) -> Rule:
    """Match clauses between ( ) or { }, and yield them as one tuple. Extra semicolons are allowed."""
    separators = pp.OneOrMore(keyword(";|,"))
    clauses = pp.Opt(separators) + pp.Opt(rule + pp.ZeroOrMore(separators + rule) + pp.Opt(separators))
    return packed(keyword("(|{") - clauses + keyword(")|}"))


def switch(rules: Mapping[str, Rule], otherwise: Rule) -> Rule:
    """Try only the rule filed under the next token, then `otherwise`: quicker than a long row of `|`."""
    otherwise.streamline()
    choices = {key: (rule | otherwise).streamline() for key, rule in rules.items()}
    return Element(
        lambda stream, position: choices.get(stream.keys[position], otherwise).parseImpl(stream, position)
    )


def too_nested(stream: TokenStream, position: int) -> Error:
    """Return the error for a statement that exceeds MAX_NESTING."""
    return stream.error(
        f"This is nested too deeply: the limit is {MAX_NESTING} levels. "
        "Name the inner parts with LET or CREATE TABLE ... AS.",
        position,
    )


class Recursive(pp.Token):
    """A forward reference to a rule, which may contain itself up to MAX_NESTING levels deep."""

    def define(self, rule: Rule) -> None:
        """Set the rule that this refers to."""
        self.rule = rule.streamline()

    def parseImpl(self, instring: Any, loc: int, do_actions: bool = True) -> Match:
        """Match at a position, and return the next position with the result, as pyparsing requires."""
        if instring.nesting > MAX_NESTING:
            raise too_nested(instring, loc)
        instring.nesting += 1
        try:
            return self.rule.parseImpl(instring, loc)
        finally:
            instring.nesting -= 1
