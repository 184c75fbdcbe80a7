"""The mutual information of many pairs of variables in one draw, with no sampling.

Two continuous variables have -½ log(1 - ρ²). For any other pair it is summed over the table of their boxes,
with continuous stretches cut into bins.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpms.compiled import kernel
from gpms.numerics import bivariate_excess, normal_cdf
from gpms.sparse_factors.table import LatentTable
from gpms.sparse_factors.tree_information import tree_information
from ppl.plugin import Array

_MAX_CORRELATION = 1 - 1e-5


def information_matrix(
    table: LatentTable,
    loadings: Array,
    means: Array,
    noise: Array,
    first: Sequence[str],
    second: Sequence[str],
) -> Array:
    """Return I(a : b) for each a in `first` and b in `second`. A variable with itself gets NaN."""
    sds = np.sqrt(np.einsum("jk,jk->j", loadings, loadings) + noise)
    places = [np.array([table.places[name] for name in side], np.intp) for side in (first, second)]
    rows, columns = (table.first_latents[side] for side in places)
    correlations = (loadings[rows] / sds[rows, None]) @ (loadings[columns] / sds[columns, None]).T
    result = -0.5 * np.log1p(-np.minimum(correlations**2, _MAX_CORRELATION))
    left, right = (table.bins.is_tree[side] for side in places)
    same, with_tree = places[0][:, None] == places[1], left[:, None] | right
    continuous = table.bins.is_continuous[places[0], None] & table.bins.is_continuous[places[1]]

    a, b = np.nonzero(~continuous & ~with_tree & ~same & (correlations != 0))
    if a.size:
        bins, one, other = table.bins, places[0][a], places[1][b]
        latent = np.repeat(table.first_latents, np.diff(bins.starts))
        edges = (bins.edges - means[latent]) / sds[latent]
        sharpened = correlations[a, b] * bins.sharpening[one] * bins.sharpening[other]
        found, work = np.empty(a.size), np.empty((3, np.diff(bins.starts).max()))
        _binned_information(
            edges, bins.starts, one, other, sharpened.clip(-_MAX_CORRELATION, _MAX_CORRELATION), work, found
        )
        result[a, b] = found

    a, b = np.nonzero(with_tree & ~same)
    if a.size:
        # The variable with fewer latent normals goes first, so the order of the question does not matter.
        order = np.argsort(np.diff(table.paths.first_latent), kind="stable")
        ranks = np.sort(np.argsort(order)[[places[0][a], places[1][b]]], axis=0)
        distinct, inverse = np.unique(ranks[0] * order.size + ranks[1], return_inverse=True)
        one, other = order[np.array(np.divmod(distinct, order.size))]
        result[a, b] = tree_information(table.paths, loadings, means, noise, one, other)[inverse]
    result[same] = np.nan
    return result


@kernel
def _binned_information(
    edges: Array, starts: Array, first: Array, second: Array, correlations: Array, work: Array, result: Array
) -> None:
    """Sum the information of each pair of binned standard normals. `work` is (3, the most edges).

    Variable v has the edges from `starts[v]` to `starts[v + 1]`, which run from -inf to inf. A cell's
    probability exceeds the product of its margins by the second difference of Φ₂(x, y; ρ) - Φ(x) Φ(y).
    """
    masses, before, here = work[0], work[1], work[2]
    for pair in range(result.size):
        xs, ys = (
            edges[starts[first[pair]] : starts[first[pair] + 1]],
            edges[starts[second[pair]] : starts[second[pair] + 1]],
        )
        for b in range(ys.size):
            masses[b], here[b] = normal_cdf(ys[b]), 0.0
        total = 0.0
        for a in range(1, xs.size):
            mass = normal_cdf(xs[a]) - normal_cdf(xs[a - 1])
            for b in range(ys.size):
                before[b] = here[b]
            bivariate_excess(xs[a], ys, correlations[pair], here)
            for b in range(1, ys.size):
                product = mass * (masses[b] - masses[b - 1])
                joint = product + here[b] - here[b - 1] - before[b] + before[b - 1]
                if joint > 0 and product > 1e-14:
                    total += joint * math.log(joint / product)
        result[pair] = max(total, 0.0)
