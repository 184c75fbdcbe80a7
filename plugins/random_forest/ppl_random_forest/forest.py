"""Grows forests of scikit-learn's trees, kept as plain arrays and shrunk so that they do not fit noise.

A raw forest varies with its inputs even where the output does not, which would read as mutual information.
So the step from a node of N rows to its child is divided by 1 + (λ / N)³ (a variant of hierarchical
shrinkage), inputs that can be shuffled without loss are dropped, and a forest that does not beat a constant
is replaced by one. Out-of-bag rows decide all three.

A forest is these arrays, in which the nodes of all trees are laid end to end:

roots       (trees,)          the first node of each tree
nodes       (nodes, 3)        the feature to split on, then the two children, counted from the root
thresholds  (nodes,)          a row goes to the second child if its feature is above this
values      (nodes, outputs)  the prediction at each node
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from sklearn.tree import DecisionTreeRegressor

from ppl.plugin import Array, State

_PENALTIES = 2.0 ** np.arange(0, 14)  # the values of λ to try, in rows: from almost no shrinkage up to 8,192
# How far above 0 a mean gain must be. This is the customary two standard errors, a one-sided test at about
# 2.3%, and no tuning is recorded.
_MIN_GAIN_STANDARD_ERRORS = 2
_MAX_LEAVES = 2000  # of a tree, which bounds the size of a state
_LEAF = -1


def grow(
    x: Array,
    feature_inputs: Array,
    y: Array,
    loss: Callable[[Array], Array],
    weights: Array,
    trees: int,
    min_leaf: int,
    rng: np.random.Generator,
) -> tuple[State, Array]:
    """Return a forest for the mean of y, (rows, outputs), and its out-of-bag predictions, shaped like y.

    x is (rows, features), and `feature_inputs`, (features,), says which input each feature encodes. `loss`
    scores each row of such predictions, and `weights`, (rows,), weighs the rows in fitting. With an
    indicator for each label as y, the mean is the labels' probabilities and squared error is Gini impurity,
    so this also classifies.
    """

    def fit(features: Array) -> _Forest:
        # Every three trees share out the rows to leave out. RandomForestRegressor would sample rows by
        # their weights, so that heavy rows had no out-of-bag prediction.
        folds = [rng.permutation(len(y)) % 3 for _ in range(0, trees, 3)]
        unseen = np.array([folds[tree // 3] == tree % 3 for tree in range(trees)])
        grown = [
            DecisionTreeRegressor(
                min_samples_leaf=max(min_leaf, len(y) // _MAX_LEAVES),
                max_features=max(min(len(features), 2), len(features) // 2),
                random_state=rng.integers(2**32),
            ).fit(x[np.ix_(bag, features)], y[bag], sample_weight=weights[bag])
            for bag in ~unseen
        ]
        return _Forest([tree.tree_ for tree in grown], unseen, features, x, loss)

    def improves_on(predictions: Array) -> bool:
        gains = loss(predictions) - loss(forest.predictions)
        return gains.mean() > _MIN_GAIN_STANDARD_ERRORS * gains.std() / np.sqrt(len(y))

    def needed(input_index: int) -> bool:
        return improves_on(forest.out_of_bag(np.where(feature_inputs == input_index, rng.permutation(x), x)))

    forest = fit(np.arange(x.shape[1]))
    kept = np.isin(
        feature_inputs, [input_index for input_index in np.unique(feature_inputs) if needed(input_index)]
    )
    if kept.any() and not kept.all():
        forest = fit(np.flatnonzero(kept))
    if improves_on(np.broadcast_to(y.mean(axis=0), y.shape)):
        return forest.arrays, forest.predictions
    mean = np.average(y, axis=0, weights=weights)
    leaf = {"roots": np.zeros(1, np.int32), "nodes": np.full((1, 3), _LEAF, np.int32)}
    return leaf | {"thresholds": np.zeros(1), "values": mean[None]}, np.broadcast_to(mean, y.shape)


class _Forest:
    """A fitted forest, with the shrinkage that predicts out-of-bag rows best."""

    def __init__(
        self, parts: list[Any], unseen: Array, features: Array, x: Array, loss: Callable[[Array], Array]
    ) -> None:
        self._parts, self._features = parts, features
        self._votes = unseen / unseen.sum(axis=0)  # (trees, rows)
        self._roots = np.cumsum([0, *(part.node_count for part in parts[:-1])]).astype(np.int32)
        nodes = np.vstack([np.c_[part.feature, part.children_left, part.children_right] for part in parts])
        nodes[:, 0] = features[np.maximum(nodes[:, 0], 0)]
        nodes = nodes.astype(np.int32)
        means = np.vstack([part.value[:, :, 0] for part in parts])
        sizes = np.concatenate([part.n_node_samples for part in parts])

        leaves = self._leaves(x)
        candidates = (_shrink(self._roots, nodes, means, sizes, penalty) for penalty in _PENALTIES)
        values = min(candidates, key=lambda values: loss(self._average(values, leaves)).sum())
        thresholds = np.concatenate([part.threshold for part in parts])
        self.arrays: State = {
            "roots": self._roots,
            "nodes": nodes,
            "thresholds": thresholds,
            "values": values,
        }
        self.predictions = self._average(values, leaves)

    def out_of_bag(self, x: Array) -> Array:
        """Predict row i by the trees that were grown without row i of the data."""
        return self._average(self.arrays["values"], self._leaves(x))

    def _leaves(self, x: Array) -> Array:
        used = np.ascontiguousarray(x[:, self._features])
        return np.array([part.apply(used) for part in self._parts]) + self._roots[:, None]

    def _average(self, values: Array, leaves: Array) -> Array:
        total = np.zeros((leaves.shape[1], values.shape[1]))
        for leaf, votes in zip(leaves, self._votes, strict=True):
            total += values[leaf] * votes[:, None]
        return total


def predict(forest: State, x: Array) -> Array:
    """Return the mean prediction of the trees, (rows, outputs), at the features x, (rows, features)."""
    return _predict(forest["roots"], forest["nodes"], forest["thresholds"], forest["values"], x)


@numba.njit(nogil=True, cache=True)
def _shrink(roots: Array, nodes: Array, means: Array, sizes: Array, penalty: float) -> Array:
    """Return shrunk values, (nodes, outputs), from each node's mean and its number of rows, `sizes`.

    value[child] = value[node] + (mean[child] - mean[node]) / (1 + (penalty / size[node])³)

    One pass is enough, because children follow their parent in `nodes`.
    """
    values = means.copy()
    for tree, root in enumerate(roots):
        for node in range(root, roots[tree + 1] if tree + 1 < len(roots) else len(nodes)):
            if nodes[node, 1] != _LEAF:
                for side in (1, 2):
                    child = root + nodes[node, side]
                    for output in range(means.shape[1]):
                        step = means[child, output] - means[node, output]
                        values[child, output] = values[node, output] + step / (
                            1 + (penalty / sizes[node]) ** 3
                        )
    return values


@numba.njit(nogil=True, cache=True, boundscheck=True)  # the indices may come from a file
def _predict(roots: Array, nodes: Array, thresholds: Array, values: Array, x: Array) -> Array:
    """Walk each row of x to its leaf in every tree, and average the leaves' values: (rows, outputs)."""
    total = np.zeros((len(x), values.shape[1]))
    for root in roots:
        for row in range(len(x)):
            node = root
            while nodes[node, 1] != _LEAF:
                node = root + nodes[node, 1 + (x[row, nodes[node, 0]] > thresholds[node])]
            for output in range(values.shape[1]):
                total[row, output] += values[node, output]
    return total / len(roots)
