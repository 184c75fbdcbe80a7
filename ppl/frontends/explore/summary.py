"""Format an exploration as a screen or two of text for the terminal."""

import re
import shutil
import textwrap

import pandas as pd

from ppl.analysis import DUPLICATE, LEVEL, MIN_OVERLAP, THRESHOLD
from ppl.frontends.display.terminal import as_table
from ppl.frontends.display.text import count_that_fit, join_names, printable, short_names
from ppl.frontends.explore.exploration import Exploration

_MAX_GROUPS, _MAX_DUPLICATE_SETS, _MAX_OTHER_DIRECT = 8, 5, 20
_MIN_WIDTH = 80
_NAME_SEPARATOR = " | "  # names often have commas
# Two normal variables with correlation r share -log(1 - r²) / 2 nats, which gives 0.14 and 0.83.
_LEGEND = (
    f"probability: the share of the models in which the mutual information (MI) exceeds {THRESHOLD} nats.",
    "MI: 0.14 is as strong as a correlation of 0.5, and 0.83 as one of 0.9. rows: where both have a value.",
)
_DIRECT_LEGEND = (
    "explained by: once those columns are known, the data show no relation left. direct: no set of other "
    "columns that was tried explains it. Neither says what causes what."
)


def format_summary(exploration: Exploration, title: str) -> str:
    """Return the strongest relationships, near-duplicates, groups and notes, at the terminal's width."""
    return format_opening(exploration, title) + format_rest(exploration)


def format_opening(exploration: Exploration, title: str) -> str:
    """Return the start of the summary, which does not depend on the check for direct relations."""
    width = _width()
    sections = [
        [
            _wrapped(f"{title}: {exploration.sizes}", width),
            f"Fitted {exploration.facts['models']} models for {exploration.facts['iterations']} iterations.",
            _wrapped(exploration.who_answered, width),
        ],
        _relationships(exploration, width),
    ]
    return "\n\n".join(map("\n".join, sections)) + "\n"


def format_rest(exploration: Exploration) -> str:
    """Return what follows `format_opening`. Each section starts with an empty line."""
    width = _width()
    sections = [
        _direct(exploration, width),
        _sets(
            f"Near-duplicates, with a rank correlation of {DUPLICATE} or more, or only relabelled",
            exploration.duplicates,
            _MAX_DUPLICATE_SETS,
            width,
        ),
        _sets("Groups of related columns", exploration.groups, _MAX_GROUPS, width),
        ["Notes", *(_wrapped(note, width, "- ") for note in exploration.notes)] if exploration.notes else [],
    ]
    return "".join(f"{line}\n" for lines in sections if lines for line in ["", *lines])


def _width() -> int:
    return max(shutil.get_terminal_size((120, 24)).columns, _MIN_WIDTH)


def _relationships(exploration: Exploration, width: int) -> list[str]:
    best = exploration.listed
    if best.empty:
        return [_wrapped(exploration.nothing_found, width)]
    numbers = pd.DataFrame(
        {
            "probability": [
                f"{pair.probability:.2f}{' (doubtful)' * pair.doubtful}" for pair in best.itertuples()
            ],
            "MI": [f"{value:.2f}" for value in best["mi"]],
            f"{LEVEL:.0%} interval": [f"{pair.low:.2f} to {pair.high:.2f}" for pair in best.itertuples()],
            "rows": [f"{rows}{' (few)' * (0 < rows < MIN_OVERLAP)}" for rows in best["rows"]],
        }
    )
    first, second = best["name0"].tolist(), best["name1"].tolist()
    table = as_table(pd.DataFrame({"column": first, "with": second}).join(numbers))
    if max(map(len, table.splitlines())) > width:
        table = _stacked(numbers, first, second, width)
    total = len(exploration.candidates)
    return [
        "Strongest relationships"
        + f" of {printable(str(exploration.target))}" * (exploration.target is not None)
        + f" (a varied {len(best)} of the {total:,} likely pairs)" * (total > len(best)),
        table,
        "",
        *(_wrapped(line, width) for line in _LEGEND),
    ]


def _stacked(numbers: pd.DataFrame, first: list[str], second: list[str], width: int) -> str:
    """Lay out the pairs with each name on a line of its own, so that long names are cut less."""
    indent = len(as_table(numbers).splitlines()[1]) + len("    with ")
    short = short_names(first + second, width - indent)
    head, rule, *rows = as_table(numbers.assign(columns=[short[name] for name in first])).splitlines()
    pairs = (f"{row}\n{'with ':>{indent}}{short[name]}" for row, name in zip(rows, second, strict=True))
    return "\n".join([head, rule, *pairs])


def _direct(exploration: Exploration, width: int) -> list[str]:
    """List the verdict on each listed pair, the direct ones first, and then any other direct pairs."""
    check, listed = exploration.direct, exploration.listed
    if check.pairs.empty:
        return []

    def lines(pairs: pd.DataFrame) -> list[str]:
        return [
            _wrapped(
                f"{check.label(pair.name0)} and {check.label(pair.name1)}: {check.verdicts[pair.Index]}",
                width,
                "- ",
            )
            for pair in pairs.itertuples()
        ]

    is_direct = listed.index.isin(check.edges.index)
    others = check.edges.drop(listed.index[is_direct])
    section = [
        "Direct, or explained by other columns?",
        _wrapped(check.scope, width),
        *lines(listed[is_direct]),
        *lines(listed[~is_direct]),
    ]
    if len(others):
        count = f" (the strongest {_MAX_OTHER_DIRECT} of {len(others):,})" * (len(others) > _MAX_OTHER_DIRECT)
        section += [
            "",
            f"Direct relations that are not listed above{count}",
            *lines(others[:_MAX_OTHER_DIRECT]),
        ]
    return [*section, "", _wrapped(_DIRECT_LEGEND, width)]


def _sets(heading: str, sets: list[list[str]], limit: int, width: int) -> list[str]:
    if not sets:
        return []
    lines = [heading + f" (the largest {limit} of {len(sets):,})" * (len(sets) > limit)]
    for names in sets[:limit]:
        count = max(1, count_that_fit(names, width - 6, _NAME_SEPARATOR))
        lines.append(f"{len(names):4d}  {join_names(names[:count], width - 6, _NAME_SEPARATOR)}")
        if count < len(names):
            lines.append(f"      {join_names(names[count:], width - 20, _NAME_SEPARATOR)}")
    return lines


def _wrapped(text: str, width: int, bullet: str = "") -> str:
    indent = " " * (len(bullet) or 2)
    # Flags to add end a note, and stay on one line so that they can be copied.
    text, flags = [*re.split(r"(?<= add)(?= --.*[^.]$)", printable(text), maxsplit=1), ""][:2]
    lines = textwrap.fill(
        text, width, initial_indent=bullet, subsequent_indent=indent, break_on_hyphens=False
    )
    fits = len(lines.rpartition("\n")[2] + flags) <= width
    return lines + (flags if fits else f"\n{indent}{flags.lstrip()}")
