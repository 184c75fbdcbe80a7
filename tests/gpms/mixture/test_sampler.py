"""The long-run frequencies of the chain against the posterior found by enumeration."""

from collections import defaultdict

import numba
import numpy as np
import pytest
from scipy import special, stats

from gpms.mixture import planner, sampler
from gpms.mixture.chain import unpack
from gpms.mixture.iteration import Moves
from gpms.mixture.marginal_likelihood import allocate_likelihood_workspace, draw_priors
from gpms.mixture.table import build_table
from ppl.plugin import StatType, Variable
from tests.gpms.mixture import oracle

BATCHES, BATCH_SIZE = 40, 400
FALSE_ALARM_RATE = 1e-3
NAN = np.nan

COLUMNS = {
    "x": (StatType.NUMERICAL, [-1.0, -0.9, 1.2, 1.0, 0.1]),
    "y": (StatType.MAGNITUDE, [1.0, NAN, 30.0, 28.0, 2.0]),
    "label": (StatType.NOMINAL, [0, 0, 1, 2, NAN]),
    "flag": (StatType.NOMINAL, [1, 1, 0, NAN, 0]),
    "count": (StatType.COUNTS, [3, 9, 3, 8, 20]),
    "spike": (StatType.NUMERICAL, [0, 0, 5.5, 0, 0]),
}


def tiny_table(groups, rows):
    variables = {name: Variable(name, stattype, ("a", "b", "c")) for name, (stattype, _) in COLUMNS.items()}
    data = {name: np.array(values[:rows], float) for name, (_, values) in COLUMNS.items()}
    return build_table([[variables[name] for name in group] for group in groups], data, np.arange(rows))[0]


def describe(state):
    views = state["view_of"].tolist()
    by_group = [oracle.canonical(state["partitions"][view].tolist()) for view in views]
    return oracle.canonical(views), by_group


def change_moves(monkeypatch, **changes):
    monkeypatch.setattr(sampler, "Moves", lambda *moves: Moves(*moves)._replace(**changes))


@numba.njit
def log_likelihood_and_partitions(table, chain, work, rng):
    return draw_priors(table, chain, work, rng)


def assert_samples_posterior(table, cannot_link, seed):
    rng, chain = np.random.default_rng(seed), sampler.Sampler(table, cannot_link)
    state, sums = chain.start(rng), defaultdict(lambda: np.zeros(BATCHES + 1))
    for step in range((BATCHES + 1) * BATCH_SIZE):
        state, batch = chain.advance(state, rng), step // BATCH_SIZE
        for feature in oracle.features(*describe(state)):
            sums[feature][batch] += 1
        sums["view alpha"][batch] += state["view_alpha"]
        sums["row alpha"][batch] += state["row_alphas"][state["view_of"][0]]
        sums["prior", state["real_priors"][0]][batch] += 1

    exact = oracle.posterior(table, cannot_link)
    assert set(sums) <= set(exact)
    # Batch means are near enough to normal only for features seen a few times in each batch.
    common = [feature for feature, mean in exact.items() if mean * BATCH_SIZE > 5 and abs(mean - 1) > 1e-9]
    limit = stats.t.isf(FALSE_ALARM_RATE / len(common) / 2, BATCHES - 1)
    for feature in common:
        means = sums[feature][1:] / BATCH_SIZE
        assert abs(means.mean() - exact[feature]) <= limit * stats.sem(means), feature


def test_crosscat_with_mixed_types_and_an_empty_cell():
    assert_samples_posterior(tiny_table([["x"], ["y"], ["label"]], 4), [set()] * 3, seed=0)


def test_one_view_with_every_type_and_a_point_mass():
    assert_samples_posterior(tiny_table([list(COLUMNS)], 5), [set()], seed=1)


def test_splits_and_merges_of_rows_when_they_outnumber_other_moves(monkeypatch):
    monkeypatch.setattr(sampler, "_SPLIT_MERGE_ATTEMPTS", 20)
    assert_samples_posterior(tiny_table([["x", "label"]], 5), [set()], seed=2)


def test_subset_moves_when_few_views_are_candidates(monkeypatch):
    monkeypatch.setattr("gpms.mixture.neighbors._NEIGHBORS", 2)
    monkeypatch.setattr(planner, "_NON_NEIGHBOR_VIEWS", 1)
    monkeypatch.setattr(planner, "_SUBSET_RATE", 1.0)
    table = tiny_table([["x"], ["y"], ["label"], ["flag"], ["count"]], 3)
    assert_samples_posterior(table, [set()] * 5, seed=3)


def test_subset_moves_when_little_else_changes_the_number_of_views(monkeypatch):
    monkeypatch.setattr(planner, "_NEW_VIEW_RATE", 0.03)
    monkeypatch.setattr(planner, "_SUBSET_RATE", 1.0)
    change_moves(monkeypatch, view_split_merges=0)
    assert_samples_posterior(tiny_table([["x"], ["y"], ["label"], ["count"]], 3), [set()] * 4, seed=8)


def test_splits_and_merges_of_views_alone(monkeypatch):
    monkeypatch.setattr("gpms.mixture.neighbors._NEIGHBORS", 2)
    monkeypatch.setattr(planner, "_WEAK_LINK", -10.0)
    monkeypatch.setattr(planner, "_SPLIT_MERGE_RATE", 3)
    change_moves(monkeypatch, columns=False)
    table = tiny_table([["x"], ["y"], ["label"], ["flag"], ["count"]], 3)
    assert_samples_posterior(table, [{4}, set(), set(), set(), {0}], seed=6)


def test_must_link_and_cannot_link_constraints(monkeypatch):
    monkeypatch.setattr(planner, "_SUBSET_RATE", 1.0)
    table = tiny_table([["x", "flag"], ["y"], ["label"], ["count"]], 3)
    assert_samples_posterior(table, [{1}, {0}, set(), set()], seed=4)


def test_the_marginal_likelihood_of_many_clusters_under_a_wide_tables_priors():
    rng, names = np.random.default_rng(7), [f"v{i}" for i in range(300)]
    data = dict(zip(names, rng.standard_normal((300, 80)), strict=True))
    table, partition = (
        build_table([[Variable(name)] for name in names], data, np.arange(80))[0],
        np.arange(80) % 40,
    )
    state = {
        "view_of": np.zeros(300, int),
        "partitions": partition[None],
        "cluster_counts": [40],
        "row_alphas": [1],
    }
    chain = unpack(state | {"real_priors": np.zeros(300), "code_priors": []})
    never_flat = table._replace(flat_reals=np.full(300, -np.inf))
    pairs = table.reals[:-1].reshape(300, 2, 40).transpose(0, 2, 1)
    by_prior = [
        stats.multivariate_t(shape=scatter / dof * (np.eye(2) + 1 / kappa), df=dof).logpdf(pairs).sum(axis=1)
        for dof, kappa, scatter in table.grid.T
    ]
    expected = special.logsumexp(by_prior, axis=0, b=1 / len(by_prior)).sum() + oracle.log_crp(partition, 1)
    found = log_likelihood_and_partitions(never_flat, chain, allocate_likelihood_workspace(table), rng)
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("rows", [60, 900])  # few enough to be taken in turn, and enough to be counted first
def test_the_marginal_likelihood_of_labels_is_a_mixture_of_dirichlet_multinomials(rows):
    rng, clusters = np.random.default_rng(9), 7
    partition = np.append(np.arange(clusters), np.minimum(rng.geometric(0.5, rows - clusters), clusters) - 1)
    labels = np.where(rng.random(rows) < 0.1, NAN, rng.choice(3, rows, p=[0.8, 0.15, 0.05]))
    variable = Variable("label", StatType.NOMINAL, ("a", "b", "c"))
    table = build_table([[variable]], {"label": labels}, np.arange(rows))[0]
    state = {"view_of": [0], "partitions": partition[None], "cluster_counts": [clusters], "row_alphas": [1]}
    counts = np.array([[np.sum((partition == k) & (labels == c)) for c in range(3)] for k in range(clusters)])
    by_prior = [
        (special.gammaln(counts + beta * table.frequencies) - special.gammaln(beta * table.frequencies)).sum()
        - (special.gammaln(counts.sum(axis=1) + beta) - special.gammaln(beta)).sum()
        for beta in table.concentrations[0]
    ]
    expected = special.logsumexp(by_prior, b=1 / len(by_prior)) + oracle.log_crp(partition, 1)
    work = allocate_likelihood_workspace(table)
    for _ in range(2):  # the second time with what the first left in the workspace
        chain = unpack(state | {"real_priors": [], "code_priors": [0]})
        assert log_likelihood_and_partitions(table, chain, work, rng) == pytest.approx(expected, rel=1e-10)


def test_the_log_joint_is_the_oracles():
    table, rng = tiny_table([["x"], ["y", "flag"], ["label"], ["spike"]], 5), np.random.default_rng(5)
    chain = sampler.Sampler(table, [set()] * 4)
    state = chain.start(rng)
    for _ in range(20):
        state = chain.advance(state, rng)
        views, by_group = describe(state)
        expected = oracle.log_crp(views, state["view_alpha"]) - state["view_alpha"]
        for partition, alpha in zip(state["partitions"], state["row_alphas"], strict=True):
            expected += oracle.log_crp(partition, alpha) - alpha
        expected += sum(
            np.log(oracle.group_marginal_likelihood(table, *pair)) for pair in enumerate(by_group)
        )
        assert state["log_joint"] == pytest.approx(expected, abs=1e-8)
