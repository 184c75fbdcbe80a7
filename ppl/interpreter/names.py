"""Finding things by a name in any case, and pointing errors at the text."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ppl.errors import Error, locate, suggest
from ppl.language import Name, Node


class Namespace:
    """`complaint` starts the error for an unknown name, as in "There is no table"."""

    def __init__(self, names: Iterable[str], complaint: str) -> None:
        self.names = tuple(names)
        self._complaint = complaint
        self._spellings = {name.casefold(): name for name in self.names}

    def find(self, name: str) -> str | None:
        return self._spellings.get(name.casefold())

    def __getitem__(self, name: Name | str) -> str:
        text, span = (name.text, name.span) if isinstance(name, Name) else (name, None)
        if not isinstance(text, str):
            raise Error(f"A name must be text, not {text!r}.")
        spelling = self.find(text)
        if spelling is None:
            raise Error(f"{self._complaint} {text!r}.{suggest(text, self.names)}", span)
        return spelling


@contextmanager
def at(node: Node | None) -> Iterator[None]:
    """Point any error that has no place yet at this node."""
    try:
        yield
    except Error as error:
        locate(error, node.span if node else None)
        raise
