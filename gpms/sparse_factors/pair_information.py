"""The mutual information of many pairs of variables in one draw, with no sampling.

Two continuous variables have -½ log(1 - ρ²). For any other pair it is summed over the table of their boxes,
with continuous stretches cut into bins.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from gpms.compiled import kernel
from gpms.numerics import MAX_NODES, bivariate_excess, excess_rule, simd
from gpms.numerics.simd import WIDTH, load
from gpms.sparse_factors.table import LatentTable
from gpms.sparse_factors.tree_information import tree_information
from ppl.plugin import Array

_MAX_CORRELATION = 1 - 1e-5
_NEGLIGIBLE = 1e-14  # a cell's probability, which rounding may even make negative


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
        found, work = np.empty(a.size), np.zeros((7, max(np.diff(bins.starts).max() + WIDTH, MAX_NODES)))
        _binned_information(
            edges,
            ndtr(edges),
            bins.starts,
            one,
            other,
            sharpened.clip(-_MAX_CORRELATION, _MAX_CORRELATION),
            work,
            found,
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
    edges: Array,
    cdfs: Array,
    starts: Array,
    first: Array,
    second: Array,
    correlations: Array,
    work: Array,
    result: Array,
) -> None:
    """Sum the information of each pair of binned standard normals. `cdfs` holds Φ at the `edges`.

    Variable v has the edges from `starts[v]` to `starts[v + 1]`, which run from -inf to inf. A cell's
    probability exceeds the product of its margins by the second difference of Φ₂(x, y; ρ) - Φ(x) Φ(y).
    """
    ys, masses, before, here, rule = work[0], work[1], work[2], work[3], work[4:]
    for pair in range(result.size):
        start, bins = starts[second[pair]], starts[second[pair] + 1] - starts[second[pair]] - 1
        for b in range(bins):
            ys[b], masses[b] = edges[start + b + 1], cdfs[start + b + 1] - cdfs[start + b]
        for b in range(bins + 1):
            before[b] = here[b] = 0.0  # as they stay at the two infinite edges
        nodes, totals = excess_rule(correlations[pair], rule), simd.repeat(0.0)
        for a in range(starts[first[pair]] + 1, starts[first[pair] + 1]):
            before, here = here, before
            bivariate_excess(edges[a], ys, bins - 1, rule, nodes, here[1:])
            here[bins] = 0.0
            for b in range(0, bins, WIDTH):
                product = load(masses, b) * (cdfs[a] - cdfs[a - 1])
                joint = product + load(here, b + 1) - load(here, b) - load(before, b + 1) + load(before, b)
                joint, product = simd.maximum(joint, _NEGLIGIBLE), simd.maximum(product, _NEGLIGIBLE)
                totals += simd.keep_first(joint * simd.log(joint / product), bins - b, 0.0)
        result[pair] = max(simd.total(totals), 0.0)
