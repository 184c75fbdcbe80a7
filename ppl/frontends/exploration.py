"""What `ppl explore` finds in a table. The terminal and the report show it in their own ways."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.data.correlation import overlaps
from ppl.errors import Error, Warning
from ppl.frontends.connection import Connection
from ppl.frontends.posterior import central_interval
from ppl.inference.conditions import Conditions
from ppl.interpreter.describe import summary
from ppl.interpreter.population import schema_frame
from ppl.interpreter.subject import Subject

THRESHOLD = 0.02
"""Two columns count as related in a model if their mutual information exceeds this many nats."""

LEVEL = 0.9
_MOST_PAIRS = 200_000
_LIKELY = 0.5


@dataclass(frozen=True)
class Exploration:
    """`pairs` has name0, name1, probability, mi, low, high, rows, r_squared and p_value, strongest first.

    It holds each unordered pair once, or on a very wide table only the most promising ones.
    """

    subject: Subject
    schema: pd.DataFrame  # name, stattype, reason
    facts: dict[str, object]  # as DESCRIBE GENERATOR gives them
    pairs: pd.DataFrame
    groups: list[list[str]]  # of related columns, the largest first
    notes: list[str]

    def highlights(self, count: int) -> pd.DataFrame:
        """The strongest likely pairs. The groups take turns, so that near-duplicates do not fill the list."""
        likely = self.pairs[self.pairs["probability"] >= _LIKELY].sort_values(
            "mi", ascending=False, kind="stable"
        )
        group = {name: index for index, names in enumerate(self.groups) for name in names}
        first, second = (likely[side].map(group).fillna(-1).to_numpy() for side in ("name0", "name1"))
        turn = likely.groupby(np.where(first == second, first, -1)).cumcount().to_numpy()
        return likely.iloc[np.sort(np.argsort(turn, kind="stable")[:count])]


def explore(db: Connection, table: str) -> Exploration:
    """Guess the types, fit the default generator, and estimate every pair. Warnings become notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Warning)
        db.execute(f"CREATE POPULATION data FOR {table}")
        population = db._catalog.population("data")
        if len(population.stattypes) < 2:
            reasons = "".join(
                f"\n  {name}: {population.schema[name].reason}" for name in population.set_aside[:10]
            )
            raise Error(
                "Relations need at least two columns that can be modeled, and this has "
                f"{len(population.stattypes)}.{reasons}"
            )
        db.execute("ANALYZE data")
        subject = db.model("data")._subject()
        pairs = _pairs(subject)
    notes = list(dict.fromkeys(str(warning.message) for warning in caught))
    return Exploration(
        subject, schema_frame(population.schema), summary(subject), pairs, _groups(pairs), notes
    )


def _pairs(subject: Subject) -> pd.DataFrame:
    names, ensemble = np.array(subject.blueprint.names, dtype=object), subject.ensemble
    if len(names) * (len(names) - 1) // 2 <= _MOST_PAIRS:
        first, second = np.triu_indices(len(names), 1)
    else:
        found = ensemble.candidates(np.arange(len(names)), True, THRESHOLD, _LIKELY)
        first, second = found.first[:_MOST_PAIRS], found.second[:_MOST_PAIRS]
    samples = ensemble.pair_information(first, second, Conditions(), None)
    low, high = central_interval(samples, LEVEL)
    r_squared, p_value = subject.correlations(first, second)
    frame = pd.DataFrame(
        {
            "name0": names[first],
            "name1": names[second],
            "probability": (samples > THRESHOLD).mean(axis=1),
            "mi": samples.mean(axis=1),
            "low": low,
            "high": high,
            "rows": overlaps([subject.cells[name] for name in names], first, second),
            "r_squared": r_squared,
            "p_value": p_value,
        }
    )
    return frame.sort_values(["probability", "mi"], ascending=False, kind="stable", ignore_index=True)


def _groups(pairs: pd.DataFrame) -> list[list[str]]:
    """Average linkage on the probabilities, cut where members are as likely related as not.

    Within a group, the columns that share the most information with the others come first.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    likely = pairs[pairs["probability"] >= _LIKELY]
    strength = (
        pd.concat([likely.groupby(side)["mi"].sum() for side in ("name0", "name1")]).groupby(level=0).sum()
    )
    names = strength.sort_values(ascending=False, kind="stable").index
    if names.empty:
        return []
    labels = fcluster(linkage(_distances(pairs, names), "average"), 1 - _LIKELY, "distance")
    groups = [names[labels == label].tolist() for label in pd.unique(labels)]
    return sorted((group for group in groups if len(group) > 1), key=len, reverse=True)


def _distances(pairs: pd.DataFrame, names: pd.Index) -> Array:
    """1 − probability, in SciPy's condensed form."""
    one, other = names.get_indexer(pairs["name0"]), names.get_indexer(pairs["name1"])
    low, high, n = np.minimum(one, other), np.maximum(one, other), len(names)
    distances = np.ones(n * (n - 1) // 2)
    distances[(n * low - low * (low + 1) // 2 + high - low - 1)[low >= 0]] -= pairs["probability"].to_numpy()[
        low >= 0
    ]
    return distances
