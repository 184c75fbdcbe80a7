"""Measures INFER's error on the hidden numbers of real tables, beside scikit-learn's IterativeImputer."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.accuracy.imputers import impute_ranks, linear_imputer, tree_imputer
from benchmarks.accuracy.settings import Settings
from benchmarks.accuracy.tables import read_whole_table
from benchmarks.held_out import observed_values, rank_error
from benchmarks.markdown import print_table

HIDDEN_SHARE = 0.15


def hidden_numbers(settings: Settings) -> None:
    """Hide some cells of each table's numeric columns, and print each method's mean error in rank on them.

    Grades and other columns with ties count as numeric. INFER sees the whole table, and the peers its numeric
    columns. A column that this package sets aside, such as a key, is scored for no method.
    """
    for name in settings.available_tables("imputation"):
        _print_errors(name, read_whole_table(name, settings.paths), settings)


def _print_errors(name: str, table: pd.DataFrame, settings: Settings) -> None:
    numbers = table.select_dtypes("number").astype(float)
    hidden = numbers.where(np.random.default_rng(0).random(numbers.shape) < HIDDEN_SHARE)
    seen_numbers = numbers.where(hidden.isna())
    default, seconds = settings.timed_fit(table.assign(**seen_numbers))
    set_aside = hidden.columns.intersection(default.set_aside())
    hidden = hidden.drop(columns=set_aside).dropna(axis=1, how="all")
    if hidden.empty:
        print(f"\nSkipped 'imputation' on the {name} table, which has no numbers to score.")
        return
    tools = [default, *(default.members() if settings.members else [])]
    methods = {tool.name: partial(tool.impute, hidden) for tool in tools}
    if settings.peers:
        methods["IterativeImputer on ranks"] = lambda: impute_ranks(linear_imputer(), seen_numbers)
        methods["The same with extra trees"] = lambda: impute_ranks(tree_imputer(), seen_numbers)
    print_table(
        f"{name} with {HIDDEN_SHARE:.0%} of the numbers hidden: {observed_values(hidden).size:,} cells of "
        f"{hidden.shape[1]} columns are scored, and ppl was fitted in {seconds:.1f} s",
        ["Method", "Mean error in rank", "Seconds to impute"],
        _errors(methods, hidden, numbers),
    )
    if len(set_aside):
        print(f"\nNumeric columns set aside, and scored for no method: {', '.join(set_aside)}.")


def _errors(
    methods: dict[str, Callable[[], pd.DataFrame]], hidden: pd.DataFrame, table: pd.DataFrame
) -> Iterator[list[str]]:
    for method, impute in methods.items():
        start = time.perf_counter()
        imputed = impute()
        seconds = time.perf_counter() - start
        yield [method, f"{rank_error(imputed, hidden, table):.4f}", f"{seconds:.1f}"]
