"""Fit a table for `ppl explore`, and select the pairs, groups and notes that its summary and report show."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.errors import Error, Warning
from ppl.frontends.api.connection import Connection
from ppl.frontends.explore.direct import DirectCheck, check_direct
from ppl.inference import (
    LIKELY,
    MIN_OVERLAP,
    components,
    group_rows,
    pair_table,
    related_groups,
)
from ppl.interpreter import IGNORED, FittedModel, schema_frame, summary

_MAX_LISTED = 20  # pairs, to fit a screen
_MAX_NAMED_SET_ASIDE = 10

# Factors on a pair's score when there are more pairs than can be shown. They change no estimate. They are
# judgments, with no tuning recorded: the less a pair would tell the reader, the smaller its factor.
_DUPLICATE_DISCOUNT = 0.25  # its columns are near-duplicates
_SAME_WORDS_DISCOUNT = 0.15  # its names have all their words in common; sharing fewer costs less
_SAME_COLUMN_DISCOUNT = 0.6  # for each column that it shares with a pair already chosen
_SAME_GROUP_DISCOUNT = 0.75  # both columns are in the groups of a pair already chosen


@dataclass(frozen=True)
class Exploration:
    """A fitted table and its pairs of columns, as `ppl.inference.pair_table` describes them."""

    fitted: FittedModel
    schema: pd.DataFrame  # name, stattype, reason
    pairs: pd.DataFrame  # the most probable first
    warnings: list[str]
    direct: DirectCheck = field(default_factory=DirectCheck)

    @classmethod
    def from_population(cls, db: Connection, population: str, warnings: list[str]) -> "Exploration":
        """Estimate the pairs of a population that is already fitted. `warnings` join the notes."""
        fitted = db.model(population)._fitted()
        return cls(
            fitted,
            schema_frame(db._catalog.population(population).schema),
            pair_table(fitted.ensemble),
            warnings,
        )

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
        }

    @property
    def who_answered(self) -> str:
        """A sentence on which kinds of model were fitted, and how many likely pairs each answered."""
        kinds = self.kinds
        if len(kinds) == 1:
            return f"The model is {next(iter(kinds.values()))}."
        sentence = f"Each pair is answered by whichever of {' and '.join(kinds.values())} predicts it best"
        counts = [f"{kind} {(self.likely['member'] == name).sum():,}" for name, kind in kinds.items()]
        return (
            f"{sentence}. Of the likely pairs, that is: {', '.join(counts)}."
            if len(self.likely)
            else f"{sentence}."
        )

    @cached_property
    def likely(self) -> pd.DataFrame:
        """The pairs that are likely to be related."""
        return self.pairs[self.pairs["probability"] >= LIKELY]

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
        pairs = self.likely
        if len(pairs) > count:
            evidence = (pairs["mi"] + pairs["low"]) * np.minimum(1, (pairs["rows"] + 1) / MIN_OVERLAP)
            novelty = _DUPLICATE_DISCOUNT ** pairs["duplicate"] * _SAME_WORDS_DISCOUNT ** _shared_words(pairs)
            pairs = self._select_varied(pairs, evidence * novelty, count)
        return pairs.sort_values("mi", ascending=False, kind="stable")

    def nonlinear(self, count: int) -> pd.DataFrame:
        """Select up to `count` pairs that are very likely related, though hardly correlated."""
        pairs = self.pairs[self.pairs["nonlinear"]]
        return self._select_varied(pairs, pairs["beyond_linear"], count)

    def fragile(self, count: int) -> pd.DataFrame:
        """Select up to `count` unlikely pairs that have a clear correlation, but not in their ranks."""
        pairs = self.pairs[self.pairs["fragile"]]
        return self._select_varied(pairs, pairs["r_squared"], count)

    @cached_property
    def all_missed(self) -> pd.DataFrame:
        """The pairs that the posterior finds unlikely, though even their ranks are clearly correlated."""
        return self.pairs[self.pairs["missed"]]

    def missed(self, count: int) -> pd.DataFrame:
        """Select up to `count` varied pairs from `all_missed`, preferring strong rank correlations."""
        return self._select_varied(self.all_missed, self.all_missed["rank_r_squared"], count)

    @property
    def notes(self) -> list[str]:
        """Sentences on what was set aside or not estimated, and on reasons to doubt the result."""
        aside = self.schema[self.schema["stattype"] == IGNORED]
        notes = [
            f"Set aside {name!r}: {reason}." for name, _, reason in aside.to_numpy()[:_MAX_NAMED_SET_ASIDE]
        ]
        if len(aside) > _MAX_NAMED_SET_ASIDE:
            notes.append(f"{len(aside) - _MAX_NAMED_SET_ASIDE:,} more columns were set aside.")
        if not self.has_all_pairs:
            notes.append(
                f"The table is wide, so only its {len(self.pairs):,} most promising pairs were estimated."
            )
        for example in self.missed(1).itertuples():
            notes.append(
                f"{_pairs_have(len(self.all_missed))} clearly correlated ranks but a low probability, "
                f"such as {example.name0!r} with {example.name1!r}. No kind of model that was fitted "
                "captured that, so a low probability does not rule out a relation."
            )
        if apart := int((self.pairs["rows"] == 0).sum()):
            notes.append(f"{_pairs_have(apart)} an overlap of 0 rows, and so no direct evidence either way.")
        # The check's notes are also raised as warnings.
        return notes + list(map(self._in_plain_names, dict.fromkeys([*self.direct.notes, *self.warnings])))

    @property
    def concern(self) -> str:
        """The warning, if any, that the chains are too short or have not converged."""
        return self._in_plain_names(self.facts["warning"] or "")

    def _in_plain_names(self, warning: str) -> str:
        """Call the generators by what they are, since the reader never named them. Quoted names stay."""
        plain = {name: f"the {kind} fit" for name, kind in self.kinds.items()}
        plain[self.fitted.generator.name] = "the fit"
        pattern = rf"(?<![\w'])({'|'.join(map(re.escape, plain))})(?![\w'])"
        renamed = re.sub(pattern, lambda found: plain[found[0]], warning)
        return renamed[:1].upper() + renamed[1:] if renamed != warning else warning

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


def explore(db: Connection, source: Any, options: Mapping[str, str], check_all: bool = False) -> Exploration:
    """Load a table, guess its types, fit it, estimate its pairs and check which are direct.

    Only the listed pairs are checked, unless `check_all`. Warnings on the way become notes.
    """
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Warning)
        db.load("t", source, **options)
        db.execute("CREATE POPULATION data FOR t")
        population = db._catalog.population("data")
        if len(population.stattypes) < 2:
            aside = population.set_aside[:_MAX_NAMED_SET_ASIDE]
            details = [f"{name}: {population.schema[name].reason}" for name in aside]
            details += [str(warning.message) for warning in caught]
            raise Error(
                "Relations need at least two columns that can be modeled, and this has "
                + "\n  ".join([f"{len(population.stattypes)}.", *details])
            )
        db.execute("ANALYZE data")
        exploration = Exploration.from_population(db, "data", messages).with_direct_check(check_all)
    messages.extend(dict.fromkeys(str(warning.message) for warning in caught))
    return exploration


def _shared_words(pairs: pd.DataFrame) -> Array:
    """Return the share of their words that each pair's names have in common (the Dice coefficient)."""
    names = pd.unique(pairs[["name0", "name1"]].to_numpy().ravel())
    words = {name: set(re.findall(r"[^\W_]+", name.casefold())) for name in names}
    sides = zip(map(words.__getitem__, pairs["name0"]), map(words.__getitem__, pairs["name1"]), strict=True)
    return np.array([2 * len(a & b) / max(1, len(a) + len(b)) for a, b in sides])


def _pairs_have(count: int) -> str:
    return "1 pair has" if count == 1 else f"{count:,} pairs have"
