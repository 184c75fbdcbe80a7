import numpy as np
import pytest
from scipy import stats

from gpms.numerics import cholesky


# The dot products of the larger sizes fill one or several SIMD vectors, with and without a rest.
@pytest.mark.parametrize("size", [1, 4, 9, 17, 30])
def test_cholesky_agrees_with_lapack(size):
    matrices = stats.wishart(size + 2, np.eye(size)).rvs(3, random_state=0).reshape(3, size, size)
    np.testing.assert_allclose(cholesky(matrices), np.linalg.cholesky(matrices), atol=1e-10)


def test_cholesky_survives_a_singular_matrix():
    (factor,) = cholesky(np.ones((1, 3, 3)))
    assert np.all(np.diag(factor) > 0)
    np.testing.assert_allclose(factor @ factor.T, 1)
