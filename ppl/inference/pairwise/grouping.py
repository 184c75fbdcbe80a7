"""Which columns are related, and an order in which related ones stand together."""

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.inference.ensemble import Ensemble
from ppl.inference.model.conditions import Conditions
from ppl.inference.query.integrals import group_rows

THRESHOLD = 0.02
"""Two columns count as related in a model if their mutual information exceeds this many nats."""

LIKELY = 0.5


def clusters(probabilities: Array) -> list[Array]:
    """Average linkage on a symmetric matrix, cut where members are as likely related as not.

    The clusters, and the positions in each, are in the order of the tree's leaves.
    """
    from scipy.cluster.hierarchy import fcluster, leaves_list, linkage
    from scipy.spatial.distance import squareform

    if len(probabilities) < 2:
        return [np.arange(len(probabilities))]
    tree = linkage(1 - squareform(probabilities, checks=False), "average")
    order = leaves_list(tree)[::-1]  # the clusters that merged most come first
    labels = fcluster(tree, 1 - LIKELY, "distance")[order]
    return np.split(order, np.flatnonzero(np.diff(labels)) + 1)


def symmetric(size: int, first: Array, second: Array, values: Array) -> Array:
    """The matrix with these values on both sides of a diagonal of ones, and 0 elsewhere."""
    matrix = np.eye(size, dtype=np.float32)
    matrix[first, second] = matrix[second, first] = values
    return matrix


def dependence_matrix(ensemble: Ensemble, positions: Array) -> Array:
    """For each pair of these variables, the share of the models in which they are related."""
    first, second = np.triu_indices(len(positions), 1)
    samples = ensemble.pair_information(positions[first], positions[second], Conditions(), None)
    return symmetric(len(positions), first, second, (samples > THRESHOLD).mean(axis=1))


def components(size: int, pairs: pd.DataFrame) -> Array:
    """Return a label for each of `size` variables, equal for those that a path of these pairs joins."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = pairs["first"].to_numpy(), pairs["second"].to_numpy()
    return connected_components(coo_array((np.ones(len(pairs)), ends), (size, size)), False)[1]


def related_groups(size: int, pairs: pd.DataFrame) -> list[Array]:
    """Cluster `size` variables by the probabilities in `pairs`, a result of `pair_table`."""
    first, second, probability = (pairs[key].to_numpy() for key in ("first", "second", "probability"))
    # No cluster spans two connected components, so a wide table needs no matrix of all its columns.
    labels = components(size, pairs[probability >= LIKELY])
    inside = np.flatnonzero(labels[first] == labels[second])
    groups: list[Array] = []
    for rows in (inside[rows] for rows in group_rows(labels[first[inside]]) if len(rows)):
        members, ends = np.unique(np.concatenate([first[rows], second[rows]]), return_inverse=True)
        matrix = symmetric(len(members), ends[: len(rows)], ends[len(rows) :], probability[rows])
        groups += [members[cluster] for cluster in clusters(matrix)]
    return groups
