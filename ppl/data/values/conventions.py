"""Settles ambiguous numbers and dates, such as 1,234 and 01/02/2024, from the rest of the file."""

from dataclasses import dataclass, field

from ppl.data.values.options import ReadOptions
from ppl.errors import Concern, Error, Remedy, warn


class ConventionsNotYetKnown(Exception):
    """A column is ambiguous, and must be parsed again once the file's other columns have been."""


@dataclass
class FileConventions:
    """How one file writes numbers, dates and missing values, as far as its options and columns show."""

    options: ReadOptions = field(default_factory=ReadOptions)
    delimiter: str = ","
    expects_numbers: bool = False  # as in a column that is declared so
    complete: bool = True  # whether every column has been looked at
    decimals: set[str] = field(default_factory=set)  # the decimal marks of the unambiguous columns
    dayfirsts: set[bool] = field(default_factory=set)  # whether their dates put the day first
    missing_words: set[str] = field(default_factory=set)  # how the columns that are not labels spell missing
    kept_words: dict[str, dict[str, None]] = field(default_factory=dict)  # and where they are labels
    flagged: dict[str, str] | None = (
        None  # a cell of each column whose flags are dropped; None keeps them all
    )

    def require_complete(self) -> None:
        """Raise ConventionsNotYetKnown unless every column has been looked at."""
        if not self.complete:
            raise ConventionsNotYetKnown

    def choose_decimal(self, column: str, example: str, likely_grouped: bool) -> str:
        """Return the decimal mark of a column in which every number reads both ways, as 1.234 does.

        The other columns decide, and then the delimiter; failing both, raise an Error that quotes the cell
        `example`. `likely_grouped` says that the column itself hints at thousands, so no warning is needed.
        """
        self.require_complete()
        mark = "," if "," in example else "."
        # Where the comma is the decimal mark, spreadsheets put semicolons between cells.
        usual = {",": ".", ";": None}.get(self.delimiter, "." if mark == "." else None)
        if self.decimals == {"."} or (mark == usual and self.decimals != {","}):
            return "."
        if self.decimals == {","} and not (mark == "." and self.delimiter == ","):
            return ","
        fraction, thousands = (Remedy.option("decimal", one) for one in (mark, "," if mark == "." else "."))
        if usual == "." and not self.decimals:
            if not likely_grouped:
                warn(
                    Concern(
                        f"{example!r} in column {column!r} was read as thousands. For a fraction, ", fraction
                    )
                )
            return "."
        raise Error(
            f"{example!r} in column {column!r} can be read in two ways. If {mark!r} marks the fraction, "
            f"{fraction.text[:-1]}; if it marks thousands, {thousands.text}"
        )

    def choose_dayfirst(self, column: str, example: str) -> bool:
        """Return whether the day is first in a column whose dates all read both ways, as 01/02/2024 does.

        If nothing in the file settles it, raise an Error that quotes the cell `example`.
        """
        self.require_complete()
        if len(self.dayfirsts) == 1:
            return True in self.dayfirsts
        if example.count(".") >= 2:  # nobody writes the month first with dots
            return True
        raise Error(
            f"{example!r} in column {column!r} can be read in two ways. If the day comes first, pass the "
            "option dayfirst=true; if the month does, dayfirst=false."
        )
