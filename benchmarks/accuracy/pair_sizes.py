"""Measures the error of a pair's mutual information where it is one of many in a table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.accuracy.scikit_learn import scikit_learn
from benchmarks.accuracy.settings import Settings
from benchmarks.generators.known_pairs import known_pair_table
from benchmarks.markdown import print_table

_ROWS, _SEEDS = (300, 3000), 5


def sizes_of_pairs(settings: Settings) -> None:
    """Print each method's mean estimate of each kind of pair, its mean absolute error, and its coverage."""
    for rows in _ROWS:
        results = pd.DataFrame(
            [record for seed in range(_SEEDS) for record in _measure(rows, seed, settings)],
            columns=["pair", "truth", "method", "estimate", "low", "high"],
        )
        results["error"] = (results.estimate - results.truth).abs()
        results["covers"] = (results.low <= results.truth + 1e-9) & (results.truth <= results.high + 1e-9)
        methods = list(results.method.unique())
        groups = [*results.groupby("pair", sort=False), ("All", results)]
        print_table(
            f"Information of pairs in {_SEEDS} tables of {rows:,} rows: mean (mean absolute error), and the "
            "90% intervals that hold the truth",
            ["Pair", "Truth", *methods],
            [
                [name, runs.truth.mean(), *(_cell(runs[runs.method == method]) for method in methods)]
                for name, runs in groups
            ],
        )


def _cell(runs: pd.DataFrame) -> str:
    covered = f", {runs.covers.sum()} of {len(runs)}" if runs.low.notna().all() else ""
    return f"{runs.estimate.mean():.3f} ({runs.error.mean():.3f}){covered}"


def _measure(rows: int, seed: int, settings: Settings) -> Iterator[tuple[object, ...]]:
    table, truths = known_pair_table(rows, seed)
    with settings.fit(table, seed).db as db:
        db.execute("CREATE GENERATOR whole_table FOR p AS BEST OF (p_crosscat, p_factors)")
        for number, (name, truth) in enumerate(truths.items()):
            x, y = f"x{number}", f"y{number}"
            for method, generator in (("ppl", "p_best"), ("Its models of the whole table", "whole_table")):
                answer = db.model(generator).mutual_information(x, y)
                yield name, truth, method, answer.mean, *answer.interval(0.9)
            if settings.peers:
                yield name, truth, "scikit-learn", scikit_learn(table[[x, y]].dropna()), np.nan, np.nan
