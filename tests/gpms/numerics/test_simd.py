import numba
import numpy as np
import pytest

from gpms.numerics import simd


@numba.njit(fastmath={"contract"})
def log_and_exp(x, logs, y, exps):
    for start in range(0, x.size, simd.WIDTH):
        simd.store(logs, start, simd.log(simd.load(x, start)))
        simd.store(exps, start, simd.exp(simd.load(y, start)))


def test_log_and_exp_are_as_precise_as_stated():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 4000), 1 + np.geomspace(1e-15, 1, 4000)])
    y = np.append(np.linspace(-599, 700, x.size - 2), [-1e200, -np.inf])
    logs, exps = np.empty((2, x.size))
    log_and_exp(x, logs, y, exps)
    np.testing.assert_allclose(logs, np.log(x), rtol=1e-13)
    np.testing.assert_allclose(exps, np.exp(y), rtol=1e-12)


@numba.njit
def square_roots(x, roots):
    for start in range(0, x.size, simd.WIDTH):
        simd.store(roots, start, simd.sqrt(simd.load(x, start)))
    return roots


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_either_precision_is_loaded_and_stored(precision):
    x = np.geomspace(1e-20, 1e20, 4 * simd.WIDTH).astype(precision)
    np.testing.assert_array_equal(square_roots(x, np.empty_like(x)), np.sqrt(x))


@numba.njit(fastmath={"contract"})
def single_log_and_exp(x, logs, y, exps):
    total = 0.0
    for start in range(0, x.size, simd.SINGLES_WIDTH):
        simd.store(logs, start, simd.log(simd.load_singles(x, start)))
        simd.store(exps, start, simd.exp(simd.load_singles(y, start)))
        total += simd.total(simd.keep_first(2.0 * simd.load_singles(y, start) + 1.0, 21 - start, 0.0))
    return total


def test_vectors_of_singles_are_as_precise_as_stated():
    x = np.concatenate([np.geomspace(1e-37, 1e37, 4000), 1 + np.geomspace(2e-7, 1, 4000)], dtype=np.float32)
    y = np.linspace(-59.9, 80, x.size, dtype=np.float32)
    logs, exps = np.empty((2, x.size), np.float32)
    assert single_log_and_exp(x, logs, y, exps) == pytest.approx((2 * y[:21] + 1).sum(), rel=1e-6)
    np.testing.assert_allclose(logs, np.log(x, dtype=float), rtol=1e-6)
    np.testing.assert_allclose(exps, np.exp(y, dtype=float), rtol=1e-5)


@numba.njit
def sums_and_count(x, sums, limit):
    running = simd.running_sums(simd.load(x, 0))
    simd.store(sums, 0, running)
    return simd.count_at_most(running, limit)


@pytest.mark.parametrize("limit", [-1.0, 3.0, 3.5, 100.0])
def test_running_sums_and_the_count_of_those_up_to_a_limit(limit):
    x, sums = np.array([1.0, 2, 0, 4, 0, 0, 7, 8]), np.empty(simd.WIDTH)
    assert sums_and_count(x, sums, limit) == np.searchsorted(x.cumsum(), limit, "right")
    np.testing.assert_array_equal(sums, x.cumsum())
