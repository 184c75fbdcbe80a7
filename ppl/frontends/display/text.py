"""Users' names, made fit for a line of a terminal or the label of an axis."""

import itertools
from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Control characters must not move the cursor or recolour the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shortened(text: str, width: int) -> str:
    """Cut from the middle, since names often differ only at the end."""
    text = printable(text)
    if len(text) <= width:
        return text
    tail = (width - 1) * 2 // 5
    return f"{text[: width - 1 - tail]}…{text[len(text) - tail :]}"


def short_names(names: Iterable[str], width: int) -> dict[str, str]:
    """Names that would look alike when shortened keep the part in which they differ."""
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        alike.setdefault(shortened(name, width), []).append(name)
    short = {}
    for label, group in alike.items():
        shared = next((n for n, letters in enumerate(zip(*group, strict=False)) if len(set(letters)) > 1), 0)
        start = max(0, shared - width // 6)
        for name in group:
            rest = shortened(name[start:], width - width // 3 - 1)
            short[name] = label if len(group) == 1 else f"{printable(name)[: width // 3]}…{rest}"
    return short


def fitting(names: Sequence[str], room: int, separator: str) -> int:
    """How many of the names fit in `room` characters."""
    lengths = itertools.accumulate(len(printable(name)) + len(separator) for name in names[:room])
    return sum(length <= room + len(separator) for length in lengths)


def listed(names: Sequence[str], room: int, separator: str = ", ") -> str:
    """As many of the names as fit, but at least one, and a count of the rest."""
    count = max(1, fitting(names, room, separator))
    text = separator.join(shortened(name, room) for name in names[:count])
    return text + f" and {len(names) - count:,} more" * (count < len(names))
