"""Measures how well hidden cells of a real table are predicted, beside Lace and scikit-learn's imputers."""

import numpy as np
import pandas as pd
from sklearn.impute import KNNImputer

from benchmarks.accuracy.imputers import impute_ranks, impute_standardized, linear_imputer
from benchmarks.accuracy.settings import Settings
from benchmarks.adapters import LaceAdapter, PplAdapter
from benchmarks.held_out import hide, observed_values, rank_error, standardized_log_densities
from benchmarks.markdown import print_table
from benchmarks.real_tables import SOURCES, read_real_table


def hidden_cells(settings: Settings) -> None:
    """Hide a tenth of the cells of Gapminder and of satellites, and score each method's predictions."""
    for name in settings.available_tables("prediction", SOURCES):
        _print_scores(name.capitalize(), read_real_table(settings.paths[name]), settings)


def _print_scores(title: str, table: pd.DataFrame, settings: Settings) -> None:
    seen, hidden = hide(table, 0.1)
    default = settings.fit(seen)
    tools: list[PplAdapter | LaceAdapter] = [default, *(default.members() if settings.members else [])]
    imputed = {}
    if settings.peers:
        tools.append(LaceAdapter(seen).fit())
        numbers = seen.select_dtypes("number")
        for imputer in (KNNImputer(), linear_imputer()):
            imputed[type(imputer).__name__] = impute_standardized(imputer, numbers)
            imputed[f"{type(imputer).__name__} on ranks"] = impute_ranks(imputer, numbers)
    rows = []
    for tool in tools:
        density = np.median(standardized_log_densities(tool.log_densities(hidden), table))
        covered = np.mean(np.abs(observed_values(tool.quantiles(hidden)) - 0.5) <= 0.45)
        rows.append([tool.name, density, covered, rank_error(tool.impute(hidden), hidden, table)])
    rows += [[method, "", "", rank_error(values, hidden, table)] for method, values in imputed.items()]
    print_table(
        f"{title} with 10% of the cells hidden, of which {observed_values(hidden).size:,} are scored",
        ["Method", "Median log density", "Coverage of 90% intervals", "Mean error in rank"],
        rows,
    )
