"""What CrossCat finds in tables whose structure is known."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpms.crosscat import CrossCat
from gpms.mixture.priors import MAX_CLUSTERS
from ppl.plugin import Error, StatType, Variable
from tests.gpms.crosscat.fitting import crosscat, fit


def joined(gpm, state, *names):
    return any(set(names) <= set(block) for block in gpm.draw(state).blocks())


def noise(rng, columns, rows):
    return {f"noise{i}": rng.standard_normal(rows) for i in range(columns)}


def groups(rng, count, rows):
    """Triples a0, b0, c0, a1, ... that each depend on a cause of their own; b is uncorrelated with it."""
    data = {}
    for i, (cause, a, b, c) in enumerate(rng.standard_normal((count, 4, rows))):
        data |= {f"a{i}": cause + 0.3 * a, f"b{i}": cause**2 + 0.3 * b, f"c{i}": np.exp(cause + 0.3 * c)}
    return data


def assert_finds_groups(gpm, state, count):
    assert all(joined(gpm, state, f"a{i}", f"b{i}", f"c{i}") for i in range(count))
    assert not any(joined(gpm, state, f"a{i}", f"a{j}") for i, j in itertools.combinations(range(count), 2))


@pytest.mark.parametrize("start", ["together", "apart"])
def test_small_groups_are_found_from_either_extreme(start, monkeypatch):
    views = np.zeros(12, int) if start == "together" else np.arange(12)
    monkeypatch.setattr("gpms.mixture.planner.MovePlanner.starting_views", lambda *_: views)
    rng = np.random.default_rng(0)
    gpm = crosscat(groups(rng, 3, 150) | noise(rng, 3, 150))
    assert_finds_groups(gpm, fit(gpm, rng, 600), 3)


def test_a_long_table_is_ready_once_initialized():
    rng = np.random.default_rng(1)
    gpm = crosscat(groups(rng, 3, 5000))
    state = gpm.initialize(rng)
    assert_finds_groups(gpm, state, 3)
    assert gpm.draw(state).row_clusters("a0").size == 5000


@pytest.mark.parametrize("rows", [200, 3000])
def test_xor_is_found_among_other_bits(rows):
    rng = np.random.default_rng(2)
    bits = {f"bit{i}": rng.integers(2, size=rows) for i in range(40)}
    bits["xor"] = bits["bit7"] ^ bits["bit23"]
    gpm = crosscat(bits, dict.fromkeys(bits, "nominal"))
    draw = gpm.draw(fit(gpm, rng))
    given = {"bit7": np.array([0.0, 0, 1, 1]), "bit23": np.array([0.0, 1, 0, 1])}
    assert np.exp(draw.logpdf({"xor": np.array([0.0, 1, 1, 0])}, given)).min() > 0.9


def test_rows_are_clustered_in_the_order_of_the_data():
    rng = np.random.default_rng(3)
    side = rng.integers(2, size=100)
    gpm = crosscat({name: 20 * side + x for name, x in noise(rng, 3, 100).items()})
    clusters = gpm.draw(fit(gpm, rng)).row_clusters("noise0")
    assert not set(clusters[side == 0]) & set(clusters[side == 1])


def test_draws_keep_a_point_mass_and_the_support_of_each_type():
    rng = np.random.default_rng(4)
    zeros = np.where(np.arange(400) < 220, 0, rng.uniform(10, 200, 400))
    data = {"zeros": zeros, "size": rng.lognormal(0, 3, 400), "count": rng.geometric(0.1, 400) - 1}
    gpm = crosscat(data, {"size": "magnitude", "count": "counts"})
    drawn = gpm.draw(fit(gpm, rng)).simulate(list(data), {}, 100_000, rng)
    assert (drawn["zeros"] == 0).mean() == pytest.approx(0.55, abs=0.025)  # the posterior's sd
    assert drawn["size"].min() > 0 and drawn["size"].max() < 1e4 * data["size"].max()
    assert np.array_equal(drawn["count"], np.abs(drawn["count"].round()))


def test_declarations_override_the_data():
    rng = np.random.default_rng(5)
    data = groups(rng, 1, 100) | noise(rng, 3, 100)
    gpm = crosscat(data, dependent=[["noise0", "noise1"], ["noise1", "noise2"]], independent=[["a0", "c0"]])
    state = gpm.initialize(rng)
    for _ in range(30):
        assert joined(gpm, state, "noise0", "noise1", "noise2") and not joined(gpm, state, "a0", "c0")
        state = gpm.advance(state, rng)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dependent": [["a", "b"], ["b", "c"]], "independent": [["a", "c"]]}, "'a' and 'c' are declared"),
        ({"dependent": [["a", "z"]]}, "'z' is declared dependent"),
        ({"independent": ["a", "b"]}, "takes groups of variables"),
    ],
)
def test_bad_declarations_are_refused(options, message):
    with pytest.raises(Error, match=message):
        crosscat(dict.fromkeys("abc", np.arange(3)), **options)


@pytest.mark.parametrize("rows", [0, 1, 2, 20])
def test_tiny_tables_and_columns_without_variety(rows):
    rng = np.random.default_rng(rows)
    data = {"seven": np.full(rows, 7), "empty": np.full(rows, np.nan), "x": rng.random(rows)}
    data |= {"label": np.zeros(rows), "count": np.ones(rows), "size": np.full(rows, np.nan)}
    gpm = crosscat(data, {"label": "nominal", "count": "counts", "size": "magnitude"})
    state = fit(gpm, rng)
    draw = gpm.draw(state)
    assert np.isfinite(gpm.log_joint(state))
    assert np.isfinite(draw.logpdf(draw.simulate(list(data), {}, 100, rng), {})).all()


def test_more_clusters_than_a_view_can_hold():
    keys = np.arange(1200.0) % 400
    outputs = [Variable(f"key{i}", StatType.NOMINAL, tuple(range(400))) for i in range(6)]
    gpm = CrossCat(outputs, [], {variable.name: keys for variable in outputs})
    state = fit(gpm, np.random.default_rng(6), 5)
    assert np.unique(gpm.draw(state).row_clusters("key0")).size == MAX_CLUSTERS


def test_carrying_over_keeps_the_clusters_and_assigns_new_rows():
    rng = np.random.default_rng(7)
    side = rng.integers(2, size=120)
    data = {name: 20 * side + x for name, x in noise(rng, 3, 120).items()}
    # In the new rows alone this column has a point mass, and so a part that it lacked.
    data["spike"] = np.append(rng.random(100), np.zeros(20))
    before = crosscat({name: x[:100] for name, x in data.items()})
    after = crosscat({name: x[10:] for name, x in data.items()})
    state = fit(before, rng)
    carried = after.carry_over(state, np.append(np.arange(10, 100), np.full(20, -1)), rng)
    clusters = after.draw(carried).row_clusters("noise0")
    assert np.array_equal(carried["view_of"], state["view_of"])
    assert not set(clusters[side[10:] == 0]) & set(clusters[side[10:] == 1])


def test_chains_do_not_depend_on_threads_or_on_earlier_chains():
    data = groups(np.random.default_rng(8), 3, 100)
    shared = crosscat(data)
    with ThreadPoolExecutor(2) as pool:
        threaded = list(pool.map(lambda seed: fit(shared, np.random.default_rng(seed)), range(4)))
    for seed, state in enumerate(threaded):
        np.testing.assert_equal(state, fit(crosscat(data), np.random.default_rng(seed)))
