"""Looks up names without regard to case, and attaches positions in the script to errors."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ppl.errors import Error, locate, suggest
from ppl.language import Name, Node


class Namespace:
    """A set of names that are looked up without regard to case.

    `namespace[name]` returns the stored spelling. For an unknown name it raises an error that starts with
    `error_prefix`, such as "There is no table", and suggests a similar name.
    """

    def __init__(self, names: Iterable[str], error_prefix: str) -> None:
        self.names = tuple(names)
        self._error_prefix = error_prefix
        self._spellings = {name.casefold(): name for name in self.names}

    def find(self, name: str) -> str | None:
        """Return the stored spelling of a name, or None if it is unknown."""
        return self._spellings.get(name.casefold())

    def __getitem__(self, name: Name | str) -> str:
        text, span = (name.text, name.span) if isinstance(name, Name) else (name, None)
        if not isinstance(text, str):
            raise Error(f"A name must be text, not {text!r}.")
        spelling = self.find(text)
        if spelling is None:
            raise Error(f"{self._error_prefix} {text!r}.{suggest(text, self.names)}", span)
        return spelling


@contextmanager
def at(node: Node | None) -> Iterator[None]:
    """Point any error that the block raises at this node's text, unless it already points somewhere."""
    try:
        yield
    except Error as error:
        locate(error, node.span if node else None)
        raise
