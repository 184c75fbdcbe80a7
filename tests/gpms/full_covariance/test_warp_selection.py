import numpy as np
import pytest

from gpms.columns.warp import fit_warp
from gpms.full_covariance.warp_selection import choose_warps


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("empty_share", [0, 0.3])
def test_each_group_of_columns_gets_the_scale_on_which_it_is_linear(positive, empty_share):
    rng, n = np.random.default_rng(0), 1000
    sums = 2 + rng.exponential(size=(n, 1)) + 0.2 * rng.normal(size=(n, 3))
    products = np.exp(rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 3)))
    numbers = np.column_stack([sums, products, rng.lognormal(size=n)])
    numbers[rng.random(numbers.shape) < empty_share] = np.nan
    warps = [fit_warp(np.sort(x[~np.isnan(x)]), positive) for x in numbers.T]

    def is_linear(warp):
        return np.ptp(warp.forward(np.array([2.0, 3.0, 6.0]))[1]) < 1e-9

    assert not any(map(is_linear, warps))
    assert list(map(is_linear, choose_warps(warps, numbers))) == [True] * 3 + [False] * 4
