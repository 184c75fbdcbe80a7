import numpy as np
import pytest

from gpms.dpmm import DPMM
from ppl.plugin import Error, Variable
from ppl.testing import check_gpm
from tests.gpms.full_covariance.fitting import bind, information, run


def posterior(gpm, conditions, rng, chains=3):
    return np.array([information(gpm.draw(run(gpm, rng)), conditions, rng) for _ in range(chains)])


def test_it_keeps_the_contract():
    check_gpm(DPMM, options={"covariance": "full"})


def test_a_number_and_a_label_explain_a_relation_away():
    rng = np.random.default_rng(0)
    z, g = rng.normal(size=2000), rng.integers(2, size=2000)
    x, y = z + 2 * g + rng.normal(size=(2, 2000))
    gpm = bind({"x": x, "y": y, "z": z, "g": g}, g="nominal")
    draw = gpm.draw(run(gpm, rng))
    assert information(draw, [], rng) > 0.2
    assert information(draw, ["z", "g"], rng) < 0.03


@pytest.mark.parametrize("stattype", ["numerical", "magnitude", "counts"])
def test_a_skewed_cause_explains_a_linear_relation_away(stattype):
    rng = np.random.default_rng(1)
    z = rng.geometric(0.2, 1000) - 1.0 if stattype == "counts" else rng.exponential(4, 1000)
    x, y = z + 2 * rng.normal(size=(2, 1000))
    assert posterior(bind({"x": x, "y": y, "z": z}, z=stattype), ["z"], rng, 2).mean() < 0.03


def test_it_sees_a_relation_that_has_no_correlation():
    rng = np.random.default_rng(2)
    x, y = rng.integers(2, size=(2, 300))
    gpm = bind({"x": x, "y": y, "c": x ^ y}, x="nominal", y="nominal", c="nominal")
    draw = gpm.draw(run(gpm, rng))
    assert information(draw, [], rng) < 0.03
    assert information(draw, ["c"], rng) == pytest.approx(np.log(2), abs=0.1)


def test_draws_spread_as_the_sampling_error_does():
    """The information of a Gaussian pair has standard error ρ/√n, and the posterior must be as wide."""
    rng, n, correlation, chains = np.random.default_rng(3), 200, 0.8, 24
    x, y = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], n).T
    gpm = bind({"x": x, "y": y})
    samples = np.array([information(gpm.draw(run(gpm, rng, 40)), [], rng) for _ in range(chains)])
    error = correlation / np.sqrt(n)
    in_the_sample = -np.log(1 - np.corrcoef(x, y)[0, 1] ** 2) / 2
    assert samples.mean() == pytest.approx(in_the_sample, abs=4 * error / np.sqrt(chains))
    assert samples.std(ddof=1) == pytest.approx(error, rel=4 / np.sqrt(2 * chains))


def test_new_rows_join_the_clusters_that_were_found():
    rng = np.random.default_rng(4)
    group = np.arange(220) % 2
    data = {"x": 20 * group + rng.normal(size=220), "g": np.append(group[:-1], 2)}
    state = run(bind({name: x[:200] for name, x in data.items()}, g="nominal"), rng)
    gpm = bind(data, g="nominal")
    state = gpm.carry_over(state, np.append(np.arange(200), np.full(20, -1)), rng)
    clusters = gpm.draw(state).row_clusters("x")
    assert not set(clusters[group == 0]) & set(clusters[group == 1])
    assert np.sort(np.bincount(clusters))[-2:].sum() > 200


@pytest.mark.parametrize("x", [np.full(60, 7.0), np.full(60, np.nan), np.append(7, np.full(59, np.nan))])
def test_a_column_that_never_varies_tells_nothing(x):
    rng = np.random.default_rng(5)
    gpm = bind({"x": x, "y": rng.normal(size=60)})
    assert abs(information(gpm.draw(run(gpm, rng, 20)), [], rng)) < 0.01


NOISE = np.random.default_rng(6).normal(size=(2, 40))
AWKWARD = {
    "one row": NOISE[:, :1],
    "three rows": NOISE[:, :3],
    "a copy": [NOISE[0], 2 * NOISE[0]],
    "a skewed copy": [np.exp(3 * NOISE[0]), np.exp(3 * NOISE[0])],
    "a huge cell": [np.append(NOISE[0, 1:], 1e300), NOISE[1]],
    "huge and tiny units": [1e300 * NOISE[0], 1e-300 * NOISE[1]],
    "no overlap": np.where(np.arange(40) % 2 == [[0], [1]], np.exp(2 * NOISE), np.nan),
}


@pytest.mark.parametrize("columns", AWKWARD.values(), ids=AWKWARD)
def test_an_awkward_table_gives_finite_answers(columns):
    rng = np.random.default_rng(7)
    gpm = bind(dict(zip("xy", columns, strict=True)))
    state = run(gpm, rng, 40)
    assert np.isfinite([gpm.log_joint(state), information(gpm.draw(state), [], rng)]).all()


@pytest.mark.parametrize(
    ("width", "rows", "covariance", "message"),
    [(101, 5, "full", "at most 100"), (2, 0, "full", "one row"), (2, 5, "ful", "'diagonal' or 'full'")],
)
def test_what_it_cannot_model_is_an_error(width, rows, covariance, message):
    data = {f"x{index}": np.zeros(rows) for index in range(width)}
    with pytest.raises(Error, match=message):
        DPMM([Variable(name) for name in data], [], data, covariance=covariance)


def test_hyperparameters_are_stored_under_the_keys_of_released_files():
    state = bind({"x": NOISE[0], "y": NOISE[1]}).initialize(np.random.default_rng(8))
    keys = ["concentration", "center", "closeness", "shape", "likeness", "strengths"]
    assert list(state["hyperparameters"]) == keys
