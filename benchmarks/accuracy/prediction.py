"""Measures how well hidden cells of a real table are predicted, beside Lace and scikit-learn's imputers."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from benchmarks.adapters import LaceAdapter, PplAdapter
from benchmarks.held_out import hide, observed_values, standardized_log_densities
from benchmarks.markdown import print_table
from benchmarks.real_tables import read_real_table


def hidden_cells(title: str, path: Path) -> None:
    """Hide a tenth of a CSV file's cells, and print each method's density, coverage and error on them."""
    table = read_real_table(path)
    seen, hidden = hide(table, 0.1)
    rows = []
    for tool in (PplAdapter(seen).fit(), LaceAdapter(seen).fit()):
        density = np.median(standardized_log_densities(tool.log_densities(hidden), table))
        covered = np.mean(np.abs(observed_values(tool.quantiles(hidden)) - 0.5) <= 0.45)
        rows.append([tool.name, density, covered, _rank_error(tool.impute(hidden), hidden, table)])
    for method, imputed in _imputed_by_scikit_learn(seen.select_dtypes("number")).items():
        rows.append([method, "", "", _rank_error(imputed, hidden, table)])
    print_table(
        f"{title} with 10% of the cells hidden, of which {observed_values(hidden).size:,} are scored",
        ["Method", "Median log density", "Coverage of 90% intervals", "Mean error in rank"],
        rows,
    )


def _imputed_by_scikit_learn(seen: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Run each imputer on standardized columns, as is usual, and on ranks, which suits the measure better."""
    imputed = {}
    for imputer in (KNNImputer(), IterativeImputer(random_state=0)):
        name = type(imputer).__name__
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            imputer.set_output(transform="pandas")
            imputed[name] = (
                imputer.fit_transform((seen - seen.mean()) / seen.std()) * seen.std() + seen.mean()
            )
            ranks = imputer.fit_transform(seen.rank(pct=True)).clip(0, 1)
        imputed[f"{name} on ranks"] = ranks.apply(lambda column: np.nanquantile(seen[column.name], column))
    return imputed


def _rank_error(imputed: pd.DataFrame, hidden: pd.DataFrame, table: pd.DataFrame) -> float:
    """Return the mean distance between the imputed and the hidden value, as a share of its column."""
    errors = []
    for name, column in hidden.items():
        known, values = np.sort(table[name].dropna()), column.dropna()
        guessed, true = (
            (known.searchsorted(x, "left") + known.searchsorted(x, "right")) / (2 * known.size)
            for x in (imputed[name][values.index], values)
        )
        errors.append(np.abs(guessed - true))
    return np.concatenate(errors).mean()
