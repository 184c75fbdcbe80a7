"""Hides cells of a table, and pools the scores of their predictions."""

import numpy as np
import pandas as pd


def hide(table: pd.DataFrame, share: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hide a random share of the cells. Return the table without them, and the hidden cells to be scored.

    Only numerical columns in which no value fills over a tenth of the cells are scored: at a point mass, one
    tool's probability cannot be compared with another's density.
    """
    hidden = table.notna() & (np.random.default_rng(0).random(table.shape) < share)
    scored = [
        name
        for name, column in table.select_dtypes("number").items()
        if column.value_counts(normalize=True).iloc[0] <= 0.1 and hidden[name].any()
    ]
    return table.mask(hidden), table.where(hidden)[scored]


def observed_values(frame: pd.DataFrame) -> np.ndarray:
    """Return the values that are not NaN, as a flat array."""
    values = frame.to_numpy(float).ravel()
    return values[~np.isnan(values)]


def standardized_log_densities(log_densities: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    """Pool the cells' log densities, rescaled as if each column of `table` had a standard deviation of 1."""
    return observed_values(log_densities + np.log(table[log_densities.columns].std()))


def rank_error(imputed: pd.DataFrame, hidden: pd.DataFrame, table: pd.DataFrame) -> float:
    """Return the mean distance between the imputed and the hidden value, as a share of its column.

    Tied values have their middle rank. A hidden cell that was left empty has the largest error, 1.
    """
    errors = []
    for name, column in hidden.items():
        known, values = np.sort(table[name].dropna()), column.dropna()
        guesses = imputed[name][values.index]
        guessed, true = (
            (known.searchsorted(x, "left") + known.searchsorted(x, "right")) / (2 * known.size)
            for x in (guesses, values)
        )
        errors.append(np.where(guesses.isna(), 1, np.abs(guessed - true)))
    return np.concatenate(errors).mean()
