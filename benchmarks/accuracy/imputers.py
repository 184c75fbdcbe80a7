"""Runs scikit-learn's imputers and miceforest on a table of numbers, as peers of INFER."""

import warnings

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

# The budget of the trees is a judgment, made to keep a wide table to minutes. It is not tuned.
_TREES, _ROUNDS, _FOREST_ROUNDS = 50, 5, 3


def linear_imputer() -> IterativeImputer:
    """Return IterativeImputer with its defaults, which regress each column linearly on the others."""
    return IterativeImputer(random_state=0)


def tree_imputer() -> IterativeImputer:
    """Return IterativeImputer with extra trees as its regression, on all cores."""
    trees = ExtraTreesRegressor(_TREES, n_jobs=-1, random_state=0)
    return IterativeImputer(trees, max_iter=_ROUNDS, random_state=0)


def impute_by_miceforest(seen: pd.DataFrame) -> pd.DataFrame:
    """Impute the columns' ranks with miceforest's predictions, which err less than its usual draws."""
    import miceforest

    ranks = seen.rank(pct=True).dropna(axis=1, how="all")
    plain = ranks.set_axis([f"v{place}" for place in range(ranks.shape[1])], axis=1)  # as LightGBM needs
    with warnings.catch_warnings(action="ignore"):
        kernel = miceforest.ImputationKernel(
            plain, mean_match_candidates=0, save_all_iterations_data=False, random_state=0
        )
        kernel.mice(_FOREST_ROUNDS)
    return _at_ranks(kernel.complete_data().set_axis(ranks.columns, axis=1), seen)


def impute_standardized(imputer: TransformerMixin, seen: pd.DataFrame) -> pd.DataFrame:
    """Impute the standardized columns, as is usual, and return the values in their own units."""
    return _impute(imputer, (seen - seen.mean()) / seen.std()) * seen.std() + seen.mean()


def impute_ranks(imputer: TransformerMixin, seen: pd.DataFrame) -> pd.DataFrame:
    """Impute the columns' ranks, which suits an error in rank, and return the values at those ranks."""
    return _at_ranks(_impute(imputer, seen.rank(pct=True)), seen)


def _at_ranks(ranks: pd.DataFrame, seen: pd.DataFrame) -> pd.DataFrame:
    return ranks.clip(0, 1).apply(lambda column: np.nanquantile(seen[column.name], column))


def _impute(imputer: TransformerMixin, seen: pd.DataFrame) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return imputer.set_output(transform="pandas").fit_transform(seen)
