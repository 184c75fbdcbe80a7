"""Group the columns that are probably related, and order them so that related ones stand together."""

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.inference import ModelSet, Pairs, entropy, group_rows

# Two columns count as related in a chain if their mutual information exceeds this many nats. It is that of
# a Gaussian pair with correlation 0.2: a convention for a weak relation, not tuned.
THRESHOLD = 0.02
# A column that is nearly constant has too little entropy to share that much, so this share of it is enough.
SHARE_OF_ENTROPY = 0.2

# A pair is likely to be related from this posterior probability: more likely than not.
LIKELY = 0.5
_TIE_BREAK = 1e-3  # far less than one model's share of a probability


def related_threshold(entropies: Array | float) -> Array:
    """Return the information from which a pair counts as related, given its rarer column's entropy."""
    return np.where(np.asarray(entropies) > 0, np.minimum(THRESHOLD, SHARE_OF_ENTROPY * entropies), THRESHOLD)


def pair_thresholds(ensemble: ModelSet, first: Array, second: Array) -> Array:
    """Return `related_threshold` for each pair of positions, from the table's values."""
    names, entropies = ensemble.spec.names, np.zeros(len(ensemble.spec.names))
    for at in np.union1d(first, second):
        if names[at] in ensemble.data:
            entropies[at] = entropy(pd.Series(ensemble.data[names[at]]).value_counts().to_numpy())
    return related_threshold(np.minimum(entropies[first], entropies[second]))


def clusters(probabilities: Array) -> list[Array]:
    """Cluster by average linkage on a symmetric matrix of probabilities, with the tree cut at `LIKELY`.

    Return the positions in each cluster. Clusters and positions are in the order of the tree's leaves.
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
    """Return the symmetric matrix with `values` at (first, second), 1 on the diagonal and 0 elsewhere."""
    matrix = np.eye(size, dtype=np.float32)
    matrix[first, second] = matrix[second, first] = values
    return matrix


def dependence_matrix(ensemble: ModelSet, positions: Array) -> Array:
    """Return, for each pair of these variables, the share of chains in which it counts as related."""
    first, second = np.triu_indices(len(positions), 1)
    samples = ensemble.information(Pairs(ensemble.spec.names, positions[first], positions[second])).values
    related = samples > pair_thresholds(ensemble, positions[first], positions[second])[:, None]
    return symmetric(len(positions), first, second, related.mean(axis=1))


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
    # Many pairs are certain. Of those the strongest join first, and not the earliest columns.
    probability = probability - (probability == 1) * _TIE_BREAK / (1 + pairs["mi"].to_numpy().clip(0))
    groups: list[Array] = []
    for rows in (inside[rows] for rows in group_rows(labels[first[inside]]) if len(rows)):
        members, ends = np.unique(np.concatenate([first[rows], second[rows]]), return_inverse=True)
        matrix = symmetric(len(members), ends[: len(rows)], ends[len(rows) :], probability[rows])
        groups += [members[cluster] for cluster in clusters(matrix)]
    return groups
