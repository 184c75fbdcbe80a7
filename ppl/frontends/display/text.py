"""Escape and shorten users' names, so that they fit a line of a terminal or the label of an axis."""

import itertools
from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Escape control characters, which could otherwise move the cursor or recolour the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shorten(text: str, width: int) -> str:
    """Cut text to `width` characters. The middle goes, since names often differ only at the end."""
    text = printable(text)
    if len(text) <= width:
        return text
    tail = (width - 1) * 2 // 5
    return f"{text[: width - 1 - tail]}…{text[len(text) - tail :]}"


def short_names(names: Iterable[str], width: int) -> dict[str, str]:
    """Map each name to a short label. Names that would then look alike keep the part that differs."""
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        alike.setdefault(shorten(name, width), []).append(name)
    short = {}
    for label, group in alike.items():
        shared = next((n for n, letters in enumerate(zip(*group, strict=False)) if len(set(letters)) > 1), 0)
        start = max(0, shared - width // 6)
        for name in group:
            rest = shorten(name[start:], width - width // 3 - 1)
            short[name] = label if len(group) == 1 else f"{printable(name)[: width // 3]}…{rest}"
    return short


def count_that_fit(names: Sequence[str], room: int, separator: str) -> int:
    """Count how many of the first names fit in `room` characters, when joined by `separator`."""
    lengths = itertools.accumulate(len(printable(name)) + len(separator) for name in names[:room])
    return sum(length <= room + len(separator) for length in lengths)


def join_names(names: Sequence[str], room: int, separator: str = ", ") -> str:
    """Join as many names as fit in `room` characters, but at least one, and add a count of the rest."""
    count = max(1, count_that_fit(names, room, separator))
    text = separator.join(shorten(name, room) for name in names[:count])
    return text + f" and {len(names) - count:,} more" * (count < len(names))


def in_words(items: Sequence[str]) -> str:
    """Join items as a sentence does: "a", "a and b", or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
