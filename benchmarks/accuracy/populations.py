"""Measures estimates and intervals on samples of long real tables, whose own rows give the truth."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from benchmarks.accuracy.kraskov import kraskov
from benchmarks.accuracy.scikit_learn import scikit_learn
from benchmarks.accuracy.settings import Settings
from benchmarks.generators import populations
from benchmarks.markdown import print_table

_ROWS, _SEEDS = (300, 2000), 3
_REAL, _CLEAR, _DENIED = 0.02, 0.03, 0.05
_HEADER = [
    *("Questions", "Rows", "Count", "Error", "The peer's error", "Interval score", "Covered"),
    *(f"Covered, of those above {_REAL}", f"Denied, of those above {_CLEAR}"),
]


def design_tables(settings: Settings) -> None:
    """Print the scores on the tables that the design used."""
    _print_scores("Samples of real populations", populations.TABLES, settings)


def held_out_tables(settings: Settings) -> None:
    """Print the scores on the tables that were chosen after the design was final."""
    _print_scores("Samples of real populations that no design used", populations.HELD_OUT_TABLES, settings)


def _print_scores(title: str, tables: Mapping[str, str], settings: Settings) -> None:
    results = pd.DataFrame([one for table in tables.items() for one in _measure(*table, settings)])
    print_table(
        f"{title}. The peer is scikit-learn for pairs, and Kraskov's estimator with conditions. A relation "
        f"is denied if P(MI > {_REAL}) is under {_DENIED}.",
        _HEADER,
        [
            [kind, rows, *_scores(runs)]
            for kind, own in results.groupby("kind")
            for rows, runs in [*own.groupby("rows"), ("Both", own)]
        ],
    )


def _measure(name: str, columns: str, settings: Settings) -> Iterator[dict[str, object]]:
    population = populations.population(name, columns)
    questions = list(populations.questions(population))
    for rows in _ROWS:
        for seed in range(_SEEDS):
            table = populations.sample(population, rows, seed)
            with settings.fit(table, seed).db as db:
                for a, b, given, truth in questions:
                    answer = db.model("p").mutual_information(a, b, marginalize=given)
                    low, high = answer.interval(0.9)
                    yield {
                        "kind": "With conditions" if given else "Pairs",
                        "rows": rows,
                        "truth": truth,
                        "mean": answer.mean,
                        "width": high - low,
                        "miss": populations.miss(truth, low, high),
                        "related": np.mean(answer.samples > _REAL),
                        "peer": _peer(table[[a, b, *given]]) if settings.peers else np.nan,
                    }


def _peer(table: pd.DataFrame) -> float:
    if len(table.columns) == 2:
        return scikit_learn(table)
    # Kraskov's estimator needs numbers with no ties.
    numbers = table.apply(lambda one: one if one.dtype.kind in "iuf" else pd.factorize(one)[0])
    numbers = numbers / (numbers.std() + 1e-9) + np.random.default_rng(0).normal(0, 1e-6, table.shape)
    return max(kraskov(numbers, [table.columns[0]], [table.columns[1]]), 0.0)


def _scores(runs: pd.DataFrame) -> list[object]:
    """The interval score is the width plus 20 times any miss (Gneiting and Raftery 2007): lower is better."""
    errors = ((runs[method] - runs.truth).abs().mean() for method in ("mean", "peer"))
    covers, denies = runs.miss == 0, runs.related < _DENIED
    shares = covers.mean(), covers[runs.truth > _REAL].mean(), denies[runs.truth > _CLEAR].mean()
    nats = *errors, (runs.width + 20 * runs.miss).mean()
    return [len(runs), *(f"{one:.4f}" for one in nats), *(f"{one:.1%}" for one in shares)]
