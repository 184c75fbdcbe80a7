"""The first loadings of a chain: rotated principal components, with their small entries set to zero.

The rows get random weights (the Bayesian bootstrap), so that chains start about as far apart as the data
leave them in doubt. None of this is part of the posterior, but it decides how soon a chain gets there.
"""

from typing import NamedTuple

import numpy as np

from gpms.columns.margins import Boxes, expected_normals
from gpms.sparse_factors.table import LatentTable
from ppl.plugin import Array

_MAX_ROWS = 3000
_LATENTS_AT_ONCE = 512
_ROTATION_STEPS = 20
_MAX_COMMUNALITY = 0.95
# The sampler removes a factor more easily than it finds one, so a start has one for every two variables,
# and more where labels have many splits. The limits, and the size in standard errors from which a loading
# is kept, were chosen on Gapminder, ames and satellites.
_MAX_FACTORS, _MAX_FACTORS_FOR_LABELS = 64, 12
_MIN_STANDARD_ERRORS = 1.5
# Empty cells are filled in from this many components in turn, before the last analysis.
_FILLING_RANKS = (2, 4, 8, 16, 16, 32, 32)


class StartingPoint(NamedTuple):
    """What the starts of all chains share."""

    normals: Array  # (latent normals, rows): a value in each observed interval, and 0 elsewhere
    is_correlated: Array  # (latent normals,): whether it is significantly correlated with any other


def starting_point(table: LatentTable) -> StartingPoint:
    """Give each latent normal its values, and test it against all the others.

    A column of noise that starts with small loadings on many factors takes very long to shed them all.
    """
    normals = expected_normals(Boxes(table.low.astype(float), table.high.astype(float), np.empty(0)))
    normals = np.nan_to_num(normals, posinf=0, neginf=0).astype(np.float32)
    some = slice(None, None, -(-table.rows.size // _MAX_ROWS) or 1)
    x, observed = normals[:, some], table.observed[:, some]
    squares, strongest = x * x, np.empty(len(x))
    for start in range(0, len(x), _LATENTS_AT_ONCE):
        own = slice(start, start + _LATENTS_AT_ONCE)
        variances = (squares[own] @ observed.T) * (observed[own] @ squares.T)
        chi_squared = (x[own] @ x.T) ** 2 * (observed[own] @ observed.T) / (variances + 1e-9)
        np.fill_diagonal(chi_squared[:, own], 0)
        strongest[own] = chi_squared.max(axis=1)
    # The largest of m standard normals is about √(2 log m), and 0.5 more in a few cases out of 100.
    return StartingPoint(normals, np.sqrt(strongest) > np.sqrt(2 * np.log(len(x))) + 0.5)


def starting_loadings(table: LatentTable, point: StartingPoint, rng: np.random.Generator) -> Array:
    """Return loadings, (latent normals, factors), whose squares sum to less than 1 for each latent normal."""
    width, n = int(point.is_correlated.sum()), table.rows.size
    wanted = max(min((len(table.margins) + 1) // 2, _MAX_FACTORS), min(width // 2, _MAX_FACTORS_FOR_LABELS))
    count = min(wanted, (width + 1) // 2, n // 2)
    result = np.zeros((len(table.low), count))
    if not count:
        return result
    cells = np.ix_(np.flatnonzero(point.is_correlated), rng.permutation(n)[:_MAX_ROWS])
    is_observed = table.observed[cells] > 0
    x = point.normals[cells] * np.sqrt(rng.standard_exponential(is_observed.shape[1]), dtype=np.float32)
    for rank in () if is_observed.all() else _FILLING_RANKS:
        axes, values, noise = _principal_axes(x, min(rank, count))
        # As in probabilistic PCA, a component that is little above the noise predicts little.
        shrinkage = np.maximum(1 - 2 * noise / values, 0)
        x = np.where(is_observed, x, (axes * shrinkage) @ (axes.T @ x))
    axes, values, _ = _principal_axes(x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-12), count)
    loadings = (axes * np.sqrt(values)).astype(float)
    loadings /= np.sqrt(np.maximum((loadings**2).sum(axis=1, keepdims=True) / _MAX_COMMUNALITY, 1))
    result[point.is_correlated] = _quartimax(loadings)
    result[np.abs(result) < _MIN_STANDARD_ERRORS / np.sqrt(table.observed.sum(axis=1, keepdims=True) + 1)] = 0
    return result[:, result.any(axis=0)]


def _principal_axes(x: Array, count: int) -> tuple[Array, Array, float]:
    """Return the first `count` eigenvectors and eigenvalues of x x', and the other eigenvalues' mean."""
    is_wide = x.shape[0] > x.shape[1]
    values, vectors = np.linalg.eigh(x.T @ x if is_wide else x @ x.T)
    largest, vectors = np.maximum(values[-count:], 1e-12), vectors[:, -count:]
    noise = float(values[:-count].sum()) / max(values.size - count, 1)
    return x @ vectors / np.sqrt(largest) if is_wide else vectors, largest, noise


def _quartimax(loadings: Array) -> Array:
    """Rotate the factors so that each latent normal has few large loadings.

    Unlike varimax, this keeps a factor on which nearly everything loads.
    """
    rotated = loadings
    for _ in range(_ROTATION_STEPS):
        left, _, right = np.linalg.svd(loadings.T @ (rotated * rotated * rotated))
        rotated = loadings @ (left @ right)
    return rotated
