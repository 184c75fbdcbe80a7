"""The draws of each row's factors, against their closed form, on more rows than a SIMD vector holds."""

import numba
import numpy as np
import pytest
from scipy import stats

from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.factor_moves import draw_factors_singly
from gpms.sparse_factors.sweep import run_sweeps
from gpms.sparse_factors.table import LatentTable
from gpms.sparse_factors.workspace import allocate_workspace

WIDTH, SLOTS, USED, DRAWS = 5, 4, [0, 2, 3], 2000
# Patterns of empty cells that change within a vector, at its edge, and not for a whole vector.
RUNS = [3, 5, 19, 1, 1, 6]
FALSE_ALARM_RATE = 1e-4


@numba.njit(_nrt=False)
def scan_until_mixed(chain, observed, work, rng):
    for _ in range(50):
        draw_factors_singly(chain, observed, work, rng)


def jointly(chain, table, rng):
    run_sweeps(chain, table, 0, rng)


def singly(chain, table, rng):
    scan_until_mixed(chain, table.observed, allocate_workspace(chain), rng)


@pytest.mark.parametrize("move", [jointly, singly])
def test_factors_follow_their_normal_conditional_in_every_row(move):
    rng, rows = np.random.default_rng(0), sum(RUNS)
    patterns = np.array(
        [[1, 1, 1, 1, 1], [1, 0, 1, 1, 0], [0, 1, 1, 1, 1], [0] * 5, [0, 0, 0, 1, 0], [1] * 5]
    )
    observed = np.repeat(patterns, RUNS, axis=0).T.astype(np.float32, order="C")
    new_pattern = np.isin(np.arange(rows), np.cumsum([0, *RUNS]))
    table = LatentTable({}, {}, {}, [], np.arange(rows), observed, observed, observed, new_pattern)
    loadings = np.zeros((WIDTH, SLOTS))
    loadings[:, USED] = rng.normal(size=(WIDTH, 3)) * (rng.random((WIDTH, 3)) < 0.8)
    noise, z = rng.uniform(0.2, 1, WIDTH), rng.normal(size=(WIDTH, rows))
    chain = FactorChain(
        loadings,
        np.zeros(WIDTH),
        noise,
        np.ones(WIDTH, bool),
        np.zeros((SLOTS, rows), np.float32),
        np.ones(SLOTS),
        np.count_nonzero(loadings, axis=0),
        np.ones(1),
        (z * observed).astype(np.float32),
    )
    drawn = np.empty((DRAWS, 3, rows))
    for factors in drawn:
        chain.residuals[:] = (z - loadings @ chain.factors) * observed  # afresh, as in every sweep
        move(chain, table, rng)
        factors[:] = chain.factors[USED]
    np.testing.assert_allclose(chain.residuals, (z - loadings @ chain.factors) * observed, atol=1e-4)

    for row in range(rows):
        weighted = loadings[:, USED].T * observed[:, row] / noise
        precision = np.eye(3) + weighted @ loadings[:, USED]
        white = (drawn[..., row] - np.linalg.solve(precision, weighted @ z[:, row])) @ np.linalg.cholesky(
            precision
        )
        for direction in [*np.eye(3), np.ones(3) / np.sqrt(3)]:
            assert stats.kstest(white @ direction, "norm").pvalue > FALSE_ALARM_RATE / (4 * rows), row
