"""Measures the error of conditional mutual information where the truth is known, beside Kraskov's."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

import ppl
from benchmarks.accuracy.kraskov import kraskov
from benchmarks.accuracy.settings import Settings

ROWS = 500
SEEDS = 10
GPMS = {"full": "dpmm(covariance = 'full')", "diagonal": "dpmm"}

Columns = dict[str, np.ndarray]
Clauses = Mapping[str, str | None]  # by the name of each method, its GPM, or None for the default


class Case(NamedTuple):
    """A way to simulate a table, and the true I(x : y | all other columns) in nats."""

    name: str
    truth: float
    make: Callable[[Generator], Columns]


def _noise(rng: Generator, columns: int) -> np.ndarray:
    return rng.standard_normal((columns, ROWS))


def _effects(cause: np.ndarray, rng: Generator) -> Columns:
    x, y = cause + 0.6 * _noise(rng, 2)
    return {"x": x, "y": y}


def _gaussian_pair(rng: Generator) -> Columns:
    x, noise = _noise(rng, 2)
    return {"x": x, "y": 0.9 * x + math.sqrt(1 - 0.9**2) * noise}


def _one_cause(rng: Generator) -> Columns:
    (z,) = _noise(rng, 1)
    return _effects(z, rng) | {"z": z}


def _three_causes(rng: Generator) -> Columns:
    a, b, c = _noise(rng, 3)
    return _effects((a + b + c) / math.sqrt(3), rng) | {"a": a, "b": b, "c": c}


def _curved_cause(rng: Generator) -> Columns:
    z, first, second = _noise(rng, 3)
    return {"x": np.sin(2 * z) + 0.4 * first, "y": z**2 / 1.4 + 0.4 * second, "z": z}


def _common_sum(rng: Generator) -> Columns:
    x, y, noise = _noise(rng, 3)
    return {"x": x, "y": y, "c": x + y + 0.5 * noise}


def _common_sign(rng: Generator) -> Columns:
    x, y = _noise(rng, 2)
    return {"x": x, "y": y, "c": np.sign(x * y) * rng.exponential(1 / 2, ROWS)}


def _skewed_cause(rng: Generator) -> Columns:
    z = rng.exponential(1, ROWS)
    return _effects(z, rng) | {"z": z}


def _lognormal(rng: Generator) -> Columns:
    return {name: np.exp(column) for name, column in _one_cause(rng).items()}


def _shared_spread(rng: Generator) -> Columns:
    z, x, y = _noise(rng, 3)
    return {"x": x * np.exp(z / 2), "y": y * np.exp(z / 2), "z": z}


# A case's position seeds its tables, so a new one goes at the end.
CASES = [
    Case("Gaussian pair, correlation 0.9", -math.log(1 - 0.9**2) / 2, _gaussian_pair),
    Case("x, y = z + 0.6·noise, given z", 0.0, _one_cause),
    Case("The same, z the scaled sum of three given causes", 0.0, _three_causes),
    Case("x = sin 2z + 0.4·noise, y = z²/1.4 + 0.4·noise, given z", 0.0, _curved_cause),
    Case("x, y given x + y + 0.5·noise", -math.log(1 - 0.8**2) / 2, _common_sum),
    Case("x, y given sign(xy)·Exp(2)", math.log(2), _common_sign),
    Case("x, y = z + 0.6·noise, given an exponential z", 0.0, _skewed_cause),
    Case("x, y = exp(z + 0.6·noise), given exp z", 0.0, _lognormal),
    Case("x, y = exp(z/2)·noise, given z", 0.0, _shared_spread),
]


def posterior(table: pd.DataFrame, clause: str | None, seed: int, settings: Settings) -> tuple[float, ...]:
    """Fit the GPM in `clause`, or the default. Return the CMI's mean and its 90% interval's ends."""
    with settings.fit(table, seed).db if clause is None else _fitted(table, clause, seed) as db:
        conditions = list(table.columns.drop(["x", "y"]))
        answer = db.model("p").mutual_information("x", "y", marginalize=conditions)
        return answer.mean, *answer.interval(0.9)


def _fitted(table: pd.DataFrame, clause: str, seed: int) -> ppl.Connection:
    db = ppl.connect(seed=seed)
    db.load("t", table)
    db.execute(f"CREATE POPULATION p FOR t; CREATE GENERATOR g FOR p (* ~ {clause}); ANALYZE g")
    return db


def measure(
    cases: Sequence[Case], seeds: Sequence[int], clauses: Clauses, settings: Settings
) -> pd.DataFrame:
    """Run every method, and return a row with the estimate and interval for each case, seed and method."""
    records = []
    for number, case in enumerate(cases):
        for seed in seeds:
            table = pd.DataFrame(case.make(np.random.default_rng([number, seed])))
            answers = {name: posterior(table, clause, seed, settings) for name, clause in clauses.items()}
            answers["Kraskov"] = kraskov(table, ["x"], ["y"]), math.nan, math.nan
            records += [(case.name, case.truth, method, *answer) for method, answer in answers.items()]
    return pd.DataFrame(records, columns=["case", "truth", "method", "estimate", "low", "high"])


def report(results: pd.DataFrame) -> str:
    """Format the output of `measure` as a Markdown table. The intervals are those of the first method."""
    results = results.assign(
        error=(results.estimate - results.truth).abs(),
        covers=(results.low <= results.truth) & (results.truth <= results.high),
    )
    methods = list(results.method.unique())
    rows = [["Case", "Truth", *methods, f"{methods[0]}'s interval covers"], ["---"] * (len(methods) + 3)]
    for (name, truth), runs in results.groupby(["case", "truth"], sort=False):
        means = runs.groupby("method", sort=False)[["estimate", "error"]].mean()
        covers = runs.covers[runs.method == methods[0]]
        cells = [f"{estimate:.3f} ({error:.3f})" for estimate, error in means.to_numpy()]
        rows.append([name, f"{truth:.3f}", *cells, f"{covers.sum()} of {len(covers)}" if truth else ""])
    errors = results.groupby("method", sort=False).error.mean()
    covers = results.covers[(results.method == methods[0]) & (results.truth > 0)]
    rows.append(
        ["All cases together", "", *(f"({one:.3f})" for one in errors), f"{covers.sum()} of {len(covers)}"]
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def known_sizes(settings: Settings) -> None:
    """Print the default's errors on every case."""
    _print_errors({"ppl": None}, settings)


def mixture_sizes(settings: Settings) -> None:
    """Print the errors of the DPMM, with full and with diagonal covariance, on every case."""
    _print_errors(GPMS, settings)


def _print_errors(clauses: Clauses, settings: Settings) -> None:
    print(f"\nI(x : y | the rest) in nats, {ROWS} rows, {SEEDS} seeds: mean estimate (mean absolute error)\n")
    print(report(measure(CASES, range(SEEDS), clauses, settings)), flush=True)
