"""The options of `ppl explore` that shape its population, as flags and as schema clauses."""

import argparse
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ppl.analysis import Fault, Finding
from ppl.errors import Concern, Error
from ppl.frontends.explore.direct import ALL_PAIRS_FLAG
from ppl.interpreter import Namespace
from ppl.language import Name, SchemaClause, Star
from ppl.language import expressions as ex

AS_IS_FLAG = "--as-is"
_FLAGS = {Fault.SUBJECT: "--subject", Fault.ORDER: "--changes", Fault.COPY: "--ignore"}


@dataclass(frozen=True)
class Settings:
    """What the flags said. A list of columns holds each use of its flag, with names separated by commas."""

    reading: Mapping[str, str] = field(default_factory=dict)
    types: Sequence[str] = ()  # COLUMNS=TYPE
    missing: Sequence[str] = ()  # CODE, or COLUMNS=CODE
    ignore: Sequence[str] = ()
    columns: Sequence[str] = ()
    subject: Sequence[str] = ()
    changes: Sequence[str] = ()
    target: str | None = None
    seconds: float | None = None
    as_is: bool = False
    check_all: bool = False

    @classmethod
    def from_flags(cls, flags: argparse.Namespace) -> "Settings":
        """Take the settings from what a parser with `add_flags` returned."""
        if malformed := [option for option in flags.option if "=" not in option]:
            raise Error(f"Write --option NAME=VALUE, not {malformed[0]!r}.")
        if flags.seconds is not None and not 0 < flags.seconds < 1e9:
            raise Error(f"--seconds takes a number above 0, not {flags.seconds:g}.")
        own = {name: getattr(flags, name) for name in cls.__dataclass_fields__ if name != "reading"}
        return cls(dict(option.split("=", 1) for option in flags.option), **own)

    def clauses(self, names: Sequence[str]) -> tuple[SchemaClause, ...]:
        """Return the schema of the population, for a table with these columns."""
        known = Namespace(names, "The table has no column")
        changed, ignored = _columns(self.changes, known), _columns(self.ignore, known)
        typed: dict[Name, str] = {}
        for setting in self.types:
            columns, equals, stattype = setting.rpartition("=")
            if not equals or not columns or not stattype:
                raise Error(f"Write --type COLUMN=TYPE, as in --type age=numerical, not {setting!r}.")
            typed |= dict.fromkeys(_columns([columns], known), stattype)
        codes: dict[Name, list[str]] = {}
        for setting in self.missing:
            columns, _, code = setting.rpartition("=")
            for column in _columns([columns], known) if columns else map(Name, names):
                codes.setdefault(column, []).append(code)
        chosen = _columns([*self.columns, *filter(None, [self.target])], known)
        guessed = tuple(name for name in chosen if name not in (*typed, *ignored, *changed))
        clauses = [
            SchemaClause("GUESS", guessed if self.columns else (Star(),)),
            SchemaClause("IGNORE", ignored),
            SchemaClause("SUBJECT", _columns(self.subject, known)),
            SchemaClause("CHANGE", changed),
            *(SchemaClause("SET", (name,), Name(stattype)) for name, stattype in typed.items()),
        ]
        for own in dict.fromkeys(map(tuple, codes.values())):
            users = tuple(name for name in codes if tuple(codes[name]) == own)
            clauses.append(SchemaClause("MISSING", users, order=tuple(map(ex.Literal, own))))
        return tuple(clause for clause in clauses if clause.columns)


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `Settings.from_flags` reads."""

    def repeatable(flag: str, metavar: str, purpose: str, name: str | None = None) -> None:
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=purpose, dest=name)

    repeatable("--option", "NAME=VALUE", "how to read the file, such as decimal=,")
    repeatable("--type", "COLUMNS=TYPE", "numerical, magnitude, counts, ordinal or nominal", "types")
    repeatable("--ignore", "COLUMNS", "leave these columns out; separate names with commas")
    repeatable("--columns", "COLUMNS", "model only these columns")
    repeatable("--missing", "[COLUMNS=]CODE", "a value that stands for an empty cell, such as --missing=-999")
    repeatable("--subject", "COLUMNS", "the key of subjects that have several rows, to count each once")
    repeatable("--changes", "COLUMNS", "model these series by their changes from row to row")
    parser.add_argument("--target", metavar="COLUMN", help="list only the relations of this column")
    parser.add_argument("--seconds", type=float, help="fit for about this long, not for the usual iterations")
    parser.add_argument(
        AS_IS_FLAG, action="store_true", help="only note repeated subjects and cycles, and leave them be"
    )
    parser.add_argument(
        ALL_PAIRS_FLAG,
        action="store_true",
        help="check every pair for a direct relation, not only the listed ones (slow on a wide table)",
    )


def flags_for(finding: Finding) -> str | None:
    """Return the flags that deal with a fault, ready for a shell, or None if it has none."""
    names = finding.remedy_columns
    lists = list(names) if any("," in name or name != name.strip() for name in names) else [",".join(names)]
    if finding.fault is Fault.MISSING:
        flag, values = "--missing", [f"{own}={code}" for own in lists for code in finding.codes]
    elif finding.fault in _FLAGS:
        flag, values = _FLAGS[finding.fault], lists
    else:
        return None
    return " ".join(f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}" for value in values)


def with_flags(concern: Concern) -> str:
    """Word a warning with the flags that deal with it, in place of what a script would do."""
    if (remedy := concern.remedy) is None:
        return str(concern)
    if remedy.action == "analyze":
        text = "To fit for longer, add --seconds."
    elif remedy.action == "option":
        text = f"add --option {shlex.quote(f'{remedy.name}={remedy.values[0]}')}"
    else:
        text = f"add {flags_for(Finding(Fault.MISSING, (remedy.name,), '', (remedy.name,), remedy.values))}"
    return str(replace(concern, remedy=remedy._replace(text=text)))


def _columns(settings: Sequence[str], known: Namespace) -> tuple[Name, ...]:
    """Look up the names in each setting, which is split at commas unless it is a column's name as it is."""
    texts = (
        part for one in settings for part in ([one] if known.find(one) else map(str.strip, one.split(",")))
    )
    return tuple(dict.fromkeys(Name(known[text]) for text in texts))
