"""An exploration as a screen or two of text."""

import shutil
import textwrap

import pandas as pd

from ppl.frontends.display.terminal import as_table
from ppl.frontends.display.text import fitting, listed, printable, short_names
from ppl.frontends.explore.exploration import Exploration
from ppl.inference import DUPLICATE, LEVEL, MIN_OVERLAP, THRESHOLD

_SHOWN_PAIRS, _SHOWN_GROUPS, _SHOWN_DUPLICATES = 20, 8, 5
_NARROWEST = 80
_BETWEEN = " | "  # names often have commas
_KEY = (
    f"probability: the share of the models in which the mutual information (MI) exceeds {THRESHOLD} nats.",
    "MI: 0.14 is as strong as a correlation of 0.5, and 0.83 as one of 0.9. rows: where both have a value.",
)


def digest(found: Exploration, title: str) -> str:
    width = max(shutil.get_terminal_size((120, 24)).columns, _NARROWEST)
    sections = [
        [
            _wrapped(f"{title}: {found.sizes}", width),
            f"Fitted {found.facts['models']} models for {found.facts['iterations']} iterations.",
        ],
        _relationships(found, width),
        _sets(
            f"Near-duplicates, with a rank correlation of {DUPLICATE} or more",
            found.duplicates,
            _SHOWN_DUPLICATES,
            width,
        ),
        _sets("Groups of related columns", found.groups, _SHOWN_GROUPS, width),
        ["Notes", *(_wrapped(note, width, "- ") for note in found.notes)] if found.notes else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _relationships(found: Exploration, width: int) -> list[str]:
    best = found.highlights(_SHOWN_PAIRS)
    if best.empty:
        return ["No two columns are likely to be related."]
    numbers = pd.DataFrame(
        {
            "probability": [f"{value:.2f}" for value in best["probability"]],
            "MI": [f"{value:.2f}" for value in best["mi"]],
            f"{LEVEL:.0%} interval": [f"{pair.low:.2f} to {pair.high:.2f}" for pair in best.itertuples()],
            "rows": [f"{rows}{' (few)' * (0 < rows < MIN_OVERLAP)}" for rows in best["rows"]],
        }
    )
    first, second = best["name0"].tolist(), best["name1"].tolist()
    table = as_table(pd.DataFrame({"column": first, "with": second}).join(numbers))
    if max(map(len, table.splitlines())) > width:
        table = _stacked(numbers, first, second, width)
    total = len(found.likely)
    return [
        "Strongest relationships"
        + f" (a varied {len(best)} of the {total:,} likely pairs)" * (total > len(best)),
        table,
        "",
        *(_wrapped(line, width) for line in _KEY),
    ]


def _stacked(numbers: pd.DataFrame, first: list[str], second: list[str], width: int) -> str:
    """Long names stay whole if each has a line of its own."""
    indent = len(as_table(numbers).splitlines()[1]) + len("    with ")
    short = short_names(first + second, width - indent)
    head, rule, *rows = as_table(numbers.assign(columns=[short[name] for name in first])).splitlines()
    pairs = (f"{row}\n{'with ':>{indent}}{short[name]}" for row, name in zip(rows, second, strict=True))
    return "\n".join([head, rule, *pairs])


def _sets(heading: str, sets: list[list[str]], most: int, width: int) -> list[str]:
    if not sets:
        return []
    lines = [heading + f" (the largest {most} of {len(sets):,})" * (len(sets) > most)]
    for names in sets[:most]:
        count = max(1, fitting(names, width - 6, _BETWEEN))
        lines.append(f"{len(names):4d}  {listed(names[:count], width - 6, _BETWEEN)}")
        if count < len(names):
            lines.append(f"      {listed(names[count:], width - 20, _BETWEEN)}")
    return lines


def _wrapped(text: str, width: int, bullet: str = "") -> str:
    indent = " " * (len(bullet) or 2)
    return textwrap.fill(
        printable(text), width, initial_indent=bullet, subsequent_indent=indent, break_on_hyphens=False
    )
