"""The pyparsing elements from which the rules are built. They read a `Stream` of tokens, not characters."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import pyparsing as pp

from ppl.errors import Error
from ppl.language.stream import MAX_NESTING, Stream
from ppl.language.words import KEYWORDS

Rule = pp.ParserElement
Match = tuple[int, Any]
"""The place after what was read, and the list of its values."""


class Element(pp.Token):
    """A rule that is read by a function of the stream and the place."""

    def __init__(self, read: Callable[[Stream, int], Match]) -> None:
        super().__init__()
        self.read = read
        self.mayIndexError = self.callPreparse = False

    def parseImpl(self, instring: Any, loc: int, do_actions: bool = True) -> Match:
        return self.read(instring, loc)


def fail(stream: Stream, place: int, *expected: str) -> NoReturn:
    stream.expect(place, *expected)
    raise pp.ParseException(stream, place, "")


def keyword(phrase: str, *, gives: Callable[[str], Any] | None = None) -> Rule:
    """Words or symbols in a row, with `|` between the spellings of one: "MODELED|MODELLED BY".

    It has no value, or what `gives` makes of the first word. Errors name only first spellings.
    """
    steps = [step.split("|") for step in phrase.split()]
    assert all(word in KEYWORDS or not word.isalpha() for step in steps for word in step), phrase
    shown = [step[0] if step[0].isalpha() else f"'{step[0]}'" for step in steps]
    remainders = [" ".join(shown[index:]) for index in range(len(steps))]

    def read(stream: Stream, start: int) -> Match:
        for index, spellings in enumerate(steps):
            if stream.keys[start + index] not in spellings:
                fail(stream, start + index, remainders[index])
        return start + len(steps), [] if gives is None else [gives(stream.keys[start])]

    return Element(read)


def marker(phrase: str, value: Any) -> Rule:
    """A keyword that stands for a value."""
    return keyword(phrase, gives=lambda _: value)


def one_of(*words: str) -> Rule:
    """Any of these words, as the value."""
    return pp.MatchFirst([marker(word, word) for word in words])


def flag(phrase: str) -> Rule:
    return pp.Opt(marker(phrase, True), default=False)


def constant(*values: Any) -> Rule:
    return Element(lambda _, place: (place, list(values)))


def when(test: Callable[[Stream, int], bool], *expected: str) -> Rule:
    """Reads nothing, and fails unless the test holds here."""
    return Element(
        lambda stream, place: (place, []) if test(stream, place) else fail(stream, place, *expected)
    )


def ahead(phrase: str) -> Rule:
    return pp.FollowedBy(keyword(phrase))


def modifier(word: str) -> Rule:
    """A flag that could also be the name that follows it: `DISTINCT x`, but `distinct, x`."""
    is_keyword = when(lambda stream, place: not stream.cannot_be_keyword(place))
    return pp.Opt(is_keyword + marker(word, True), default=False)


def before_name(word: str) -> Rule:
    """A keyword that is itself a name unless another follows: `PAIRWISE p`, but `pairwise LIMIT 3`."""
    return when(lambda stream, place: stream.is_new_name(place + 1)) + keyword(word)


def parenthesized(rule: Rule) -> Rule:
    return keyword("(") - rule + keyword(")")


def refusal(message: str) -> Rule:
    def read(stream: Stream, place: int) -> Match:
        raise stream.error(message, place)

    return Element(read)


def node(build: Callable[..., Any], rule: Rule) -> Rule:
    """One value: `build(*the rule's values, span=where they stand)`."""
    rule.streamline()

    def read(stream: Stream, start: int) -> Match:
        stop, values = rule.parseImpl(stream, start)
        return stop, [build(*values, span=stream.span(start, stop))]

    return Element(read)


def combined(build: Callable[..., Any], rule: Rule) -> Rule:
    """One value, for which no place is kept."""
    return node(lambda *values, span: build(*values), rule)


def packed(rule: Rule) -> Rule:
    """The rule's values as one tuple."""
    return node(lambda *values, span: values, rule)


def joined(rule: Rule) -> Rule:
    """A tuple of tuples as one tuple."""
    return combined(lambda groups: tuple(member for group in groups for member in group), rule)


def separated(rule: Rule, separators: tuple[str, ...] = (",",)) -> Rule:
    """One or more, as a tuple."""
    rule.streamline()

    def read(stream: Stream, place: int) -> Match:
        members: list[Any] = []
        while True:
            place, values = rule.parseImpl(stream, place)
            members.extend(values)
            if stream.keys[place] not in separators:
                stream.expect(place, "','")
                return place, [tuple(members)]
            place += 1

    return Element(read)


def block(rule: Rule) -> Rule:
    """Clauses between ( ) or { }, as a tuple. Spare semicolons do no harm."""
    separators = pp.OneOrMore(keyword(";|,"))
    clauses = pp.Opt(separators) + pp.Opt(rule + pp.ZeroOrMore(separators + rule) + pp.Opt(separators))
    return packed(keyword("(|{") - clauses + keyword(")|}"))


def switch(rules: Mapping[str, Rule], otherwise: Rule) -> Rule:
    """Try only the rule filed under the next token, then `otherwise`: quicker than a long row of `|`."""
    otherwise.streamline()
    choices = {key: (rule | otherwise).streamline() for key, rule in rules.items()}
    return Element(lambda stream, place: choices.get(stream.keys[place], otherwise).parseImpl(stream, place))


def too_nested(stream: Stream, place: int) -> Error:
    return stream.error(
        f"This is nested too deeply: the limit is {MAX_NESTING} levels. "
        "Name the inner parts with LET or CREATE TABLE ... AS.",
        place,
    )


class Recursive(pp.Token):
    """A rule that is defined later, with `define`, and may hold itself up to the limit on nesting."""

    def define(self, rule: Rule) -> None:
        self.rule = rule.streamline()

    def parseImpl(self, instring: Any, loc: int, do_actions: bool = True) -> Match:
        if instring.nesting > MAX_NESTING:
            raise too_nested(instring, loc)
        instring.nesting += 1
        try:
            return self.rule.parseImpl(instring, loc)
        finally:
            instring.nesting -= 1
