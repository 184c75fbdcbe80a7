"""The similarity of rows: whether a chain puts them in the same cluster."""

import numpy as np

from ppl.contract import Array
from ppl.inference.model_set import ModelSet


def row_clusters(ensemble: ModelSet, variable: str, training_rows: Array) -> Array:
    """Return the cluster of each row in each chain, as (rows, chains).

    `training_rows` is NaN for a row that the chains have not seen. Its cluster is then NaN too.
    """
    clusters = ensemble.row_clusters(variable).T.astype(float)
    unseen = np.full(clusters.shape[1], np.nan)
    return np.vstack([clusters, unseen])[np.nan_to_num(training_rows, nan=-1).astype(np.intp)]


def same_cluster(left: Array, right: Array) -> Array:
    """Compare two arrays of clusters, element by element: 1 if equal, 0 if not, and NaN if one is unknown."""
    return np.where(np.isnan(left + right), np.nan, left == right)


def share_in_same_cluster(clusters: Array, reference: Array) -> Array:
    """Return, for each row and chain of `clusters`, the share of the `reference` rows in the same cluster."""
    shares = []
    for own, others in zip(clusters.T, np.sort(reference, axis=0).T, strict=True):
        counts = np.searchsorted(others, own, "right") - np.searchsorted(others, own, "left")
        shares.append(np.where(np.isnan(own) | np.isnan(others[-1]), np.nan, counts / len(others)))
    return np.column_stack(shares)
