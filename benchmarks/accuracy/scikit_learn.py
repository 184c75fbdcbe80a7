"""scikit-learn's estimator of a pair's mutual information, as a peer."""

import pandas as pd
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression

from benchmarks.accuracy.kraskov import NEIGHBORS


def scikit_learn(pair: pd.DataFrame) -> float:
    """Estimate by nearest neighbors, or by counting if both columns are labels."""
    are_labels = [not pd.api.types.is_numeric_dtype(column) for _, column in pair.items()]
    x, y = (
        pd.factorize(column)[0] if is_label else column.to_numpy()
        for (_, column), is_label in zip(pair.items(), are_labels, strict=True)
    )
    estimate = mutual_info_classif if are_labels[1] else mutual_info_regression
    return estimate(x[:, None], y, discrete_features=are_labels[0], n_neighbors=NEIGHBORS, random_state=0)[0]
