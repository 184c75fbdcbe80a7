"""Arranges the labels of a nominal variable in a binary tree, with alike labels on the same side.

Each split is a probit on the factors, observed in the rows whose label passes it (a nested dichotomy). Any
tree gives a valid model, but one in which each split has a single direction needs the fewest factors.
"""

import numpy as np

from ppl.plugin import Array

# Rarer labels share one leaf. Each leaf costs a latent normal, so these trade time against detail.
_MAX_LEAVES = 32
_MIN_LEAF_ROWS, _MIN_LEAF_SHARE = 3, 0.004
_MARGIN = 1.0  # standard deviations of a feature; noise passes it about once in a hundred tables


def label_features(x: Array, labels: int) -> Array:
    """Return standardized indicators of the labels that are common enough for a leaf, (features, rows)."""
    common = _common_labels(np.bincount(x[~np.isnan(x)].astype(np.intp), minlength=labels))
    indicators = np.where(np.isnan(x), np.nan, x == common[:, None])
    shares = np.nanmean(indicators, axis=1, keepdims=True) if common.size else np.ones((0, 1))
    return np.nan_to_num((indicators - shares) / np.sqrt(shares))


def grow_tree(x: Array, labels: int, features: Array) -> Array:
    """Return the paths of the labels, (splits, labels), as `margins.tree_margin` takes them.

    x holds each row's label or NaN. `features`, (features, rows), describe the rows by the other variables.
    """
    counts = np.bincount(x[~np.isnan(x)].astype(np.intp), minlength=labels)
    common = _common_labels(counts)
    leaf_of_label = np.full(labels, common.size)
    leaf_of_label[common] = np.arange(common.size)
    if counts[leaf_of_label == common.size].sum() < _MIN_LEAF_ROWS and common.size > 1:
        leaf_of_label = np.minimum(leaf_of_label, common.size - 1)  # too few even for a leaf together
    leaves = leaf_of_label.max() + 1
    if leaves == 1:
        return np.where(np.arange(labels) == counts.argmax(), 1, -1).astype(np.int8)[None]
    members = (
        np.where(np.isnan(x), -1, leaf_of_label[np.nan_to_num(x).astype(np.intp)])
        == np.arange(leaves)[:, None]
    )
    sizes = members.sum(axis=1) + 0.5
    profiles = members.astype(features.dtype) @ features.T / sizes[:, None]

    # The variance of a feature, and so of each entry of √size · profile, if the labels go with nothing.
    squares = np.einsum("fr,fr->r", features, features)[~np.isnan(x)]
    variance = float(squares.mean()) / len(features) if features.size else 0.0
    splits, pending = [], [np.arange(leaves)]
    while pending:
        group = pending.pop()
        if group.size > 1:
            right = _best_split(profiles[group], sizes[group], variance)
            splits.append(np.zeros(leaves, np.int8))
            splits[-1][group] = np.where(right, 1, -1)
            pending += [group[right], group[~right]]
    return np.array(splits)[:, leaf_of_label]


def _common_labels(counts: Array) -> Array:
    """Return the labels that get a leaf of their own, the commonest first."""
    ranked = np.argsort(-counts, kind="stable")[: _MAX_LEAVES - 1]
    return ranked[counts[ranked] >= max(_MIN_LEAF_ROWS, _MIN_LEAF_SHARE * counts.sum())]


def _best_split(profiles: Array, sizes: Array, variance: float) -> Array:
    """Cut the profiles along their first principal axis where the variance between the sides is greatest.

    If chance explains that axis, deal the labels out in turn. A split that was chosen to fit noise is related
    to the other columns in these very rows, and the model would report that relation.
    """
    centered = profiles - sizes @ profiles / sizes.sum()
    weighted = centered * np.sqrt(sizes)[:, None]
    values, vectors = np.linalg.eigh(weighted @ weighted.T)
    # The greatest singular value of a matrix of noise (Davidson and Szarek 2001, theorem II.13).
    if values[-1] < variance * (np.sqrt(sizes.size - 1) + np.sqrt(profiles.shape[1]) + _MARGIN) ** 2:
        return np.arange(sizes.size) % 2 == 1
    along = vectors[:, -1] / np.sqrt(sizes)
    order = np.argsort(along, kind="stable")
    left_sizes, left_sums = np.cumsum(sizes[order])[:-1], np.cumsum((along * sizes)[order])[:-1]
    cut = np.argmax(left_sums**2 / (left_sizes * (sizes.sum() - left_sizes)))
    return np.argsort(order) > cut
