"""Which columns are related, and an order in which related ones stand together."""

from collections.abc import Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.conditions import Conditions
from ppl.interpreter.subject import Subject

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


def dependence_matrix(subject: Subject, names: Sequence[str]) -> Array:
    """For each pair of these variables, the share of the models in which they are related."""
    positions, (first, second) = subject.generator.positions(names), np.triu_indices(len(names), 1)
    samples = subject.ensemble.pair_information(positions[first], positions[second], Conditions(), None)
    return symmetric(len(names), first, second, (samples > THRESHOLD).mean(axis=1))


def components(size: int, first: Array, second: Array) -> Array:
    """A label for each position, the same for all that a path of these pairs joins."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_array((np.ones(len(first)), (first, second)), (size, size)), False)[1]
