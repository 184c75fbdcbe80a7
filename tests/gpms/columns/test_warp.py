import numpy as np
import pytest
from scipy import special, stats

from gpms.columns.warp import fit_warp

NORMAL = stats.norm.ppf((np.arange(300) + 0.5) / 300)
SHAPES = {
    "normal": (NORMAL * 1e-9 + 3e-8, False),
    "lognormal": (np.exp(2 * NORMAL), False),
    "mirrored lognormal": (-np.exp(-2 * NORMAL) * 1e12, False),
    "heavy tails": (np.sinh(3 * NORMAL), False),
    "percentages": (100 * special.expit(2.5 * NORMAL), False),
    "magnitude": (np.exp(2 * NORMAL), True),
    "magnitude with a floor": (6000 + np.exp(2 * NORMAL), True),
}
shapes = pytest.mark.parametrize(("x", "positive"), SHAPES.values(), ids=SHAPES)


@shapes
def test_a_monotone_image_of_a_normal_is_made_normal_again(x, positive):
    z = fit_warp(x, positive).forward(x)[0]
    assert np.corrcoef(z, NORMAL)[0, 1] > 0.99
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=1e-9)


@shapes
def test_the_inverse_and_the_slope_agree_with_the_map_far_into_the_tails(x, positive):
    warp, z, step = fit_warp(x, positive), np.linspace(-20, 20, 81), 1e-4
    again, log_slope = warp.forward(warp.inverse(z))
    np.testing.assert_allclose(again, z, atol=1e-6)
    np.testing.assert_allclose(
        (warp.inverse(z + step) - warp.inverse(z - step)) * np.exp(log_slope), 2 * step, 1e-3
    )


@shapes
def test_a_far_draw_stays_believable(x, positive):
    low, high = fit_warp(x, positive).inverse(np.array([-100.0, 100.0]))
    assert max(x[0] - low, high - x[-1]) < 2000 * np.ptp(x)
    assert low > 0 or not positive


def test_a_clustered_column_is_only_standardized():
    assert fit_warp(np.sort(np.append(NORMAL - 10, NORMAL + 10)), positive=False).transform is None


@pytest.mark.parametrize(
    "x", [[], [7], [7, 7], [0, 1e300], [-1.7e308, 0, 1.7e308], [*NORMAL, 1e300]], ids=len
)
def test_awkward_columns_give_finite_numbers(x):
    warp = fit_warp(np.array(x, float), positive=False)
    assert np.isfinite(warp.forward(np.array([*x, -1e300, 0, 1e300]))).all()
    assert np.isfinite(warp.inverse(np.array([-1e6, 0, 1e6]))).all()
