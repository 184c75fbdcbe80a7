"""Queries of one state, held to the oracle's probabilities and to each other."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

from gpms.crosscat import CrossCat
from gpms.mixture import priors, sampled_view
from gpms.mixture.draw import MixtureDraw
from gpms.mixture.table import build_table
from ppl.plugin import StatType, Variable
from tests.gpms.mixture import oracle

ROWS, DRAWS, FALSE_ALARM_RATE = 30, 20_000, 1e-4
STATTYPES = {
    "x": "numerical",
    "spike": "numerical",
    "size": "magnitude",
    "count": "counts",
    "label": "nominal",
    "flat": "numerical",
    "flat label": "nominal",
    "elsewhere": "numerical",
}
PARTITION = np.append(np.arange(ROWS - 1) % 2, 2)
ALPHA = 1.5


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, size, flat, elsewhere = rng.standard_normal((4, ROWS))
    data = {
        "x": np.sinh(x + 2 * PARTITION),
        "spike": np.where(rng.random(ROWS) < 0.2 + 0.5 * PARTITION, 0, 10 + x),
        "size": np.exp(size + PARTITION),
        "count": np.where(PARTITION, rng.poisson(40, ROWS), 0.0),
        "label": np.where(rng.random(ROWS) < 0.8, PARTITION, 2.0),
        "flat": flat,
        "flat label": rng.integers(3, size=ROWS).astype(float),
        "elsewhere": elsewhere + 5 * PARTITION,
    }
    data["x"][1] = data["label"][2] = np.nan
    return data


@pytest.fixture(scope="module")
def encoded(data):
    groups = [[Variable(name, StatType(kind), (0, 1, 2))] for name, kind in STATTYPES.items()]
    return build_table(groups, data, np.arange(ROWS))


@pytest.fixture(scope="module")
def draw(encoded):
    state = {
        "view_of": np.array([0] * 7 + [1]),
        "partitions": np.array([PARTITION, PARTITION], np.uint8),
        "cluster_counts": np.array([3, 3]),
        "row_alphas": np.array([ALPHA, 0.5]),
        "real_priors": np.array([10, 2, 18, 11, priors.FLAT, 11]),
        "code_priors": np.array([4, 5, 4, priors.FLAT]),
    }
    return MixtureDraw(*encoded, np.arange(ROWS), state)


def columns(n=1, **values):
    return {name: np.broadcast_to(np.asarray(value, float), n) for name, value in values.items()}


def density(draw, name, x, **given):
    return np.exp(draw.logpdf({name: x}, columns(x.size, **given)))


@pytest.mark.parametrize("left_out", [None, 0, 1, 2, ROWS - 1])
def test_the_density_is_a_ratio_of_the_oracles_marginal_likelihoods(draw, encoded, left_out):
    table, by_name = encoded
    x, label, kept = by_name["x"], by_name["label"], np.arange(ROWS) != left_out
    _, z, log_jacobian = x.encoding.split(np.array([1.5]))

    def likelihood(reals, codes, partition):
        labels = oracle.code_likelihoods(codes, label.encoding.frequencies, partition)
        return oracle.real_likelihoods(reals, partition)[10] * labels[4]

    reals, codes, partition = table.reals[x.real, kept], table.codes[label.code, kept], PARTITION[kept]
    weights = np.append(np.bincount(partition), ALPHA)
    joints = [
        likelihood(np.append(reals, z), np.append(codes, 1), [*partition, k]) for k in range(weights.size)
    ]
    expected = (
        np.log(np.average(joints, weights=weights) / likelihood(reals, codes, partition)) + log_jacobian
    )
    queried = draw if left_out is None else draw.leaving_out(np.full(9, left_out))
    # Nine rows pass through both the vector and the scalar loops.
    np.testing.assert_allclose(queried.logpdf(columns(9, x=1.5, label=1), {}), expected[0], rtol=1e-9)


@pytest.mark.parametrize("given", [{}, {"label": 1}])
@pytest.mark.parametrize("name", ["x", "spike", "size", "flat"])
def test_densities_integrate_to_one_and_draws_fit_them(draw, encoded, name, given):
    encoding = encoded[1][name].encoding
    grid = encoding.warp.inverse(np.sinh(np.linspace(-9, 9, 20_000)))
    cdf = integrate.cumulative_trapezoid(density(draw, name, grid, **given), grid, initial=0)
    masses = density(draw, name, encoding.atoms, **given)
    assert cdf[-1] + masses.sum() == pytest.approx(1, abs=1e-4)

    drawn = draw.simulate([name], columns(DRAWS, **given), DRAWS, np.random.default_rng(1))[name]
    at_atom = np.isin(drawn, encoding.atoms)
    assert stats.binomtest(int(at_atom.sum()), DRAWS, masses.sum()).pvalue > FALSE_ALARM_RATE
    assert (
        stats.kstest(drawn[~at_atom], lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > FALSE_ALARM_RATE
    )


@pytest.mark.parametrize("left_out", [None, ROWS - 1])
@pytest.mark.parametrize(("name", "values"), [("count", 5000), ("label", 3), ("flat label", 3)])
def test_probabilities_sum_to_one_and_draws_fit_them(draw, name, values, left_out):
    def queried(n):
        return draw if left_out is None else draw.leaving_out(np.full(n, left_out))

    probabilities = density(queried(values), name, np.arange(float(values)), size=8)
    assert probabilities.sum() == pytest.approx(1, abs=1e-5)
    drawn = queried(DRAWS).simulate([name], columns(DRAWS, size=8), DRAWS, np.random.default_rng(2))[name]
    assert np.array_equal(drawn, np.abs(drawn.round()))
    common = np.flatnonzero(probabilities * DRAWS > 20)
    counts, expected = np.bincount(drawn.astype(int), minlength=values)[common], probabilities[common] * DRAWS
    if DRAWS - expected.sum() > 1:
        counts, expected = (np.append(cells, DRAWS - cells.sum()) for cells in (counts, expected))
    assert stats.chisquare(counts, expected).pvalue > FALSE_ALARM_RATE


def test_the_chain_rule_holds_with_empty_cells_and_repeated_rows(draw, data):
    rows = {name: np.repeat(x, 200) for name, x in data.items()}
    joint, names = draw.logpdf(rows, {}), list(rows)
    for order in (names, names[::-1]):
        terms = [
            draw.logpdf({name: rows[name]}, {earlier: rows[earlier] for earlier in order[:i]})
            for i, name in enumerate(order)
        ]
        np.testing.assert_allclose(sum(terms), joint, rtol=1e-9)


def test_blocks_are_independent_in_density_and_in_draws(draw, data):
    blocks = draw.blocks()
    assert blocks == [["x", "spike", "size", "count", "label"], ["flat"], ["flat label"], ["elsewhere"]]
    apart = sum(draw.logpdf({name: data[name] for name in block}, {}) for block in blocks)
    np.testing.assert_allclose(apart, draw.logpdf(data, {}))
    drawn = draw.simulate(["count", "flat", "elsewhere"], {}, DRAWS, np.random.default_rng(3))
    for a, b in itertools.combinations([*drawn.values(), np.arange(DRAWS)], 2):
        assert stats.spearmanr(a, b).pvalue > FALSE_ALARM_RATE


def test_components_add_up_to_the_density(draw, data):
    values = {name: data[name] for name in draw.blocks()[0]}
    log_weights, log_likelihoods = draw.components(values)
    mixed = special.logsumexp(log_weights[:, None] + log_likelihoods.sum(axis=0), axis=0)
    np.testing.assert_allclose(mixed, draw.logpdf(values, {}))
    assert draw.components(columns(x=0, elsewhere=0)) is None


@pytest.mark.parametrize("name", ["x", "spike", "size", "count", "flat"])
def test_a_huge_value_has_a_finite_density_and_is_a_usable_condition(draw, name):
    huge = columns(9, **{name: 1e300})
    assert np.isfinite(draw.logpdf(huge, {})).all()
    assert np.isfinite(draw.logpdf(columns(9, label=0), huge)).all()


@pytest.mark.parametrize(
    ("name", "value"), [("size", 0), ("size", -1), ("count", 0.5), ("count", -1), ("label", 3)]
)
def test_an_impossible_value_has_no_density_and_gives_no_nan_as_a_condition(draw, name, value):
    impossible = columns(**{name: value})
    assert draw.logpdf(impossible, {}) == -np.inf
    assert np.isfinite(draw.logpdf(columns(x=0), impossible))


@pytest.mark.parametrize("row", [{"x": 1.5, "label": 1}, {"spike": 0, "size": 2}, {"count": 38, "flat": 0}])
def test_sampled_parameters_average_to_the_predictive(draw, row):
    rng, values = np.random.default_rng(2), columns(**row)
    densities = np.exp([draw.with_parameters(rng).logpdf(values, {})[0] for _ in range(600)])
    assert densities.std() > 0.1 * densities.mean()
    assert abs(densities.mean() - np.exp(draw.logpdf(values, {})[0])) < 4 * stats.sem(densities)


def test_parameters_drawn_in_batches_do_not_depend_on_the_order_of_questions(draw, monkeypatch):
    monkeypatch.setattr(sampled_view, "_CELLS_PER_BATCH", ROWS)  # one column at a time, as on a long table
    row = columns(x=0.5, spike=0.0, size=2.0, label=1.0)
    densities = []
    for seed in range(300):
        forward, backward = (draw.with_parameters(np.random.default_rng(seed)) for _ in range(2))
        for name in reversed(row):
            backward.logpdf({name: row[name]}, {})
        densities.append(np.exp(forward.logpdf(row, {})[0]))
        assert np.exp(backward.logpdf(row, {})[0]) == densities[-1]
    assert abs(np.mean(densities) - np.exp(draw.logpdf(row, {})[0])) < 4 * stats.sem(densities)


def test_the_compiled_log_ratios_of_pairs_agree_with_simulate_and_logpdf(draw):
    rng, names = np.random.default_rng(4), ["x", "spike", "size", "label"]
    sampled, (first, second) = draw.with_parameters(rng), np.triu_indices(len(names), 1)
    means, errors = sampled.pair_information(names, first, second, DRAWS + 3, rng)
    rows = sampled.simulate(names, {}, DRAWS, rng)
    for a, b, mean, variance in zip(first, second, means, errors**2 * (DRAWS + 3), strict=True):
        one, other = ({names[i]: rows[names[i]]} for i in (a, b))
        ratios = sampled.logpdf(one, other) - sampled.logpdf(one, {})
        for found, each in [(mean, ratios), (variance + mean**2, ratios**2)]:
            assert found == pytest.approx(each.mean(), abs=4 * np.sqrt(2) * stats.sem(each))
    assert means.max() > 0.1


def test_counts_and_parameters_that_are_integrated_out_take_the_general_path(draw):
    rng, pair = np.random.default_rng(0), (np.array([0]), np.array([1]))
    assert draw.pair_information(["x", "label"], *pair, 10, rng) is None
    assert draw.with_parameters(rng).pair_information(["x", "count"], *pair, 10, rng) is None


@pytest.mark.parametrize("change", ["none", "a value", "an absent column"])
def test_scoring_whole_training_rows_once_changes_no_density(change):
    rng, rows = np.random.default_rng(0), np.array([3, 3, 17, 29, 0])
    shared = rng.standard_normal(30)
    data = {f"x{i}": shared + rng.standard_normal(30) for i in range(20)} | {"label": (shared > 0) * 1.0}
    data = {name: np.where(rng.random(30) < 0.2, np.nan, x) for name, x in data.items()}
    variables = [
        Variable(name, StatType.NOMINAL, (0, 1)) if name == "label" else Variable(name) for name in data
    ]
    quick, plain = (CrossCat(variables, (), data, dependent=[list(data)]) for _ in range(2))
    plain._training, state = None, quick.initialize(rng)
    given = {name: x[rows] for name, x in data.items() if name != "x0"}
    if change == "a value":
        given["x1"] = given["x1"] + [0, 1, 0, -2, np.nan]
    if change == "an absent column":
        del given["label"]
    draws = [gpm.draw(state) for gpm in (quick, plain)]
    found, expected = (one.leaving_out(rows).logpdf({"x0": np.linspace(-1, 1, 5)}, given) for one in draws)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert draws[0]._whole_rows and not draws[1]._whole_rows
