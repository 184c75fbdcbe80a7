"""How a file writes numbers, dates and empty cells: from the options, or else from its clearer columns."""

from dataclasses import dataclass, field

from ppl.data.values.options import Options
from ppl.errors import Error, warn


class Unsettled(Exception):
    """A column cannot be read until the others have shown the file's conventions."""


@dataclass
class Conventions:
    options: Options = field(default_factory=Options)
    delimiter: str = ","
    complete: bool = True  # whether every column has been looked at
    decimals: set[str] = field(default_factory=set)
    dayfirsts: set[bool] = field(default_factory=set)
    missing_words: set[str] = field(default_factory=set)

    def require_complete(self) -> None:
        if not self.complete:
            raise Unsettled

    def choose_decimal(self, column: str, example: str, likely_grouped: bool) -> str:
        """The decimal mark of a column in which every number reads both ways, as 1.234 and 1,234 do."""
        self.require_complete()
        mark = "," if "," in example else "."
        # Where the comma is the decimal mark, spreadsheets put semicolons between cells.
        usual = {",": ".", ";": None}.get(self.delimiter, "." if mark == "." else None)
        if self.decimals == {"."} or (mark == usual and self.decimals != {","}):
            return "."
        if self.decimals == {","} and not (mark == "." and self.delimiter == ","):
            return ","
        fraction = "pass the option decimal=" + repr(mark)
        thousands = "pass the option decimal=" + repr("," if mark == "." else ".")
        if usual == "." and not self.decimals:
            if not likely_grouped:
                warn(f"{example!r} in column {column!r} was read as thousands. For a fraction, {fraction}.")
            return "."
        raise Error(
            f"{example!r} in column {column!r} can be read in two ways. If {mark!r} marks the fraction, "
            f"{fraction}; if it marks thousands, {thousands}."
        )

    def choose_dayfirst(self, column: str, example: str) -> bool:
        """The order of a column in which every date reads both ways, as 01/02/2024 does."""
        self.require_complete()
        if len(self.dayfirsts) == 1:
            return True in self.dayfirsts
        if example.count(".") >= 2:  # nobody writes the month first with dots
            return True
        raise Error(
            f"{example!r} in column {column!r} can be read in two ways. If the day comes first, pass the "
            "option dayfirst=true; if the month does, dayfirst=false."
        )
