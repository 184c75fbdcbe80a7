"""The first loadings of a chain: rotated principal components, with their small entries set to zero.

The rows get random weights (the Bayesian bootstrap), so that chains start about as far apart as the data
leave them in doubt. None of this is part of the posterior, but it decides how soon a chain gets there.
"""

from typing import NamedTuple

import numpy as np

from gpms.columns.margins import Boxes, expected_normals
from gpms.sparse_factors.rotation import quartimax
from gpms.sparse_factors.table import LatentTable
from ppl.plugin import Array

_MAX_ROWS = 3000
_LATENTS_AT_ONCE = 512
_MAX_COMMUNALITY = 0.95
# The sampler removes a factor more easily than it finds one, so a start has one for every two variables,
# and more where labels have many splits. The limits, and the size in standard errors from which a loading
# is kept, were chosen on Gapminder, ames and satellites.
_MAX_FACTORS, _MAX_FACTORS_FOR_LABELS = 64, 12
_MIN_STANDARD_ERRORS = 1.5
# Empty cells are filled in from this many components in turn, before the last analysis.
_FILLING_RANKS = (2, 4, 8, 16, 16, 32, 32)
_SPARE_COMPONENTS = 8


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
    rows = np.sort(rng.permutation(n)[:_MAX_ROWS]) if n > _MAX_ROWS else slice(n)
    x, observed = (cells[:, rows][point.is_correlated] for cells in (point.normals, table.observed))
    x *= np.sqrt(rng.standard_exponential(x.shape[1]), dtype=np.float32)
    if not observed.all():
        x = _filled(x, 1 - observed, count, rng)
    axes, values = _principal_axes(x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-12), count)
    loadings = (axes * np.sqrt(values)).astype(float)
    loadings /= np.sqrt(np.maximum((loadings**2).sum(axis=1, keepdims=True) / _MAX_COMMUNALITY, 1))
    result[point.is_correlated] = quartimax(loadings)
    result[np.abs(result) < _MIN_STANDARD_ERRORS / np.sqrt(table.observed.sum(axis=1, keepdims=True) + 1)] = 0
    return result[:, result.any(axis=0)]


def _filled(known: Array, is_empty: Array, most: int, rng: np.random.Generator) -> Array:
    """Fill in the empty cells from more and more components, up to `most`. Both arrays are (latents, rows).

    The components come by subspace iteration: each step refines the last one's, and some spare ones.
    """
    x, scores = known.copy(), np.empty((known.shape[1], 0), np.float32)
    for rank in np.minimum(_FILLING_RANKS, most):
        size = min(rank + _SPARE_COMPONENTS, *x.shape)
        fresh = rng.standard_normal((len(scores), size - scores.shape[1]), np.float32)
        axes = _orthonormal(x @ np.hstack([scores, fresh]))[0]
        scores, values = _orthonormal(x.T @ axes)
        noise = max(np.vdot(x, x) - values[:rank].sum(), 0) / max(min(x.shape) - rank, 1)
        # As in probabilistic PCA, a component that is little above the noise predicts little.
        shrinkage = np.maximum(1 - 2 * noise / values[:rank], 0)
        np.matmul(x @ scores[:, :rank] * shrinkage, scores[:, :rank].T, out=x)
        x *= is_empty
        x += known
    return x


def _orthonormal(columns: Array) -> tuple[Array, Array]:
    """Return the left singular vectors of a tall matrix and its squared singular values, largest first."""
    # In single precision, the square would leave no digits for the small values.
    precise = columns.astype(float)
    values, vectors = np.linalg.eigh(precise.T @ precise)
    values = np.maximum(values[::-1], 1e-10 * values[-1] + 1e-20)
    return (precise @ (vectors[:, ::-1] / np.sqrt(values))).astype(np.float32), values.astype(np.float32)


def _principal_axes(x: Array, count: int) -> tuple[Array, Array]:
    """Return the first `count` eigenvectors and eigenvalues of x x'."""
    is_wide = x.shape[0] > x.shape[1]
    values, vectors = np.linalg.eigh(x.T @ x if is_wide else x @ x.T)
    largest, vectors = np.maximum(values[-count:], 1e-12), vectors[:, -count:]
    return x @ vectors / np.sqrt(largest) if is_wide else vectors, largest
