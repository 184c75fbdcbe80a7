"""Check which of an exploration's relations are direct, and word what explains the others."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from ppl.analysis import LIKELY
from ppl.errors import Error
from ppl.frontends.display.text import in_words, short_names
from ppl.inference import Names
from ppl.interpreter import FittedModel

ALL_PAIRS_FLAG = "--check-all"
SURE = 0.9  # a verdict that is less probable says "probably": a convention, as in `Structure.plot`
DOUBTFUL = "doubtful: see the notes"
_NAME_WIDTH = 60


@dataclass(frozen=True)
class DirectCheck:
    """The outcome of the check. The default stands for one that was not made.

    `pairs` holds the checked rows of the pair table, with two more columns: `direct`, the least probability
    of dependence over the sets tried, and `given`, the separating set or None.
    """

    pairs: pd.DataFrame = field(default_factory=pd.DataFrame)
    covers_all: bool = False
    notes: Sequence[str] = ()
    was_interrupted: bool = False

    @cached_property
    def edges(self) -> pd.DataFrame:
        """The direct pairs, the strongest first. A pair that no row has is not among them."""
        pairs = self.pairs
        if pairs.empty:
            return pairs
        direct = pairs[pairs["given"].isna() & (pairs["rows"] > 0) & ~pairs["doubtful"] & ~pairs["derived"]]
        return direct.sort_values("mi", ascending=False, kind="stable")

    @cached_property
    def verdicts(self) -> dict[int, str]:
        """A phrase for each checked pair, such as "explained by species", by its index in the pair table."""
        return {pair.Index: self._verdict(pair) for pair in self.pairs.itertuples()}

    @property
    def scope(self) -> str:
        """A sentence or two on which pairs were checked, and how many of them are direct."""
        checked, direct = len(self.pairs), len(self.edges)
        found = f"{direct:,} {'is' if direct == 1 else 'are'} direct"
        if self.covers_all:
            return f"Every pair was checked ({checked:,}), and {found}."
        listed = "listed pair was" if checked == 1 else f"{checked:,} listed pairs were"
        return f"Only the {listed} checked, and {found}. To check every pair, add {ALL_PAIRS_FLAG}."

    def label(self, name: str) -> str:
        """Shorten a name for use in a sentence, and quote it if it could be read as several."""
        short = self._short_names[name]
        return short if re.fullmatch(r"[\w.-]+", short) else f"'{short}'"

    @cached_property
    def _short_names(self) -> dict[str, str]:
        given = (name for names in self.pairs["given"].dropna() for name in names)
        return short_names([*self.pairs["name0"], *self.pairs["name1"], *given], _NAME_WIDTH)

    def _verdict(self, pair: pd.Series) -> str:
        given: Names | None = pair.given
        hedge = "probably " * (1 - SURE < pair.direct < SURE)
        if pair.rows == 0:
            return "unknown, since no row has both"
        if pair.doubtful:
            return DOUBTFUL
        if given is None:
            return f"{hedge}direct"
        if pair.rare and pair.probability >= LIKELY:
            return "unknown, since a column is too nearly constant for this check"
        if given:
            return f"{hedge}explained by {in_words([self.label(name) for name in given])}"
        if pair.probability >= LIKELY:
            return "in doubt, since a second test of the pair alone finds no relation"
        return f"{hedge}unrelated"


def check_direct(fitted: FittedModel, pairs: pd.DataFrame, covers_all: bool) -> DirectCheck:
    """Check these rows of the pair table, given any other columns. `covers_all` says that they are all of it.

    The fit has taken long by now, so Ctrl-C or a refusal ends only the check, and leaves a note.
    """
    if pairs.empty:
        return DirectCheck()
    first, second = pairs["first"].to_numpy(), pairs["second"].to_numpy()
    try:
        found = fitted.direct_relations(first, second, only_these=not covers_all)
    except KeyboardInterrupt:
        note = "The check of which relations are direct was interrupted, so none of its results are shown."
        return DirectCheck(notes=[note], was_interrupted=True)
    except Error as cause:
        return DirectCheck(notes=[f"The check of which relations are direct could not be made. {cause}"])
    given = pd.Series(found.separating_sets, pairs.index, object)
    return DirectCheck(pairs.assign(direct=found.probability, given=given), covers_all, found.notes)
