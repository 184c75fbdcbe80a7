"""Times the same work in Lace and in this package, each with all the cores."""

import math
from functools import cache, partial
from itertools import combinations, starmap
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.adapters import LACE_CHAINS, LACE_ITERATIONS, CrossCatAdapter, LaceAdapter, PplAdapter
from benchmarks.generators.clustered import clustered
from benchmarks.held_out import hide, standardized_log_densities
from benchmarks.markdown import print_table
from benchmarks.real_tables import read_real_table
from benchmarks.speed.timing import REPEATS, timed
from gpms.columns.encoding import remembered_encodings

# Lace's budget on the long table is a judgment; no tuning is recorded.
_LONG_CHAINS, _LONG_ITERATIONS = 8, 100
_GENERATORS = {"the default": PplAdapter, "p_crosscat": CrossCatAdapter}


class LaceBaseline(NamedTuple):
    """A table with some cells hidden, Lace's fit of the other cells, and the seconds that the fit took."""

    table: pd.DataFrame
    seen: pd.DataFrame
    hidden: pd.DataFrame
    chains: int
    iterations: int
    lace: LaceAdapter
    seconds: float

    def density(self, tool: PplAdapter | LaceAdapter) -> float:
        """Return the median standardized log density that a fitted tool gives the hidden cells."""
        return np.median(standardized_log_densities(tool.log_densities(self.hidden), self.table))


def _fit_baseline(table: pd.DataFrame, share: float, chains: int, iterations: int) -> LaceBaseline:
    seen, hidden = hide(table, share)
    return LaceBaseline(
        table, seen, hidden, chains, iterations, *timed(lambda: LaceAdapter(seen, chains).fit(iterations))
    )


@cache
def _gapminder_baseline(path: Path) -> LaceBaseline:
    return _fit_baseline(read_real_table(path), 0.1, LACE_CHAINS, LACE_ITERATIONS)


def _time_to_baseline(title: str, baseline: LaceBaseline) -> None:
    """Fit until the held-out density is Lace's, or Lace's time is up. Reading the table counts."""
    lace_density = baseline.density(baseline.lace)

    def start(adapter: type[PplAdapter]) -> tuple[PplAdapter, float]:
        remembered_encodings.clear()  # or a later start would get the first one's encodings free
        return timed(lambda: adapter(baseline.seen, baseline.chains))

    def row(name: str, adapter: type[PplAdapter]) -> list[object]:
        starts = [start(adapter) for _ in range(REPEATS)]
        ours, seconds = starts[0][0], float(np.median([seconds for _, seconds in starts]))
        iterations, density = 0, baseline.density(ours)
        while density < lace_density and seconds < baseline.seconds:
            step = max(1, iterations // 2)
            seconds += timed(partial(ours.fit, step))[1]
            iterations, density = iterations + step, baseline.density(ours)
        ratio = f"{baseline.seconds / seconds:.1f}" if density >= lace_density else "not reached"
        return [name, iterations, density, seconds, ratio]

    print_table(
        f"{title}, {baseline.chains} models",
        ["Tool", "Iterations", "Median held-out log density", "Seconds", "Times as fast"],
        [
            ["Lace", baseline.iterations, lace_density, baseline.seconds, ""],
            *starmap(row, _GENERATORS.items()),
        ],
    )


def fit_gapminder(path: Path) -> None:
    """Print the time that this package takes to reach Lace's held-out density on Gapminder."""
    _time_to_baseline("Fitting Gapminder", _gapminder_baseline(path))


def fit_long_table(rows: int = 100_000) -> None:
    """Print the time that this package takes to reach Lace's held-out density on 20 simulated columns."""
    _time_to_baseline(
        f"Fitting {rows:,} × 20", _fit_baseline(clustered(rows), 0.01, _LONG_CHAINS, _LONG_ITERATIONS)
    )


def all_pairs(path: Path, sampled_pairs: int = 300) -> None:
    """Print the time of mutual information on Gapminder, for all pairs at once and for single pairs.

    Lace's time for all pairs is scaled up from `sampled_pairs` random ones. The tools take turns, ours with
    a new fit each time, and each figure is a median.
    """
    baseline = _gapminder_baseline(path)
    pairs, engine = list(combinations(baseline.table.columns, 2)), baseline.lace.engine
    sample = [pairs[i] for i in np.random.default_rng(0).choice(len(pairs), sampled_pairs, replace=False)]

    def times(adapter: type[PplAdapter]) -> list[list[float]]:
        ours = adapter(baseline.seen, baseline.chains).fit()
        theirs = timed(lambda: engine.mi(sample, 1000, "unnormed"))[1] * len(pairs) / len(sample)
        everything, own = timed(partial(_ask, ours, "USING 1000 SAMPLES AS mi FROM PAIRWISE VARIABLES OF"))
        # Most pairs are in different views of most chains, which costs nothing. The strongest cost most.
        strongest = everything[everything.name0 < everything.name1].nlargest(sampled_pairs, "mi")
        singles = sample, list(zip(strongest.name0, strongest.name1, strict=True))
        return [[theirs, own], *(_one_by_one(baseline.lace, ours, some) for some in singles)]

    labels = (
        f"All {len(pairs):,} pairs, seconds (Lace from {len(sample)})",
        "One pair at random, milliseconds",
        "One of the strongest pairs, milliseconds",
    )
    for name, adapter in _GENERATORS.items():
        medians = np.median([times(adapter) for _ in range(REPEATS)], axis=0).tolist()
        print_table(
            f"Mutual information on Gapminder, {name}, {baseline.chains} models, 1,000 draws",
            ["", "Lace", "ppl", "Times as fast"],
            [[label, a, b, f"{a / b:.1f}"] for label, (a, b) in zip(labels, medians, strict=True)],
        )


def _ask(ours: PplAdapter, question: str) -> pd.DataFrame:
    return ours.db.execute(f"ESTIMATE MUTUAL INFORMATION {question} {ours.generator}")


def _one_by_one(lace: LaceAdapter, ours: PplAdapter, pairs: list[tuple[str, str]]) -> list[float]:
    """Return the mean milliseconds per pair, of Lace and of this package."""
    theirs = timed(lambda: [lace.engine.mi([pair], 1000, "unnormed") for pair in pairs])[1]
    own = timed(lambda: [_ask(ours, f'OF "{a}" WITH "{b}" USING 1000 SAMPLES BY') for a, b in pairs])[1]
    return [1000 * seconds / len(pairs) for seconds in (theirs, own)]


def paper_experiment(path: Path, chains: int = 100) -> None:
    """Print the time of a default fit of Gapminder followed by every pair's dependence probability."""
    baseline = _gapminder_baseline(path)
    names = baseline.table.columns
    pairs = math.comb(len(names), 2)
    seconds = timed(
        lambda: CrossCatAdapter(baseline.table, chains).fit().pairwise("DEPENDENCE PROBABILITY", names)
    )[1]
    print_table(
        "The experiment of Saad and Mansinghka (2017) on Gapminder",
        ["Work", "Seconds"],
        [
            [
                f"ppl: {chains} models, default budget, {pairs:,} dependence probabilities",
                seconds,
            ],
            [f"Lace: {baseline.chains} models, {baseline.iterations} iterations", baseline.seconds],
        ],
    )
