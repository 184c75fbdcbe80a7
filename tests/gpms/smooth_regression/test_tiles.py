import numba
import numpy as np
import pytest

from gpms.smooth_regression.tiles import BLOCK, invert_root, set_gram, tiled

SIZES = [1, 5, 16, 17, 50]  # within a tile, up to its edge, and over several


@numba.njit
def gram_then_root(vectors, first, diagonal, block, gram, factor, inverse):
    set_gram(vectors, block, gram)
    invert_root(gram, first, diagonal, factor, inverse)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("first", [0, 3])
def test_the_gram_matrix_and_the_root_of_its_inverse_are_numpys(size, first):
    rng, whole = np.random.default_rng(size), first + size
    block, (gram, factor, inverse) = tiled(1, BLOCK, whole)[0], tiled(3, whole, whole)
    for _ in range(2):  # the second time over what the first left
        vectors, diagonal = rng.standard_normal((whole, 2 * BLOCK + 7)), rng.random(size)
        gram_then_root(vectors, first, diagonal, block, gram, factor, inverse)
        expected = vectors @ vectors.T
        np.testing.assert_allclose(np.triu(gram[:whole, :whole]), np.triu(expected), atol=1e-10)
        root = np.linalg.inv(np.linalg.cholesky(expected[first:, first:] + np.diag(diagonal)))
        np.testing.assert_allclose(inverse[:size, :size], root, atol=1e-9)
