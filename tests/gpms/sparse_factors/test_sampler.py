"""The sampler leaves the joint distribution of parameters and data unchanged (Geweke 2004)."""

import numba
import numpy as np
import pytest

from gpms.sparse_factors import column_moves, factor_moves, shear, sweep
from gpms.sparse_factors.workspace import allocate_workspace
from tests.gpms.sparse_factors.joint_distribution import (
    EDGES,
    OBSERVED,
    SLOTS,
    WIDTH,
    boxes,
    copy_of,
    draw_residuals,
    normals,
    one_of,
    prior_draws,
    statistics,
    table_of,
)

# The file makes some 300 comparisons. At this many standard errors, about one seed in 200 fails by chance.
Z = 4.5
BATCHES = 50


@pytest.fixture(scope="module")
def prior():
    return prior_draws(16_000, np.random.default_rng(0))


def first_of(chains, n):
    return copy_of(one_of(chains, slice(n)))


def assert_no_difference(differences, variances):
    scores = {name: value / np.sqrt(variances[name] + 1e-12) for name, value in differences.items()}
    assert not {name: round(float(score), 1) for name, score in scores.items() if not abs(score) < Z}


@pytest.mark.parametrize("joint_work", [np.inf, 0], ids=["factors jointly", "factors singly"])
def test_sweeps_between_draws_of_the_data_give_the_prior(prior, monkeypatch, joint_work):
    monkeypatch.setattr(sweep, "_MAX_JOINT_WORK", joint_work)
    rng, visited = np.random.default_rng(1), first_of(prior, 8000)
    chain = copy_of(one_of(prior, 0))
    for step in range(len(visited.mass)):
        chain.residuals[:] = draw_residuals(chain.noise, rng)
        sweep.run_sweeps(chain, table_of(*boxes(chain)), 1, rng)
        for record, array in zip(visited, chain, strict=True):
            record[step] = array
    truth = statistics(prior)
    batches = {name: x.reshape(BATCHES, -1).mean(axis=1) for name, x in statistics(visited).items()}
    assert_no_difference(
        {name: batches[name].mean() - x.mean() for name, x in truth.items()},
        {name: batches[name].var(ddof=1) / BATCHES + x.var() / x.size for name, x in truth.items()},
    )


# Only compiled code can call the moves.
compiled = numba.njit(_nrt=False)


@compiled
def _draw_normals(chain, low, high, intervals, observed, work, rng):
    column_moves.draw_normals(chain, low, high, intervals, observed, work, rng)


@compiled
def _move_columns(chain, observed, times, look_rate, work, rng):
    for _ in range(times):
        column_moves.move_columns(chain, observed, look_rate, work, rng)


@compiled
def _draw_factors_singly(chain, observed, work, rng):
    for _ in range(3):
        factor_moves.draw_factors_singly(chain, observed, work, rng)


@compiled
def _shear_factors(chain, observed, times, work, rng):
    for _ in range(times):
        shear.shear_factors(chain, observed, work, rng)


@compiled
def _move_factor_scales(chain, work, rng):
    for _ in range(10):
        factor_moves.move_factor_scales(chain, work, rng)


@compiled
def _draw_mass(chain, rng):
    sweep.draw_mass(chain, rng)


def draw_normals(chain, table, rng):
    _draw_normals(chain, table.low, table.high, table.intervals, OBSERVED, allocate_workspace(chain), rng)


def move_columns(chain, table, rng):
    _move_columns(chain, OBSERVED, 3, 1.0, allocate_workspace(chain), rng)


def move_columns_weighing_few_zeros(chain, table, rng):
    _move_columns(chain, OBSERVED, 6, 0.25, allocate_workspace(chain), rng)


def draw_factors_jointly(chain, table, rng):
    sweep.run_sweeps(chain, table, 0, rng)


def draw_factors_singly(chain, table, rng):
    _draw_factors_singly(chain, OBSERVED, allocate_workspace(chain), rng)


def shear_factors(chain, table, rng):
    _shear_factors(chain, OBSERVED, 20, allocate_workspace(chain), rng)


def move_factor_scales(chain, table, rng):
    _move_factor_scales(chain, allocate_workspace(chain), rng)


def draw_mass(chain, table, rng):
    _draw_mass(chain, rng)


# Each move, its number of draws, and the arrays that it changes.
MOVES = [
    (draw_normals, 3000, "residuals"),
    (move_columns, 16_000, "loadings means noise takes_part factors slabs sizes residuals"),
    (move_columns_weighing_few_zeros, 8000, "loadings means noise takes_part factors slabs sizes residuals"),
    (draw_factors_jointly, 8000, "factors residuals"),
    (draw_factors_singly, 4000, "factors residuals"),
    (shear_factors, 16_000, "loadings factors sizes residuals"),
    (move_factor_scales, 8000, "loadings means factors slabs"),
    (draw_mass, 3000, "mass"),
]


@pytest.mark.parametrize(("move", "draws", "changes"), MOVES, ids=[move.__name__ for move, *_ in MOVES])
def test_a_move_alone_keeps_independent_draws_of_the_prior(prior, move, draws, changes):
    """The differences within pairs are independent, so this sees faults that a long chain would blur."""
    rng, before, after = np.random.default_rng(2), first_of(prior, draws), first_of(prior, draws)
    low, high = boxes(before)
    for index in range(draws):
        move(one_of(after, index), table_of(low[index], high[index]), rng)

    old, new = statistics(before), statistics(after)
    assert_no_difference(
        {name: np.mean(new[name] - old[name]) for name in old},
        {name: np.var(new[name] - old[name]) / draws for name in old},
    )
    changed = [name for name, a, b in zip(after._fields, before, after, strict=True) if (a != b).any()]
    assert changed == changes.split()
    assert np.array_equal(after.sizes, np.count_nonzero(after.loadings, axis=1))
    assert not after.loadings[~after.takes_part].any()
    assert not after.residuals[:, OBSERVED == 0].any()

    z, seen, rounding = normals(after), OBSERVED > 0, 1e-3
    assert ((low - rounding < z) & (z < high + rounding))[:, seen].all()
    if move is draw_normals:
        seen[list(EDGES)] = False
    np.testing.assert_allclose(z[:, seen], normals(before)[:, seen], atol=rounding)


def test_loadings_are_scanned_in_a_random_order(prior):
    """A fixed order would bias the scan, but by too little for the tests above to see."""
    rng, draws = np.random.default_rng(4), 1000
    chains, gaps = first_of(prior, draws), []
    for index in range(draws):
        chain = one_of(chains, index)
        work = allocate_workspace(chain)._replace(used=np.full(SLOTS, -1))
        _move_columns(chain, OBSERVED, 1, 1.0, work, rng)
        # The last latent normal's list stays in the work space. It has the factors that the others use.
        if np.count_nonzero(chain.loadings[:-1].any(axis=0)) > 1:
            gaps.append(work.used[1] - work.used[0])
    assert len(gaps) > draws / 10
    assert np.mean(np.array(gaps) > 0) == pytest.approx(0.5, abs=Z * 0.5 / np.sqrt(len(gaps)))


def test_shearing_keeps_the_prior_of_a_table_with_no_rows(prior):
    rng, draws = np.random.default_rng(3), 4000
    before, after = first_of(prior, draws), first_of(prior, draws)
    nothing = np.empty((WIDTH, 0), np.float32)
    for index in range(draws):
        chain = one_of(after, index)._replace(factors=np.empty((SLOTS, 0), np.float32), residuals=nothing)
        _shear_factors(chain, nothing, 2, allocate_workspace(chain), rng)
    gained = (after.sizes - before.sizes).sum(axis=1)
    assert_no_difference({"loadings": gained.mean()}, {"loadings": gained.var() / draws})
