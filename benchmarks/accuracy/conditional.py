"""Measures the error of conditional mutual information where the truth is known, beside Kraskov's estimator.

Run it with `python -m benchmarks.accuracy.conditional`.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

import ppl
from benchmarks.accuracy.kraskov import kraskov

ROWS = 500
GPMS = {"full": "dpmm(covariance = 'full')", "diagonal": "dpmm"}

Columns = dict[str, np.ndarray]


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


def posterior(table: pd.DataFrame, clause: str, seed: int) -> tuple[float, float, float]:
    """Fit the GPM in `clause` with default settings. Return the CMI's mean and its 90% interval's ends."""
    with ppl.connect(seed=seed) as db:
        db.load("t", table)
        db.execute(
            "CREATE POPULATION p FOR t (GUESS STATTYPES OF (*));"
            f"CREATE GENERATOR g FOR p (* ~ {clause}); ANALYZE g"
        )
        conditions = list(table.columns.drop(["x", "y"]))
        answer = db.model("g").mutual_information("x", "y", marginalize=conditions)
        return answer.mean, *answer.interval(0.9)


def measure(cases: Sequence[Case], seeds: int) -> pd.DataFrame:
    """Run every method, and return a row with the estimate and interval for each case, seed and method."""
    records = []
    for number, case in enumerate(cases):
        for seed in range(seeds):
            table = pd.DataFrame(case.make(np.random.default_rng([number, seed])))
            answers = {method: posterior(table, clause, seed) for method, clause in GPMS.items()}
            answers["Kraskov"] = kraskov(table, ["x"], ["y"]), math.nan, math.nan
            records += [(case.name, case.truth, method, *answer) for method, answer in answers.items()]
    return pd.DataFrame(records, columns=["case", "truth", "method", "estimate", "low", "high"])


def report(results: pd.DataFrame) -> str:
    """Format the output of `measure` as a Markdown table of mean estimates and mean absolute errors."""
    results = results.assign(
        error=(results.estimate - results.truth).abs(),
        covers=(results.low <= results.truth) & (results.truth <= results.high),
    )
    methods = list(results.method.unique())
    rows = [["Case", "Truth", *methods, "full's interval covers"], ["---"] * (len(methods) + 3)]
    for (name, truth), runs in results.groupby(["case", "truth"], sort=False):
        means = runs.groupby("method", sort=False)[["estimate", "error"]].mean()
        covers = runs.covers[runs.method == "full"]
        cells = [f"{estimate:.3f} ({error:.3f})" for estimate, error in means.to_numpy()]
        rows.append([name, f"{truth:.3f}", *cells, f"{covers.sum()} of {len(covers)}" if truth else ""])
    first_five = results[results.case.isin([case.name for case in CASES[:5]])]
    rows += [_summary_row("The first five together", first_five), _summary_row("All cases together", results)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _summary_row(label: str, results: pd.DataFrame) -> list[str]:
    errors = results.groupby("method", sort=False).error.mean()
    covers = results.covers[(results.method == "full") & (results.truth > 0)]
    return [label, "", *(f"({error:.3f})" for error in errors), f"{covers.sum()} of {len(covers)}"]


def main(seeds: int = 10) -> None:
    """Print the errors of every method on every case, over this many simulated tables of each."""
    print(f"\nI(x : y | the rest) in nats, {ROWS} rows, {seeds} seeds: mean estimate (mean absolute error)\n")
    print(report(measure(CASES, seeds)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    main(parser.parse_args().seeds)
