import numpy as np
import pytest
from scipy import optimize, stats

from gpms.regression import LinearRegression
from ppl.plugin import Error, StatType, Variable

FALSE_ALARM = 1e-4  # for each comparison
X, Y = Variable("x"), Variable("y")


def states(output, inputs, data, count=1):
    model, rng = LinearRegression([output], inputs, data), np.random.default_rng(1)
    return model, [model.initialize(rng) for _ in range(count)]


def line(n, noise, slope=2.0):
    rng = np.random.default_rng(0)
    x = rng.normal(5, 3, n)
    return {"x": x, "y": 1 + slope * x + rng.normal(0, noise, n)}


def test_a_clear_signal_gives_the_textbook_posterior():
    data = line(200, noise=0.01)
    _, drawn = states(Y, [X], data, 1000)
    fit = stats.linregress(data["x"], data["y"])
    squares = np.sum((data["y"] - fit.intercept - fit.slope * data["x"]) ** 2)
    for sample, truth in [
        ([s["slopes"][0] for s in drawn], stats.t(198, fit.slope, fit.stderr)),
        ([s["intercept"] for s in drawn], stats.t(198, fit.intercept, fit.intercept_stderr)),
        ([squares / s["noise"] ** 2 for s in drawn], stats.chi2(198)),
    ]:
        assert stats.kstest(sample, truth.cdf).pvalue > FALSE_ALARM


def test_a_weak_signal_gives_the_mixture_of_conjugate_posteriors():
    n = 8
    data = line(n, noise=4, slope=0.7)
    _, drawn = states(Y, [X], data, 3000)
    z, y = stats.zscore(data["x"]), data["y"] - data["y"].mean()
    # Quantiles of the half-Cauchy prior stand for it with equal weights.
    g = stats.halfcauchy.ppf(np.linspace(0.001, 0.999, 500)) ** 2
    covariances = np.eye(n) + g[:, None, None] * np.outer(z, z)
    squares = np.linalg.inv(covariances) @ y @ y
    weights = np.linalg.det(covariances) ** -0.5 * squares ** (-(n - 1) / 2)
    precision = n + 1 / g
    conjugate = stats.t(n - 1, z @ y / precision, np.sqrt(squares / (n - 1) / precision))
    slopes = np.array([s["slopes"][0] for s in drawn]) * data["x"].std()
    ranks = conjugate.cdf(slopes[:, None]) @ weights / weights.sum()
    assert stats.kstest(ranks, "uniform").pvalue > FALSE_ALARM


def test_without_inputs_it_is_a_normal_of_unknown_mean_and_variance():
    y = line(6, noise=1)["y"]
    _, drawn = states(Y, [], {"y": y}, 1000)
    truth = stats.t(5, y.mean(), stats.sem(y))
    assert stats.kstest([s["intercept"] for s in drawn], truth.cdf).pvalue > FALSE_ALARM


def test_units_do_not_matter():
    data = line(30, noise=3)
    rescaled = {"x": 1e-9 * data["x"] + 1e-6, "y": 1e12 * data["y"]}
    scores = []
    for rows in (data, rescaled):
        model, (state,) = states(Y, [X], rows)
        scores.append(model.draw(state).logpdf({"y": rows["y"]}, {"x": rows["x"]}))
    np.testing.assert_allclose(scores[0], scores[1] + np.log(1e12), rtol=1e-8)


def test_many_idle_inputs_do_not_shrink_the_noise():
    rng = np.random.default_rng(0)
    data = {f"x{i}": rng.normal(size=200) for i in range(120)}
    _, drawn = states(Y, [Variable(name) for name in data], data | {"y": rng.normal(size=200)}, 20)
    assert np.mean([s["noise"] for s in drawn]) == pytest.approx(1, abs=4 / np.sqrt(2 * 200))


def test_magnitudes_follow_a_power_law_with_the_jacobian():
    data = {name: np.exp(column) for name, column in line(500, noise=0.1).items()}
    model, (state,) = states(Variable("y", StatType.MAGNITUDE), [Variable("x", StatType.MAGNITUDE)], data)
    assert state["slopes"][0] == pytest.approx(2, abs=6 * 0.1 / 3 / np.sqrt(500))
    y = np.array([-1, 0, 9.0, 11.0, 1e300])
    truth = stats.lognorm(state["noise"], scale=np.exp(state["intercept"]) * 2 ** state["slopes"][0])
    np.testing.assert_allclose(model.draw(state).logpdf({"y": y}, {"x": np.full(5, 2.0)}), truth.logpdf(y))


def test_counts_recover_the_line_that_was_rounded_and_cut_at_zero():
    data = line(1000, noise=0.5, slope=-0.2)
    x, y = data["x"], np.maximum(np.round(data["y"]), 0)
    model, (state,) = states(Variable("y", StatType.COUNTS), [X], {"x": x, "y": y})
    rng = np.random.default_rng(2)
    for _ in range(model.iterations()):
        state = model.advance(state, rng)

    def log_likelihood(intercept, slope, noise):
        cdf = stats.norm(intercept + slope * x, abs(noise)).cdf
        return np.log(cdf(y + 0.5) - np.where(y > 0, cdf(y - 0.5), 0)).sum()

    drawn = log_likelihood(state["intercept"], state["slopes"][0], state["noise"])
    best = -optimize.minimize(lambda p: -log_likelihood(*p), [1, -0.2, 0.5], method="Nelder-Mead").fun
    assert model.draw(state).logpdf({"y": y}, {"x": x}).sum() == pytest.approx(drawn)
    assert stats.chi2(3).sf(2 * (best - drawn)) > FALSE_ALARM


def test_collinear_and_constant_inputs_and_unseen_labels():
    data = line(300, noise=0.5)
    group = np.arange(300.0) % 2
    data |= {
        "twice": 2 * data["x"],
        "constant": np.full(300, 0.1),
        "group": group,
        "y": data["y"] + 3 * group,
    }
    inputs = [
        X,
        Variable("twice"),
        Variable("constant"),
        Variable("group", StatType.NOMINAL, ("a", "b", "c")),
    ]
    model, drawn = states(Y, inputs, data, 200)
    given = {"x": np.ones(3), "twice": np.full(3, 2.0), "constant": np.full(3, 0.1), "group": np.arange(3.0)}
    rng = np.random.default_rng(2)
    y = np.array([model.draw(s).simulate(["y"], given, 3, rng)["y"] for s in drawn])
    np.testing.assert_allclose(y[:, :2].mean(axis=0), [3, 6], atol=0.25)  # 4 standard errors
    # Nothing is known of the third label but that its effect is like the others'.
    low, high = np.quantile(y[:, 2], [0.1, 0.9])
    assert -20 < low < 3
    assert 6 < high < 30


def test_empty_outputs_are_skipped():
    data = line(20, noise=1)
    padded = {"x": np.append(data["x"], 1e6), "y": np.append(data["y"], np.nan)}
    assert states(Y, [X], padded)[1][0]["noise"] == states(Y, [X], data)[1][0]["noise"]


@pytest.mark.parametrize("stattype", [StatType.NUMERICAL, StatType.MAGNITUDE, StatType.COUNTS])
@pytest.mark.parametrize("y", [[7], [7, 7, 7], [1, 2], [1, 2, 3]])
def test_degenerate_data_and_extreme_queries_give_no_nan(stattype, y):
    data = {"x": np.arange(float(len(y))), "y": np.array(y, dtype=float)}
    model, (state,) = states(Variable("y", stattype), [X], data)
    rng = np.random.default_rng(0)
    draw = model.draw(model.advance(state, rng))
    assert np.isfinite(draw.logpdf({"y": data["y"]}, {"x": data["x"]})).all()
    extreme = np.array([1e300, -1e300])
    assert np.isfinite(draw.simulate(["y"], {"x": extreme}, 2, rng)["y"]).all()
    assert np.all(draw.logpdf({"y": extreme}, {"x": extreme}) < np.inf)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ([X, Y], "its own clause"),
        ([Variable("x", StatType.NOMINAL, ("a",))], "'x', which is nominal"),
        ([Y], "values of 'y'"),
    ],
)
def test_what_it_cannot_model_is_an_error(outputs, message):
    with pytest.raises(Error, match=message):
        LinearRegression(outputs, [], {"x": np.zeros(2), "y": np.full(2, np.nan)})
