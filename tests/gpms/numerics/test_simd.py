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
