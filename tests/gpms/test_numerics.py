import numba
import numpy as np
import pytest
from scipy import stats

from gpms.numerics import cholesky, log_normal_mass, normal_quantile_between

INTERVALS = [(-np.inf, np.inf), (-np.inf, -2), (-3, 2), (0.1, 0.2), (5, np.inf), (-60, -59), (40, 40.001)]


@numba.njit
def mass_and_quantile(low, high, share):
    return log_normal_mass(low, high), normal_quantile_between(low, high, share)


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_truncated_normal_agrees_with_scipy(low, high):
    oracle = stats.truncnorm(low, high)
    for share in [1e-9, 0.02, 0.4, 0.5, 0.9, 1 - 1e-6]:
        log_mass, x = mass_and_quantile(float(low), float(high), share)
        assert x == pytest.approx(oracle.ppf(share), abs=1e-6)
        assert log_mass == pytest.approx(stats.norm.logpdf(x) - oracle.logpdf(x), abs=1e-6)


def test_a_narrow_interval_has_its_width_times_the_density():
    assert mass_and_quantile(1.0, 1 + 2**-40, 0.5)[0] == pytest.approx(stats.norm.logpdf(1) - 40 * np.log(2))


def test_cholesky_agrees_with_lapack_and_survives_a_singular_matrix():
    matrices = stats.wishart(6, np.eye(4)).rvs(3, random_state=0)
    np.testing.assert_allclose(cholesky(matrices), np.linalg.cholesky(matrices))
    (factor,) = cholesky(np.ones((1, 3, 3)))
    assert np.all(np.diag(factor) > 0)
    np.testing.assert_allclose(factor @ factor.T, 1)
