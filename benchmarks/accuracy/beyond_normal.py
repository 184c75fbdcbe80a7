"""Measures the error of mutual information on the tasks of "Beyond Normal" (Czyż and others, 2023)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.accuracy.kraskov import kraskov
from benchmarks.accuracy.settings import Settings
from benchmarks.markdown import print_table


class _Estimate(NamedTuple):
    """A mutual information in nats, with its 90% interval if the method gives one."""

    mean: float
    interval: tuple[float, float] | None = None

    def __str__(self) -> str:
        return f"{self.mean:.3f}" + (" ({:.3f} to {:.3f})".format(*self.interval) if self.interval else "")


def known_information(settings: Settings) -> None:
    """Print each task's estimates, and then each method's mean absolute error and coverage."""
    if settings.beyond_normal is None:
        print(
            "\nSkipped 'beyond_normal'. Write its samples with benchmarks/generators/beyond_normal.py, as "
            "benchmarks/README.md shows, and pass --beyond-normal PATH."
        )
        return
    with np.load(settings.beyond_normal) as saved:
        names, truths = saved["names"], saved["truths"]
        tasks = [_estimates(saved[f"x{i}"], saved[f"y{i}"], settings) for i in range(len(names))]
    print_table(
        "Beyond Normal: mutual information in nats (90% interval)",
        ["Task", "Truth", *tasks[0]],
        [[name, truth, *task.values()] for name, truth, task in zip(names, truths, tasks, strict=True)],
    )
    print_table(
        f"Beyond Normal, {len(tasks)} tasks",
        ["Method", "Mean absolute error", "90% intervals that cover the truth"],
        [[method, *_summary([task[method] for task in tasks], truths)] for method in tasks[0]],
    )


def gaussian_copula(table: pd.DataFrame, x: list[str], y: list[str]) -> float:
    """Estimate I(x : y) as log(|Rx| |Ry| / |R|) / 2, where R holds the correlations of the normal scores."""
    scores = (table.rank() / (len(table) + 1)).apply(stats.norm.ppf)
    left, right, joint = (np.linalg.slogdet(scores[names].corr())[1] for names in (x, y, x + y))
    return (left + right - joint) / 2


def _estimates(left: np.ndarray, right: np.ndarray, settings: Settings) -> dict[str, _Estimate]:
    """Return each method's estimate of the information between two arrays of shape (rows, columns)."""
    x, y = [f"x{i}" for i in range(left.shape[1])], [f"y{i}" for i in range(right.shape[1])]
    table = pd.DataFrame(np.hstack([left, right]), columns=x + y)
    default, estimates = settings.fit(table), {}
    with default.db as db:
        for tool in (default, *default.members()):
            posterior = db.model(tool.generator).mutual_information(x, y)
            estimates[tool.name] = _Estimate(posterior.mean, posterior.interval(0.9))
    if settings.peers:
        estimates["Kraskov"] = _Estimate(kraskov(table, x, y))
        estimates["Gaussian copula"] = _Estimate(gaussian_copula(table, x, y))
    return estimates


def _summary(estimates: list[_Estimate], truths: np.ndarray) -> tuple[float, str]:
    error = np.abs([estimate.mean for estimate in estimates] - truths).mean()
    if estimates[0].interval is None:
        return error, ""
    low, high = np.transpose([estimate.interval for estimate in estimates])
    covers = (low <= truths) & (truths <= high)
    return error, f"{covers.sum()} of {covers.size} ({covers.mean():.0%})"
