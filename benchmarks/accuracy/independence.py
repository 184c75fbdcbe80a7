"""Scores the answer to "does the relation vanish given the rest?", beside causal-learn's kernel test KCI."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import roc_auc_score

from benchmarks.accuracy.settings import Settings
from benchmarks.generators import conditional, mechanisms
from benchmarks.markdown import print_table

CONDITIONS, SEEDS = (1, 3, 6), (0, 1)
THRESHOLD, PEER_LEVEL = 0.02, 0.05

Tables = Iterator[tuple[pd.DataFrame, bool]]  # each with whether x and y are related given the rest


def _scores(column: pd.Series) -> np.ndarray:
    return stats.norm.ppf(column.rank() / (column.count() + 1))


VARIANTS: dict[str, Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]] = {
    "10% of the cells empty": lambda table, rng: table.mask(rng.random(table.shape) < 0.1),
    "y binary": lambda table, rng: table.assign(y=np.where(table.y > table.y.median(), "high", "low")),
    "y a count": lambda table, rng: table.assign(
        y=stats.nbinom.ppf(stats.norm.cdf(_scores(table.y)), 2, 0.25)
    ),
}


def vanishing_relations(settings: Settings) -> None:
    """Print the scores on the 72 tables of `generators/conditional.py`."""
    groups = {"As generated": tables(conditional.question, conditional.KINDS, SEEDS)}
    _print_scores("Is x related to y given the rest? 500 rows", groups, settings)


def vanishing_variants(settings: Settings) -> None:
    """Print the scores on the same tables with empty cells, with a binary target, and with a count."""
    make = partial(tables, conditional.question, conditional.KINDS, SEEDS)
    groups = {name: varied(make(), change) for name, change in VARIANTS.items()}
    _print_scores("The same question on variants of those tables", groups, settings)


def other_mechanisms(settings: Settings) -> None:
    """Print the scores on the tables of `generators/mechanisms.py`, whose relations are weaker."""
    kinds = {"Used in the design": mechanisms.TUNING, "Held out": mechanisms.HELD_OUT}
    groups = {name: tables(mechanisms.question, list(some), SEEDS[:1]) for name, some in kinds.items()}
    _print_scores("The same question under other mechanisms", groups, settings)


def tables(make: Callable[..., pd.DataFrame], kinds: Sequence[str], seeds: Sequence[int]) -> Tables:
    """Yield a table for each seed, kind and number of conditions, with a relation and without."""
    for seed, kind, conditions, related in itertools.product(seeds, kinds, CONDITIONS, (False, True)):
        yield make(seed, kind, conditions, related), related


def varied(some: Tables, change: Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]) -> Tables:
    """Yield the tables after a change that neither makes nor removes a relation."""
    for number, (table, related) in enumerate(some):
        yield change(table, np.random.default_rng(number)), related


def _print_scores(title: str, groups: dict[str, Tables], settings: Settings) -> None:
    def rows() -> Iterator[list[object]]:
        for name, some in groups.items():
            found = pd.DataFrame([_measure(table, settings) | {"related": truth} for table, truth in some])
            null = found[~found.related]
            sizes = [f"{null['mean'].mean():.4f}", f"{found.seconds.mean():.2f}"]
            yield [name, len(found), "ppl", *_rates(found.related, found.declared, found["mean"]), *sizes]
            if name in VARIANTS:  # a coarser target keeps less information, often under the threshold
                yield [
                    "",
                    "",
                    "ppl, CMI > 0",
                    *_rates(found.related, found.dependent > 0.5, found["mean"]),
                    "",
                    "",
                ]
            if settings.peers:
                rates = _rates(found.related, found.p_value < PEER_LEVEL, -found.p_value)
                yield ["", "", "KCI", *rates, "", f"{found.peer_seconds.mean():.2f}"]

    header = ["Tables", "Number", "Method", "False alarms", "Found", "AUC", "Mean CMI at 0", "Seconds each"]
    print_table(title, header, rows())


def _rates(related: pd.Series, declared: pd.Series, score: pd.Series) -> list[object]:
    return [
        f"{declared[~related].mean():.1%}",
        f"{declared[related].mean():.1%}",
        roc_auc_score(related, score),
    ]


def _measure(table: pd.DataFrame, settings: Settings) -> dict[str, float]:
    conditions = list(table.columns.drop(["x", "y"]))
    with settings.timed_fit(table)[0].db as db:
        start = time.perf_counter()
        answer = db.model("p").mutual_information("x", "y", marginalize=conditions)
        found = {"seconds": time.perf_counter() - start, "mean": answer.mean}
        found["dependent"] = np.mean(answer.samples > 0)
        found["declared"] = np.mean(answer.samples > THRESHOLD) > 0.5
    if settings.peers:
        start = time.perf_counter()
        found |= {"p_value": _kernel_test(table.dropna()), "peer_seconds": time.perf_counter() - start}
    return found


def _kernel_test(table: pd.DataFrame) -> float:
    """Return KCI's p-value on normal scores. It takes no empty cells, and labels go in as their codes."""
    from causallearn.utils.cit import CIT

    scores = table.apply(_scores).to_numpy()
    return float(CIT(scores, "kci")(0, 1, list(range(2, scores.shape[1]))))
