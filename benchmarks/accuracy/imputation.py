"""Measures INFER's error on the hidden numbers of real tables, beside IterativeImputer and miceforest."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.accuracy.imputers import impute_by_miceforest, impute_ranks, linear_imputer, tree_imputer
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
    names = settings.available_tables("imputation")
    ratios = {name: _print_errors(name, read_whole_table(name, settings.paths), settings) for name in names}
    if ratios := {name: ratio for name, ratio in ratios.items() if ratio}:
        rows = [*ratios.items(), ("Mean", np.mean(list(ratios.values())))]
        print_table("Our error, as a share of the best peer's", ["Table", "Ratio"], rows)


def _print_errors(name: str, table: pd.DataFrame, settings: Settings) -> float | None:
    """Also return our error as a share of the best peer's, if there is any."""
    numbers = table.select_dtypes("number").astype(float)
    hidden = numbers.where(np.random.default_rng(0).random(numbers.shape) < HIDDEN_SHARE)
    seen_numbers = numbers.where(hidden.isna())
    default, seconds = settings.timed_fit(table.assign(**seen_numbers))
    set_aside = hidden.columns.intersection(default.set_aside())
    hidden = hidden.drop(columns=set_aside).dropna(axis=1, how="all")
    if hidden.empty:
        print(f"\nSkipped 'imputation' on the {name} table, which has no numbers to score.")
        return None
    tools = [default, *(default.members() if settings.members else [])]
    methods = {tool.name: partial(tool.impute, hidden) for tool in tools}
    if settings.peers:
        methods["IterativeImputer on ranks"] = lambda: impute_ranks(linear_imputer(), seen_numbers)
        methods["The same with extra trees"] = lambda: impute_ranks(tree_imputer(), seen_numbers)
        methods["miceforest"] = lambda: impute_by_miceforest(seen_numbers)
    errors: dict[str, float] = {}
    print_table(
        f"{name} with {HIDDEN_SHARE:.0%} of the numbers hidden: {observed_values(hidden).size:,} cells of "
        f"{hidden.shape[1]} columns are scored, and ppl was fitted in {seconds:.1f} s",
        ["Method", "Mean error in rank", "Seconds to impute"],
        _errors(methods, hidden, numbers, errors),
    )
    if len(set_aside):
        print(f"\nNumeric columns set aside, and scored for no method: {', '.join(set_aside)}.")
    peers = list(errors.values())[len(tools) :]
    return errors[default.name] / min(peers) if peers else None


def _errors(
    methods: dict[str, Callable[[], pd.DataFrame]],
    hidden: pd.DataFrame,
    table: pd.DataFrame,
    errors: dict[str, float],
) -> Iterator[list[str]]:
    for method, impute in methods.items():
        start = time.perf_counter()
        imputed = impute()
        seconds = time.perf_counter() - start
        errors[method] = rank_error(imputed, hidden, table)
        yield [method, f"{errors[method]:.4f}", f"{seconds:.1f}"]
