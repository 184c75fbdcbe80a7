"""Measures whether posteriors of mutual information are calibrated, by simulation (Talts and others 2018).

If a table is drawn from a model's prior and the fit is exact, the true information is one more draw from the
posterior, and its rank among the others is uniform. Ranks that pile up at both ends show intervals that are
too narrow, and ranks that pile up at the top show answers that are too low.
"""

import math
import multiprocessing
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.stats import chisquare

import ppl
from benchmarks.accuracy.settings import Settings
from benchmarks.generators import priors
from benchmarks.markdown import print_table

# 19 draws give 20 ranks, which fill the bins evenly, and their range is the 90% interval.
MODELS, BINS, LEVEL = 19, 5, 0.9
_RANKS_PER_BIN = (MODELS + 1) // BINS
_LINE = "x ~ normal(0, 1); y ~ linear_regression GIVEN x"
_CURVE = "x ~ normal(0, 1); y ~ smooth_regression GIVEN x"
# For the cases that take about ten seconds a table. It is the fewest that expect five in each bin.
_SLOW_REPLICATES = 25


class Case(NamedTuple):
    """A generator's clauses, a way to draw from their prior, and the default number of tables to draw."""

    name: str
    clauses: str
    draw: Callable[[Generator], priors.Simulated]
    replicates: int = 100


class Outcome(NamedTuple):
    """Where the truth fell in one posterior, and whether the fit or the query gave a warning."""

    rank: int
    is_below: bool
    is_above: bool
    warned: bool


# A case's position seeds its tables, so a new one goes at the end.
CASES = [
    Case("linear_regression", _LINE, priors.linear_regression),
    Case("The same, 70% of x empty", _LINE, priors.regression_with_empty_cells),
    Case("Parameters and a latent cause", priors.LATENT_CAUSE, priors.latent_cause, _SLOW_REPLICATES),
    Case("crosscat", "* ~ crosscat", priors.crosscat),
    Case("dpmm", "* ~ dpmm", priors.dpmm),
    Case("dpmm(covariance = 'full')", "* ~ dpmm(covariance = 'full')", priors.full_covariance),
    Case("sparse_factors", "* ~ sparse_factors", priors.sparse_factors),
    Case("smooth_regression", _CURVE, priors.smooth_regression, _SLOW_REPLICATES),
]


def rank_among(truth: float, samples: np.ndarray, rng: Generator) -> int:
    """Return the number of samples below the truth. It takes a random place among those that equal it."""
    return int(np.sum(samples < truth) + rng.integers(np.sum(samples == truth) + 1))


def replicate(number: int, seed: int) -> Outcome:
    """Draw one table from the prior of CASES[number], fit it, and compare the posterior with the truth."""
    case, rng = CASES[number], np.random.default_rng([number, seed])
    table, truth = case.draw(rng)
    with (
        warnings.catch_warnings(record=True) as caught,
        ThreadPoolExecutor(1) as thread,  # the other cores have replicates of their own
        ppl.connect(seed=seed, executor=thread) as db,
    ):
        warnings.simplefilter("always", ppl.Warning)
        db.load("t", table)
        db.execute(
            f"CREATE POPULATION p FOR t ({', '.join(table.columns)} NUMERICAL);"
            f"CREATE GENERATOR g FOR p ({case.clauses}); INITIALIZE {MODELS} MODELS FOR g; ANALYZE g"
        )
        answer = db.model("g").mutual_information("x", "y")
        low, high = answer.interval(LEVEL)
    warned = any(issubclass(one.category, ppl.Warning) for one in caught)
    return Outcome(rank_among(truth, answer.samples, rng), truth < low, truth > high, warned)


def summarize(outcomes: Sequence[Outcome]) -> list[object]:
    """Return the cells of a case's row in the table, after its name."""
    ranks, *flags = np.array(outcomes).T
    counts = np.bincount(ranks // _RANKS_PER_BIN, minlength=BINS)
    below, above, warned = np.mean(flags, axis=1)
    covered = 1 - below - above
    error = math.sqrt(max(covered * (1 - covered), 0) / len(outcomes))
    return [
        len(outcomes),
        *counts,
        f"{chisquare(counts).pvalue:.2g}",
        f"{covered:.2f} ± {error:.2f}",
        *(f"{share:.2f}" for share in (below, above, warned)),
    ]


def ranks_of_truths(settings: Settings) -> None:
    """Print each model's histogram of ranks, and how often its interval covers the truth."""
    bins = [f"{start}–{start + _RANKS_PER_BIN - 1}" for start in range(0, MODELS + 1, _RANKS_PER_BIN)]
    header = ["Model", "Replicates", *bins, "p of χ²", "Covered", "Truth below", "Truth above", "Warned"]
    # Fits this small spend their time in Python, so threads would only take turns. Forking is not safe once
    # an earlier part has started threads.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:

        def row(number: int) -> list[object]:
            seeds = range(settings.replicates or CASES[number].replicates)
            return [CASES[number].name, *summarize(list(pool.map(partial(replicate, number), seeds)))]

        print_table(
            f"The rank of the true I(x : y) among {MODELS} posterior draws, and the {LEVEL:.0%} interval, "
            f"on tables of {priors.ROWS} rows from each model's prior",
            header,
            map(row, range(len(CASES))),
        )
