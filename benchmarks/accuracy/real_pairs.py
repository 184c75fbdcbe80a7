"""Measures how many of the plainly related pairs of real tables are missed, or given too small a size."""

import time
from collections.abc import Iterator
from unittest.mock import patch

import pandas as pd

from benchmarks.accuracy.detection import RELATED
from benchmarks.accuracy.settings import Settings
from benchmarks.accuracy.tables import read_whole_table
from benchmarks.adapters import PplAdapter
from benchmarks.generators.plain_pairs import plain_pairs, score, with_decoys
from benchmarks.markdown import print_table

_DECOYS = 5  # the number of columns that `with_decoys` copies


def missed_pairs(settings: Settings) -> None:
    """Print the scores of `plain_pairs.py` on each table, for the default and its members from one fit."""
    for name in settings.available_tables("plain_pairs"):
        table = read_whole_table(name, settings.paths)
        if table.shape[1] < _DECOYS:
            print(
                f"\nSkipped 'plain_pairs' on the {name} table, which has too few columns to make decoys of."
            )
        else:
            _print_scores(name, with_decoys(table), settings)


def _print_scores(name: str, table: pd.DataFrame, settings: Settings) -> None:
    default, seconds = settings.timed_fit(table)
    tools, plain = [default, *default.members()], plain_pairs(table)
    # `score` would list the same plain pairs again for each generator, at about a minute each on Gapminder.
    with patch(f"{score.__module__}.plain_pairs", return_value=plain):
        print_table(
            f"Plain pairs of {name}, {len(table):,} × {table.shape[1]} with decoys; fit: {seconds:.1f} s",
            ["Generator", "Plain pairs", "Missed", "Halved", "Decoy pairs declared", "Seconds for all pairs"],
            _scores(table, tools),
        )
    set_aside = default.set_aside()
    unanswered = plain.name0.isin(set_aside) | plain.name1.isin(set_aside)
    print(
        f"\nColumns set aside: {', '.join(set_aside) or 'none'}. "
        f"Plain pairs that involve one, and are not counted above: {unanswered.sum()}."
    )
    if name == "College":
        _print_one_pair(tools, "PhD", "Terminal")


def _answers(tool: PplAdapter) -> pd.DataFrame:
    answers = tool.db.execute(
        f"ESTIMATE MUTUAL INFORMATION AS mi, {RELATED} AS related FROM PAIRWISE VARIABLES OF {tool.generator}"
    )
    # NaN is under no limit, so a pair with no answer would otherwise count as found.
    return answers.fillna({"mi": 0.0, "related": 0.0})


def _scores(table: pd.DataFrame, tools: list[PplAdapter]) -> Iterator[list[str]]:
    for tool in tools:
        start = time.perf_counter()
        answers = _answers(tool)
        seconds = time.perf_counter() - start
        found = score(table, answers)
        shares = [f"{found['missed']:.1%}", f"{found['halved']:.1%}", f"{found['false']:.2%}"]
        yield [tool.name, f"{found['plain']:,}", *shares, f"{seconds:.1f}"]


def _print_one_pair(tools: list[PplAdapter], a: str, b: str) -> None:
    posteriors = {tool.name: tool.db.model(tool.generator).mutual_information(a, b) for tool in tools}
    print_table(
        f"Mutual information of {a} with {b}, in nats",
        ["Generator", "Mean", "90% interval from", "To"],
        [[name, posterior.mean, *posterior.interval(0.9)] for name, posterior in posteriors.items()],
    )
