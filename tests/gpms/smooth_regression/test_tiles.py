import importlib.util
from unittest.mock import patch

import numba
import numpy as np
import pytest

from gpms.smooth_regression.tiles import BLOCK, tiled

SIZES = [1, 5, 16, 17, 50]  # within a tile, up to its edge, and over several


@pytest.fixture(scope="module", params=[True, False], ids=["whole tiles", "half tiles"])
def gram_then_root(request):
    """Compile a fresh copy of the module, as on a processor with AVX-512 or without."""
    spec = importlib.util.find_spec("gpms.smooth_regression.tiles")
    tiles = importlib.util.module_from_spec(spec)
    with patch("llvmlite.binding.get_host_cpu_features", return_value={"avx512f": request.param}):
        spec.loader.exec_module(tiles)
    assert tiles._FITS_IN_REGISTERS is request.param

    @numba.njit
    def run(vectors, first, diagonal, block, gram, factor, inverse):
        tiles.set_gram(vectors, block, gram)
        tiles.invert_root(gram, first, diagonal, factor, inverse)

    return run


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("first", [0, 3])
def test_the_gram_matrix_and_the_root_of_its_inverse_are_numpys(gram_then_root, size, first):
    rng, whole = np.random.default_rng(size), first + size
    block, (gram, factor, inverse) = tiled(1, BLOCK, whole)[0], tiled(3, whole, whole)
    for _ in range(2):  # the second time over what the first left
        vectors, diagonal = rng.standard_normal((whole, 2 * BLOCK + 7)), rng.random(size)
        gram_then_root(vectors, first, diagonal, block, gram, factor, inverse)
        expected = vectors @ vectors.T
        np.testing.assert_allclose(np.triu(gram[:whole, :whole]), np.triu(expected), atol=1e-10)
        root = np.linalg.inv(np.linalg.cholesky(expected[first:, first:] + np.diag(diagonal)))
        np.testing.assert_allclose(inverse[:size, :size], root, atol=1e-9)
