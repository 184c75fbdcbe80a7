"""What `ppl explore` finds in a table. The terminal and the report show it in their own ways."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.errors import Error, Warning
from ppl.frontends.api.connection import Connection
from ppl.inference import (
    LIKELY,
    MIN_OVERLAP,
    components,
    group_rows,
    pair_table,
    related_groups,
)
from ppl.interpreter import IGNORED, FittedModel, schema_frame, summary

_NAMED_ASIDE = 10
# What is left of a pair's claim to be shown. These choose among the pairs, and change no number.
_NEAR_DUPLICATE, _SAME_WORDS, _SAME_COLUMN, _SAME_GROUP = 0.25, 0.15, 0.6, 0.75


@dataclass(frozen=True)
class Exploration:
    """A fitted table and its pairs of columns, as `ppl.inference.pair_table` describes them."""

    fitted: FittedModel
    schema: pd.DataFrame  # name, stattype, reason
    pairs: pd.DataFrame  # the most probable first
    warnings: list[str]

    @classmethod
    def of(cls, db: Connection, population: str, warnings: list[str]) -> "Exploration":
        fitted = db.model(population)._fitted()
        return cls(
            fitted,
            schema_frame(db._catalog.population(population).schema),
            pair_table(fitted.ensemble),
            warnings,
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self.fitted.spec.names

    @property
    def has_all_pairs(self) -> bool:
        return 2 * len(self.pairs) == len(self.names) * (len(self.names) - 1)

    @cached_property
    def facts(self) -> dict[str, Any]:
        return summary(self.fitted)

    @property
    def sizes(self) -> str:
        types = self.schema["stattype"].replace(IGNORED, "set aside").value_counts()
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in types.items())
        return f"{self.facts['rows']:,} rows, {len(self.schema):,} columns ({kinds})"

    @cached_property
    def likely(self) -> pd.DataFrame:
        return self.pairs[self.pairs["probability"] >= LIKELY]

    @cached_property
    def groups(self) -> list[list[str]]:
        """Columns that are on average likely to be related, the largest group first."""
        return self._named(related_groups(len(self.names), self.pairs))

    @cached_property
    def duplicates(self) -> list[list[str]]:
        """Sets of columns that chains of near-duplicates join, the largest first."""
        return self._named(group_rows(self._families))

    def highlights(self, count: int) -> pd.DataFrame:
        """All the likely pairs if they fit. Otherwise a varied choice of strong ones that are not obvious."""
        pairs = self.likely
        if len(pairs) > count:
            sure = (pairs["mi"] + pairs["low"]) * np.minimum(1, (pairs["rows"] + 1) / MIN_OVERLAP)
            news = _NEAR_DUPLICATE ** pairs["duplicate"] * _SAME_WORDS ** _shared_words(pairs)
            pairs = self._varied(pairs, sure * news, count)
        return pairs.sort_values("mi", ascending=False, kind="stable")

    def nonlinear(self, count: int) -> pd.DataFrame:
        """Very likely related, though a straight line explains little."""
        pairs = self.pairs[self.pairs["nonlinear"]]
        return self._varied(pairs, pairs["beyond_linear"], count)

    def fragile(self, count: int) -> pd.DataFrame:
        """Unlikely to be related, with a clear correlation that the ranks do not share."""
        pairs = self.pairs[self.pairs["fragile"]]
        return self._varied(pairs, pairs["r_squared"], count)

    @cached_property
    def all_missed(self) -> pd.DataFrame:
        """Unlikely to be related, though even the ranks are clearly correlated."""
        return self.pairs[self.pairs["missed"]]

    def missed(self, count: int) -> pd.DataFrame:
        return self._varied(self.all_missed, self.all_missed["rank_r_squared"], count)

    @property
    def notes(self) -> list[str]:
        aside = self.schema[self.schema["stattype"] == IGNORED]
        notes = [f"Set aside {name!r}: {reason}." for name, _, reason in aside.to_numpy()[:_NAMED_ASIDE]]
        if len(aside) > _NAMED_ASIDE:
            notes.append(f"{len(aside) - _NAMED_ASIDE:,} more columns were set aside.")
        if not self.has_all_pairs:
            notes.append(
                f"The table is wide, so only its {len(self.pairs):,} most promising pairs were estimated."
            )
        for example in self.missed(1).itertuples():
            notes.append(
                f"{_pairs_have(len(self.all_missed))} clearly correlated ranks but a low probability, "
                f"such as {example.name0!r} with {example.name1!r}. Each model puts a column in one group "
                "only, so a low probability does not rule out a relation."
            )
        if apart := int((self.pairs["rows"] == 0).sum()):
            notes.append(f"{_pairs_have(apart)} an overlap of 0 rows, and so no direct evidence either way.")
        return notes + self.warnings

    @cached_property
    def _families(self) -> Array:
        return components(len(self.names), self.likely[self.likely["duplicate"]])

    def _named(self, sets: list[Array]) -> list[list[str]]:
        """Within each set, the columns that share the most information with others come first."""
        ends = self.likely[["first", "second"]].to_numpy().ravel()
        shared = np.bincount(ends, np.repeat(self.likely["mi"].to_numpy(), 2), len(self.names))
        ranked = (
            members[np.argsort(-shared[members], kind="stable")] for members in sets if len(members) > 1
        )
        return sorted(([self.names[index] for index in members] for members in ranked), key=len, reverse=True)

    def _varied(self, pairs: pd.DataFrame, strength: pd.Series, count: int) -> pd.DataFrame:
        """Take the strongest in turn. Each choice discounts the pairs that share a column or a group with
        it, and rules out those that only put a near-duplicate in a column's place."""
        group = -1 - np.arange(len(self.names))
        for number, names in enumerate(self.groups):
            group[self.fitted.generator.positions(names)] = number
        ends = pairs[["first", "second"]].to_numpy()
        families, groups = np.sort(self._families[ends]), group[ends]
        scores, chosen = strength.to_numpy(float, copy=True), list[int]()
        while len(chosen) < count and not np.isnan(scores).all():
            chosen.append(best := int(np.nanargmax(scores)))
            scores *= _SAME_COLUMN ** np.isin(families, families[best]).sum(axis=1)
            scores *= _SAME_GROUP ** np.isin(groups, groups[best]).mean(axis=1)
            scores[(families == families[best]).all(axis=1)] = np.nan
        return pairs.iloc[chosen]


def explore(db: Connection, source: Any, options: Mapping[str, str]) -> Exploration:
    """Read, guess the types, fit the default generator, and estimate the pairs. Warnings become notes."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Warning)
        db.load("t", source, **options)
        db.execute("CREATE POPULATION data FOR t")
        population = db._catalog.population("data")
        if len(population.stattypes) < 2:
            aside = population.set_aside[:_NAMED_ASIDE]
            details = [f"{name}: {population.schema[name].reason}" for name in aside]
            details += [str(warning.message) for warning in caught]
            raise Error(
                "Relations need at least two columns that can be modeled, and this has "
                + "\n  ".join([f"{len(population.stattypes)}.", *details])
            )
        db.execute('CREATE GENERATOR "the fit" FOR data; ANALYZE data')  # warnings use its name
        found = Exploration.of(db, "data", messages)
    messages.extend(dict.fromkeys(str(warning.message) for warning in caught))
    return found


def _shared_words(pairs: pd.DataFrame) -> Array:
    """The share of their words that two names have in common, as "male literacy" and "female literacy"."""
    names = pd.unique(pairs[["name0", "name1"]].to_numpy().ravel())
    words = {name: set(re.findall(r"[^\W_]+", name.casefold())) for name in names}
    sides = zip(map(words.__getitem__, pairs["name0"]), map(words.__getitem__, pairs["name1"]), strict=True)
    return np.array([2 * len(a & b) / max(1, len(a) + len(b)) for a, b in sides])


def _pairs_have(count: int) -> str:
    return "1 pair has" if count == 1 else f"{count:,} pairs have"
