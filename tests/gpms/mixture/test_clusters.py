import numba
import numpy as np
import pytest

from gpms.mixture.clusters import (
    PRIOR,
    allocate_clusters,
    copy_cluster,
    has_uncopied_reals,
    read_row,
    score_blocks,
    score_slots,
    select_view,
    update_cluster,
)
from gpms.mixture.table import build_table
from ppl.plugin import StatType, Variable
from tests.gpms.mixture import oracle


@numba.njit
def score_after(table, real_priors, code_priors, clusters, added, removed, scored):
    layout = select_view(table, np.zeros(1, np.int64), real_priors, code_priors, clusters)
    copy_cluster(layout, clusters, PRIOR, 0)
    for rows, sign in ((added, 1.0), (removed, -1.0)):
        for row in rows:
            read_row(table, layout, clusters, row)
            update_cluster(layout, clusters, 0, sign)
    read_row(table, layout, clusters, scored)
    scores = np.empty(8)
    score_slots(layout, clusters, 0, scores)
    return scores[0] + (score_blocks(layout, clusters, 0) if has_uncopied_reals(layout) else 0)


@pytest.mark.parametrize("reals", [11, 13])  # more than one vector holds: with their copy, and without
def test_scores_are_the_oracles_after_rows_come_and_go(reals):
    rng, n = np.random.default_rng(0), 12
    data = {f"x{i}": rng.standard_normal(n) for i in range(reals)}
    data |= {f"label{i}": rng.integers(3, size=n) for i in range(2)}
    data = {name: np.where(rng.random(n) < 0.2, np.nan, x) for name, x in data.items()}
    group = [
        Variable(name, StatType.NOMINAL, (0, 1, 2)) if "label" in name else Variable(name) for name in data
    ]
    table = build_table([group], data, np.arange(n))[0]
    real_priors, code_priors = rng.integers(32, size=reals), rng.integers(8, size=2)

    def log_likelihood(rows):
        together = [0] * len(rows)
        parts = zip(table.reals[:-1, rows], real_priors, strict=True)
        codes = zip(table.codes[:, rows], table.frequencies.reshape(2, 3), code_priors, strict=True)
        factors = [oracle.real_likelihoods(x, together)[prior] for x, prior in parts]
        factors += [oracle.code_likelihoods(x, shares, together)[prior] for x, shares, prior in codes]
        return np.log(factors).sum()

    kept = [0, 2, 4, 5, 6, 7]
    for row in range(8, n):
        found = score_after(
            table, real_priors, code_priors, allocate_clusters(table), np.arange(8), np.array([3, 1]), row
        )
        left_out = np.isfinite(table.reals[:, row]).sum() * np.log(np.pi) / 2
        assert found - left_out == pytest.approx(
            log_likelihood([*kept, row]) - log_likelihood(kept), rel=1e-9
        )
