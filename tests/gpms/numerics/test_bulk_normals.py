import numba
import numpy as np
import pytest
from scipy import stats

from gpms.numerics import fill_normals, fill_truncated_normals
from tests.queries import Z

DRAWS, FALSE_ALARM_RATE = 200_001, 1e-4  # an odd number, since the uniforms are made in pairs


@numba.njit
def normals(result, rng):
    fill_normals(result, rng)
    return result


@numba.njit
def truncated(low, high, rng):
    result = np.empty_like(low)
    fill_truncated_normals(low, high, result, rng)
    return result


def test_normals_follow_scipy_into_the_tails():
    x = normals(np.empty(10 * DRAWS + 1, np.float32), np.random.default_rng(0))
    edges = np.r_[-np.inf, np.linspace(-4, 4, 33), np.inf]
    expected = x.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(x, edges)[0], expected).pvalue > FALSE_ALARM_RATE


def test_normals_are_independent_of_their_neighbors_their_twins_and_the_next_call():
    rng = np.random.default_rng(1)
    x, later = (normals(np.empty(2 * DRAWS, np.float32), rng) for _ in range(2))
    for a, b in [(x[1:], x[:-1]), (x[:DRAWS], x[DRAWS:]), (x, later)]:
        for power in (1, 2):
            assert abs(np.corrcoef(a**power, b**power)[0, 1]) < Z / np.sqrt(a.size)


# The last four lie on both sides of the switch to rejection sampling.
INTERVALS = [(-np.inf, np.inf), (-np.inf, -2), (0, np.inf), (-3, 2), (0.1, 0.2), (-40, -39), (-20, 15)]
INTERVALS += [(4.9, np.inf), (5.1, np.inf), (-5.2, -4.9), (-np.inf, -5.1)]


def test_each_draw_follows_scipy_in_its_own_interval():
    low, high = np.tile(np.array(INTERVALS, np.float32).T, 20_000)
    x = truncated(low, high, np.random.default_rng(2))
    assert ((low <= x) & (x <= high)).all()
    for (a, b), drawn in zip(INTERVALS, x.reshape(-1, len(INTERVALS)).T.astype(float), strict=True):
        grid = np.linspace(drawn.min(), drawn.max(), 2000)
        shares = np.interp(drawn, grid, stats.truncnorm.cdf(grid, a, b))
        assert stats.kstest(shares, "uniform").pvalue > FALSE_ALARM_RATE / len(INTERVALS), (a, b)


@pytest.mark.parametrize("point", [0.0, -1.5, 4.0, 30.0])
def test_an_interval_with_no_width_gives_its_point(point):
    ends = np.full(9, point, np.float32)
    assert truncated(ends, ends, np.random.default_rng(0)).tolist() == [point] * 9
