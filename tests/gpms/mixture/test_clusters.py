import numba
import numpy as np
import pytest

from gpms.mixture.clusters import (
    allocate_clusters,
    fill_clusters,
    read_row,
    score_own_cluster,
    score_slots,
    select_view,
    update_cluster,
)
from gpms.mixture.priors import UNASSIGNED
from gpms.mixture.table import build_table
from ppl.plugin import StatType, Variable
from tests.gpms.mixture import oracle


@numba.njit
def scores_after(table, real_priors, code_priors, clusters, partition, added, removed, scored):
    """Score a row in the first cluster: from outside it, and again after the row has joined it."""
    layout = select_view(table, np.zeros(1, np.int64), real_priors, code_priors, clusters)
    fill_clusters(table, layout, clusters, partition, 2)
    for rows, sign in ((added, 1.0), (removed, -1.0)):
        for row in rows:
            read_row(table, layout, clusters, row)
            update_cluster(layout, clusters, 0, sign)
    read_row(table, layout, clusters, scored)
    score_slots(layout, clusters, 2)
    outside = clusters.scores[0] + np.log(clusters.factors[0])
    update_cluster(layout, clusters, 0, 1.0)
    score_own_cluster(layout, clusters, 0)
    return outside, clusters.scores[0] + np.log(clusters.factors[0])


# More reals than one vector holds, with their copy and without; more labels than one product holds.
@pytest.mark.parametrize(("reals", "labels"), [(11, 2), (13, 2), (0, 3), (1, 70)])
def test_scores_are_the_oracles_after_rows_come_and_go(reals, labels):
    rng, n = np.random.default_rng(0), 12
    data = {f"x{i}": rng.standard_normal(n) for i in range(reals)}
    data |= {f"label{i}": rng.integers(3, size=n) for i in range(labels)}
    data = {name: np.where(rng.random(n) < 0.2, np.nan, x) for name, x in data.items()}
    group = [
        Variable(name, StatType.NOMINAL, (0, 1, 2)) if "label" in name else Variable(name) for name in data
    ]
    table = build_table([group], data, np.arange(n))[0]
    real_priors, code_priors = rng.integers(32, size=reals), rng.integers(8, size=labels)

    def log_likelihood(rows):
        together = [0] * len(rows)
        parts = zip(table.reals[:-1, rows], real_priors, strict=True)
        codes = zip(table.codes[:, rows], table.frequencies.reshape(-1, 3), code_priors, strict=True)
        factors = [oracle.real_likelihoods(x, together)[prior] for x, prior in parts]
        factors += [oracle.code_likelihoods(x, shares, together)[prior] for x, shares, prior in codes]
        return np.log(factors).sum()

    partition, added, removed = (
        np.array([0, 0, 1, 0, UNASSIGNED, 0], np.uint8),
        np.array([6, 7]),
        np.array([3, 1]),
    )
    kept = [0, 5, 6, 7]
    for row in range(8, n):
        clusters = allocate_clusters(table)
        found = scores_after(table, real_priors, code_priors, clusters, partition, added, removed, row)
        left_out = np.isfinite(table.reals[:, row]).sum() * np.log(np.pi) / 2
        expected = log_likelihood([*kept, row]) - log_likelihood(kept) + left_out
        assert found == pytest.approx((expected, expected), rel=1e-9)
