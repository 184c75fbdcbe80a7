"""The same work done by Lace and by this package, each with all the cores."""

import math
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.speed.timing import timed
from benchmarks.tables import clustered, hide, print_table, real_table, standard_scores
from benchmarks.tools import LACE_ITERATIONS, LACE_MODELS, Lace, Ours

_SAMPLED_PAIRS = 300
_LONG_MODELS, _LONG_ITERATIONS = 8, 100


class Contest(NamedTuple):
    """A table with some cells hidden, and Lace's fit of it."""

    table: pd.DataFrame
    seen: pd.DataFrame
    hidden: pd.DataFrame
    models: int
    iterations: int
    lace: Lace
    seconds: float

    def density(self, tool: Ours | Lace) -> float:
        return np.median(standard_scores(tool.log_densities(self.hidden), self.table))


def _contest(table: pd.DataFrame, share: float, models: int, iterations: int) -> Contest:
    seen, hidden = hide(table, share)
    return Contest(
        table, seen, hidden, models, iterations, *timed(lambda: Lace(seen, models).fit(iterations))
    )


@cache
def _gapminder(folder: Path) -> Contest:
    return _contest(real_table(folder, "gapminder"), 0.1, LACE_MODELS, LACE_ITERATIONS)


def _catch_up(title: str, contest: Contest) -> None:
    """Fit until the held-out density is Lace's, or Lace's time is up. Reading the table counts."""
    goal, iterations = contest.density(contest.lace), 0
    ours, seconds = timed(lambda: Ours(contest.seen, contest.models))
    while True:
        step = max(1, iterations // 2)
        seconds += timed(lambda: ours.fit(step))[1]  # noqa: B023
        iterations, density = iterations + step, contest.density(ours)
        if density >= goal or seconds > contest.seconds:
            break
    print_table(
        f"{title}, {contest.models} models",
        ["Tool", "Iterations", "Median held-out log density", "Seconds"],
        [["Lace", contest.iterations, goal, contest.seconds], ["ppl", iterations, density, seconds]],
    )
    print(
        f"\n{contest.seconds / seconds:.1f} times as fast." if density >= goal else "\nLace's is not reached."
    )


def fit_gapminder(folder: Path) -> None:
    _catch_up("Fitting Gapminder", _gapminder(folder))


def fit_long_table(_: Path) -> None:
    _catch_up("Fitting 100,000 × 20", _contest(clustered(100_000), 0.01, _LONG_MODELS, _LONG_ITERATIONS))


def all_pairs(folder: Path) -> None:
    contest = _gapminder(folder)
    ours, engine = Ours(contest.seen, contest.models).fit(), contest.lace.engine
    pairs = list(combinations(contest.table.columns, 2))
    sample = [pairs[i] for i in np.random.default_rng(0).choice(len(pairs), _SAMPLED_PAIRS, replace=False)]

    def ask(question: str) -> pd.DataFrame:
        return ours.db.execute(f"ESTIMATE MUTUAL INFORMATION {question}")

    def one_by_one(some: list[tuple[str, str]]) -> list[float]:
        """Milliseconds for each pair, by Lace and by this package."""
        theirs = timed(lambda: [engine.mi([pair], 1000, "unnormed") for pair in some])[1]
        own = timed(lambda: [ask(f'OF "{a}" WITH "{b}" USING 1000 SAMPLES BY p') for a, b in some])[1]
        return [1000 * seconds / len(some) for seconds in (theirs, own)]

    theirs = timed(lambda: engine.mi(sample, 1000, "unnormed"))[1] * len(pairs) / len(sample)
    everything, own = timed(lambda: ask("USING 1000 SAMPLES AS mi FROM PAIRWISE VARIABLES OF p"))
    # Most pairs are in different views of most models, which costs nothing. These are the dearest.
    strongest = everything[everything.name0 < everything.name1].nlargest(_SAMPLED_PAIRS, "mi")
    rows = [
        [f"All {len(pairs):,} pairs, seconds (Lace from {len(sample)})", theirs, own],
        ["One pair at random, milliseconds", *one_by_one(sample)],
        [
            "One of the strongest pairs, milliseconds",
            *one_by_one(list(zip(strongest.name0, strongest.name1, strict=True))),
        ],
    ]
    print_table(
        f"Mutual information on Gapminder, {contest.models} models, 1,000 draws",
        ["", "Lace", "ppl", "Times as fast"],
        [[*row, f"{row[1] / row[2]:.1f}"] for row in rows],
    )


def whole_experiment(folder: Path) -> None:
    contest = _gapminder(folder)
    names = contest.table.columns
    seconds = timed(lambda: Ours(contest.table, 100).fit().pairwise("DEPENDENCE PROBABILITY", names))[1]
    print_table(
        "The experiment of Saad and Mansinghka (2017) on Gapminder",
        ["Work", "Seconds"],
        [
            [
                f"ppl: 100 models, default budget, {math.comb(len(names), 2):,} dependence probabilities",
                seconds,
            ],
            [f"Lace: {contest.models} models, {contest.iterations} iterations", contest.seconds],
        ],
    )
