"""The error and the warning that users see, and helpers that word them and point them at their cause."""

import builtins
import difflib
import inspect
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from types import FrameType, TracebackType
from typing import Any, Literal, NamedTuple

_MAX_LINE_WIDTH = 100  # characters of a script's line in a message
_MAX_LISTED_NAMES = 8


@dataclass(frozen=True)
class Span:
    """A range of characters in a script: `text[start:end]`."""

    text: str
    start: int
    end: int

    def show(self) -> str:
        """Return the line on which the span starts, with its number, and carets under the span."""
        line_start = self.text.rfind("\n", 0, self.start) + 1
        line = self.text[line_start:].partition("\n")[0].rstrip("\r").replace("\t", " ")
        column = self.start - line_start
        skipped = max(0, column - _MAX_LINE_WIDTH * 2 // 3) if len(line) > _MAX_LINE_WIDTH else 0
        line, column = line[skipped : skipped + _MAX_LINE_WIDTH], column - skipped
        carets = "^" * max(1, min(self.end - self.start, len(line) - column))
        number = self.text.count("\n", 0, self.start) + 1
        prefix = f"line {number}: "
        return f"{prefix}{line}\n{' ' * (len(prefix) + column)}{carets}"


class Error(Exception):
    """A script, a table or an argument is wrong. The message names the cause.

    Every error that a user can cause has this type. A plugin raises it for what it cannot model.

    Parameters
    ----------
    message : str
        What is wrong and, where possible, what to do about it.
    span : Span, optional
        The place in a script to show under the message. Plugins leave it out: the interpreter adds it.

    Examples
    --------
    >>> import ppl
    >>> with ppl.connect() as db:
    ...     try:
    ...         db.execute(42)
    ...     except ppl.Error as error:
    ...         print(error)
    A script must be text, not int.
    """

    __module__ = "ppl"

    def __init__(self, message: str, span: Span | None = None) -> None:
        super().__init__(message)
        self._span = span

    def __str__(self) -> str:
        message = super().__str__()
        return message if self._span is None else f"{message}\n{self._span.show()}"


class WarningKind(Enum):
    """What a warning is about, where a frontend needs to know."""

    OTHER = auto()
    SET_ASIDE = auto()  # a column is not modeled
    UNSETTLED = auto()  # the chains have not converged


class Remedy(NamedTuple):
    """What the user can do about a warning. A frontend that has its own way to do that words it anew."""

    text: str  # as a script does it
    action: Literal["option", "missing", "analyze"]
    name: str = ""  # of the reader's option, or of the column whose codes stand for "missing"
    values: tuple[Any, ...] = ()

    @classmethod
    def option(cls, name: str, value: object) -> "Remedy":
        """Return the advice to read the table with an option."""
        return cls(f"pass the option {name}={value!r}.", "option", name, (value,))


@dataclass(frozen=True)
class Concern:
    """What a warning says, as a value that each frontend can put in its own words."""

    text: str  # up to the remedy
    remedy: Remedy | None = None
    kind: WarningKind = WarningKind.OTHER
    columns: tuple[str, ...] = ()
    generator: str = ""  # it is named after `opening`, and before `text`
    opening: str = ""

    def __str__(self) -> str:
        return self.opening + self.generator + self.text + (self.remedy.text if self.remedy else "")

    @classmethod
    def of(cls, warning: object) -> "Concern":
        """Return the concern of a warning that was caught, which may be another library's."""
        return warning._concern if isinstance(warning, Warning) else cls(str(warning))

    @classmethod
    def unsettled(cls, opening: str, generator: str, text: str, remedy: str) -> "Concern":
        """Return a concern about a generator's chains, which a longer fit may settle."""
        return cls(text, Remedy(remedy, "analyze"), WarningKind.UNSETTLED, (), generator, opening)


class Warning(builtins.UserWarning):
    """An answer was given, but there is a reason to doubt it, or some of the input was set aside.

    For example, the chains disagree, or the table has changed since the fit. It is issued through the
    standard `warnings` module, so the usual filters apply.

    Examples
    --------
    Make every such warning an exception within a block:

    >>> import warnings
    >>> import ppl
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ppl.Warning)
    ...     table = ppl.penguins()
    """

    __module__ = "ppl"

    def __init__(self, message: "str | Concern") -> None:
        super().__init__(str(message))
        self._concern = message if isinstance(message, Concern) else Concern(message)


def locate(error: Error, span: Span | None) -> Error:
    """Point `error` at `span` unless it already has a place, and return it."""
    if error._span is None:
        error._span = span
    return error


class blame:
    """A context manager that turns what a plugin raises into an `Error` naming the plugin and the action.

    An `Error` only gains `span`. A `MemoryError`, or a `Warning` raised by a filter, passes unchanged.
    """

    def __init__(self, plugin: str, action: str, span: Span | None = None) -> None:
        self._plugin, self._action, self._span = plugin, action, span

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, Error):
            locate(error, self._span)
        elif isinstance(error, Exception) and not isinstance(error, MemoryError | Warning):
            cause = f"{type(error).__name__}: {error}"
            raise Error(f"{self._plugin} failed in {self._action}: {cause}", self._span) from error


def warn(message: str | Concern) -> None:
    """Issue a `Warning`, attributed to the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(Warning(message), stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence to append to an error about the unknown `name`, with a space before it.

    It offers the close matches among `known`, or else lists the nearest few. It is empty if `known` is.
    """
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=3, cutoff=0.6)
    if nearest:
        return f" Did you mean {' or '.join(repr(by_folded[match]) for match in nearest)}?"
    if not by_folded:
        return ""
    ranked = difflib.get_close_matches(name.casefold(), by_folded, n=_MAX_LISTED_NAMES, cutoff=0)
    more = f" and {len(by_folded) - len(ranked)} more" if len(by_folded) > len(ranked) else ""
    return f" Known: {', '.join(repr(by_folded[match]) for match in ranked)}{more}."
