"""Select the pairs, groups and notes that the summary and the report of `ppl explore` show."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.analysis import LIKELY, MIN_OVERLAP, Finding, components, pair_table, related_groups
from ppl.contract import Array
from ppl.errors import Concern, WarningKind
from ppl.frontends.api.connection import Connection
from ppl.frontends.explore.direct import DirectCheck, check_direct
from ppl.frontends.explore.settings import with_flags
from ppl.inference import group_rows
from ppl.interpreter import CHOSEN_REASONS, IGNORED, FittedModel, schema_frame, summary

_MAX_LISTED = 20  # pairs, to fit a screen
MAX_NAMED_SET_ASIDE = 10

# Factors on a pair's score when there are more pairs than can be shown. They change no estimate. They are
# judgments, with no tuning recorded: the less a pair would tell the reader, the smaller its factor.
_DUPLICATE_DISCOUNT = 0.25  # its columns are near-duplicates
_SAME_WORDS_DISCOUNT = 0.15  # its names have all their words in common; sharing fewer costs less
_SAME_COLUMN_DISCOUNT = 0.6  # for each column that it shares with a pair already chosen
_SAME_GROUP_DISCOUNT = 0.75  # both columns are in the groups of a pair already chosen


@dataclass(frozen=True)
class Exploration:
    """A fitted table and its pairs of columns, as `ppl.analysis.pair_table` describes them."""

    fitted: FittedModel
    schema: pd.DataFrame  # name, stattype, reason
    pairs: pd.DataFrame  # the most probable first
    warnings: list[Concern]
    direct: DirectCheck = field(default_factory=DirectCheck)
    target: str | None = None  # the one column whose relations are listed
    descriptions: dict[str, str] = field(default_factory=dict)  # of columns, if the file had any

    @classmethod
    def from_population(
        cls,
        db: Connection,
        population: str,
        warnings: list[Concern],
        findings: Sequence[Finding] = (),
        target: str | None = None,
    ) -> "Exploration":
        """Estimate the pairs of a population that is already fitted. `warnings` join the notes.

        `pairs` gains two columns. `doubtful` marks those that one of the `findings` may explain, and
        `derived` those of a timestamp with its own hour, weekday or month, which are never listed.
        """
        fitted, own = db.model(population)._fitted(), db._catalog.population(population)
        pairs = pair_table(fitted.ensemble, None if target is None else fitted.spec.position[target])
        doubts = frozenset[frozenset[str]]().union(*(finding.doubtful for finding in findings))
        sources = {name: column for name, (_, column) in own.preparation.derived.items()}
        ends = list(zip(pairs["name0"], pairs["name1"], strict=True))
        pairs["doubtful"] = np.array([frozenset(pair) in doubts for pair in ends], bool)
        pairs["derived"] = np.array([sources.get(a, a) == sources.get(b, b) for a, b in ends], bool)
        descriptions = db._catalog.database.descriptions(own.table)
        return cls(
            fitted, schema_frame(own.schema), pairs, warnings, target=target, descriptions=descriptions
        )

    def warn_of_disagreement(self) -> None:
        """Warn if the chains have not settled on the information of a listed pair."""
        first, second = self.listed[["first", "second"]].to_numpy().T
        self.fitted.information(self.fitted.pairs(first, second))

    def with_direct_check(self, all_pairs: bool = False) -> "Exploration":
        """Return a copy that knows which of the `listed` pairs, or of all pairs, are directly related."""
        return replace(
            self, direct=check_direct(self.fitted, self.pairs if all_pairs else self.listed, all_pairs)
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the modeled columns, in the order by which `pairs` numbers them."""
        return self.fitted.spec.names

    @property
    def has_all_pairs(self) -> bool:
        """Whether every pair was estimated. A very wide table gets only its most promising ones."""
        return 2 * len(self.pairs) == len(self.names) * (len(self.names) - 1)

    @cached_property
    def facts(self) -> dict[str, Any]:
        """The generator's summary, with its numbers of rows, models and iterations, and any warning."""
        return summary(self.fitted)

    @property
    def sizes(self) -> str:
        """A phrase that counts the rows, and the columns of each statistical type."""
        types = self.schema["stattype"].replace(IGNORED, "set aside").value_counts()
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in types.items())
        return f"{self.facts['rows']:,} rows, {len(self.schema):,} columns ({kinds})"

    @cached_property
    def kinds(self) -> dict[str, str]:
        """The GPMs of each member of the generator, by the member's name."""
        return {
            member.name: " + ".join(dict.fromkeys(part.label for part in member.spec.parts)) or member.name
            for member in self.fitted.generator.members
        } | self.fitted.generator.focused_gpms

    @property
    def who_answered(self) -> str:
        """A sentence on which kinds of model were fitted, and how many likely pairs each answered."""
        kinds = self.kinds
        if len(kinds) == 1:
            return f"The model is {next(iter(kinds.values()))}."
        sentence = "Each pair is answered by the kinds of model that predict it best"
        counts = self.likely["member"].value_counts()
        each = ", ".join(f"{kind} {counts[name]:,}" for name, kind in kinds.items() if name in counts)
        return f"{sentence}. Of the likely pairs, the best is: {each}." if each else f"{sentence}."

    @cached_property
    def likely(self) -> pd.DataFrame:
        """The pairs that are likely to be related."""
        return self.pairs[(self.pairs["probability"] >= LIKELY) & ~self.pairs["derived"]]

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """The likely pairs that may be listed: those of the target, or else all."""
        return self._of_target(self.likely)

    def _of_target(self, pairs: pd.DataFrame) -> pd.DataFrame:
        return pairs if self.target is None else pairs[(pairs[["name0", "name1"]] == self.target).any(axis=1)]

    @cached_property
    def groups(self) -> list[list[str]]:
        """The groups of columns whose pairs are on average likely to be related, the largest first."""
        return self._name_sets(related_groups(len(self.names), self.pairs))

    @cached_property
    def duplicates(self) -> list[list[str]]:
        """The sets of columns that are near-duplicates, directly or through others, the largest first."""
        return self._name_sets(group_rows(self._duplicate_sets))

    @cached_property
    def listed(self) -> pd.DataFrame:
        """The pairs that the summary lists as the strongest relationships."""
        return self.highlights(_MAX_LISTED)

    def highlights(self, count: int) -> pd.DataFrame:
        """Select up to `count` likely pairs, and sort them by mutual information.

        If there are more, prefer a varied set of pairs that are strong, well supported and not obvious.
        """
        pairs = self.candidates
        if len(pairs) > count:
            evidence = (pairs["mi"] + pairs["low"]) * np.minimum(1, (pairs["rows"] + 1) / MIN_OVERLAP)
            novelty = _DUPLICATE_DISCOUNT ** pairs["duplicate"] * _SAME_WORDS_DISCOUNT ** _shared_words(pairs)
            pairs = self._select_varied(pairs, evidence * novelty, count)
        return pairs.sort_values("mi", ascending=False, kind="stable")

    def nonlinear(self, count: int) -> pd.DataFrame:
        """Select up to `count` pairs that are very likely related, though hardly correlated."""
        pairs = self.candidates[self.candidates["nonlinear"]]
        return self._select_varied(pairs, pairs["beyond_linear"], count)

    def fragile(self, count: int) -> pd.DataFrame:
        """Select up to `count` unlikely pairs that have a clear correlation, but not in their ranks."""
        pairs = self._of_target(self.pairs[self.pairs["fragile"]])
        return self._select_varied(pairs, pairs["r_squared"], count)

    @property
    def nothing_found(self) -> str:
        """The headline if no pair is listed. It says what was left out, which the notes then do not."""
        among = " of the modeled" * bool(self._left_out)
        start = f"No two{among} columns are likely to be related."
        if self.target is not None:
            start = f"None{among or ' of the other'} columns is likely to be related to {self.target!r}."
        return " ".join([start, *self._left_out])

    @cached_property
    def _left_out(self) -> list[str]:
        """A sentence or two on each column that was set aside, unless the user chose that."""
        aside = self.schema[
            (self.schema["stattype"] == IGNORED) & ~self.schema["reason"].isin(CHOSEN_REASONS)
        ]
        # A warning about the column says the same, and what to do about it.
        warned = {one.columns: with_flags(one) for one in self.warnings if one.kind is WarningKind.SET_ASIDE}
        sentences = [
            warned.get((name,), f"Set aside {name!r}: {reason}.")
            for name, _, reason in aside.to_numpy()[:MAX_NAMED_SET_ASIDE]
        ]
        more = len(aside) - MAX_NAMED_SET_ASIDE
        return sentences + [f"{more:,} more columns were set aside."] * (more > 0)

    @property
    def notes(self) -> list[str]:
        """Sentences on what was set aside or not estimated, and on reasons to doubt the result."""
        notes = [] if self.listed.empty else list(self._left_out)
        if not self.has_all_pairs:
            notes.append(
                f"The table is wide, so only its {len(self.pairs):,} most promising pairs were estimated."
            )
        if apart := int((self.pairs["rows"] == 0).sum()):
            notes.append(f"{_pairs_have(apart)} an overlap of 0 rows, and so no direct evidence either way.")
        # The check's notes are also raised as warnings.
        others = dict.fromkeys([*self.direct.notes, *map(self._worded, self.warnings)])
        return notes + [one for one in others if one not in self._left_out]

    @property
    def concern(self) -> str:
        """The warning, if any, that the chains are too short or have not converged."""
        return next((self._worded(one) for one in self.warnings if one.kind is WarningKind.UNSETTLED), "")

    def _worded(self, concern: Concern) -> str:
        """Call a generator by what it is, since the reader never named it."""
        if concern.generator:
            kind = f" {self.kinds[concern.generator]}" if concern.generator in self.kinds else ""
            concern = replace(concern, generator=f"{'the' if concern.opening else 'The'}{kind} fit")
        return with_flags(concern)

    @cached_property
    def _duplicate_sets(self) -> Array:
        """For each column, a number that it shares with its near-duplicates."""
        return components(len(self.names), self.likely[self.likely["duplicate"]])

    def _name_sets(self, sets: list[Array]) -> list[list[str]]:
        """Name the sets of two or more columns, each starting with those that share most information."""
        ends = self.likely[["first", "second"]].to_numpy().ravel()
        shared = np.bincount(ends, np.repeat(self.likely["mi"].to_numpy(), 2), len(self.names))
        ranked = (
            members[np.argsort(-shared[members], kind="stable")] for members in sets if len(members) > 1
        )
        return sorted(([self.names[index] for index in members] for members in ranked), key=len, reverse=True)

    def _select_varied(self, pairs: pd.DataFrame, strength: pd.Series, count: int) -> pd.DataFrame:
        """Select up to `count` pairs greedily by `strength`, avoiding repetition.

        Each choice discounts the pairs that share a column or a group with it, and rules out those that
        only put a near-duplicate in a column's place.
        """
        group = -1 - np.arange(len(self.names))
        for number, names in enumerate(self.groups):
            group[self.fitted.generator.positions(names)] = number
        ends = pairs[["first", "second"]].to_numpy()
        sets, groups = np.sort(self._duplicate_sets[ends]), group[ends]
        scores, chosen = strength.to_numpy(float, copy=True), list[int]()
        while len(chosen) < count and not np.isnan(scores).all():
            chosen.append(best := int(np.nanargmax(scores)))
            scores *= _SAME_COLUMN_DISCOUNT ** np.isin(sets, sets[best]).sum(axis=1)
            scores *= _SAME_GROUP_DISCOUNT ** np.isin(groups, groups[best]).mean(axis=1)
            scores[(sets == sets[best]).all(axis=1)] = np.nan
        return pairs.iloc[chosen]


def _shared_words(pairs: pd.DataFrame) -> Array:
    """Return the share of their words that each pair's names have in common (the Dice coefficient)."""
    names = pd.unique(pairs[["name0", "name1"]].to_numpy().ravel())
    words = {name: set(re.findall(r"[^\W_]+", name.casefold())) for name in names}
    sides = zip(map(words.__getitem__, pairs["name0"]), map(words.__getitem__, pairs["name1"]), strict=True)
    return np.array([2 * len(a & b) / max(1, len(a) + len(b)) for a, b in sides])


def _pairs_have(count: int) -> str:
    return "1 pair has" if count == 1 else f"{count:,} pairs have"
