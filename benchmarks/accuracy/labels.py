"""Measures how well a hidden label is predicted, beside logistic regression and gradient boosting."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.accuracy.settings import Settings
from benchmarks.accuracy.tables import read_whole_table
from benchmarks.markdown import print_table

TARGETS = {
    "modeldata/attrition": "Attrition",
    "modeldata/credit_data": "Status",
    "modeldata/mlc_churn": "churn",
    "AER/HMDA": "deny",
    "ISLR/OJ": "Purchase",
}
# Nothing was tuned on these.
HELD_OUT_TARGETS = {
    "AER/SwissLabor": "participation",
    "MASS/Pima.te": "type",
    "AER/HealthInsurance": "insurance",
    "DAAG/spam7": "yesno",
}
_FOLDS = 3


def design_tables(settings: Settings) -> None:
    """Score the tables that were used in designing the default."""
    _print_scores(TARGETS, settings)


def held_out_tables(settings: Settings) -> None:
    """Score tables that were not."""
    _print_scores(HELD_OUT_TARGETS, settings)


def _print_scores(targets: Mapping[str, str], settings: Settings) -> None:
    print_table(
        f"The AUC of a hidden label, as the mean of {_FOLDS} folds",
        ["Table", "ppl", *["Logistic regression", "Gradient boosting"] * settings.peers],
        (
            [name, *np.mean(list(_folds(read_whole_table(name, {}), target, settings)), axis=0)]
            for name, target in targets.items()
        ),
    )


def _folds(table: pd.DataFrame, target: str, settings: Settings) -> Iterator[list[float]]:
    table = table.dropna(subset=target).reset_index(drop=True)
    label = table[target].iloc[0]
    x, y = pd.get_dummies(table.drop(columns=target), dtype=float).to_numpy(float), table[target] == label
    logistic = LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000, cv=3)
    peers = [
        make_pipeline(SimpleImputer(add_indicator=True), StandardScaler(), logistic),
        HistGradientBoostingClassifier(early_stopping=True, random_state=0),
    ]
    for seen, hidden in StratifiedKFold(_FOLDS, shuffle=True, random_state=0).split(x, y):
        fitted = settings.fit(table.assign(**{target: table[target].where(table.index.isin(seen))}))
        asked = pd.DataFrame({target: pd.Series(label, hidden).reindex(table.index)})
        scores = [fitted.log_densities(asked)[target].iloc[hidden]]
        scores += [one.fit(x[seen], y[seen]).predict_proba(x[hidden])[:, 1] for one in peers * settings.peers]
        yield [roc_auc_score(y[hidden], one) for one in scores]
