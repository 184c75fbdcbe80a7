import numpy as np
import pytest
from scipy import integrate, stats

from tests.gpms.full_covariance.fitting import bind, run

CONDITIONS = [{}, {"real": 1.0}, {"label": 1.0, "visits": 3.0}]


@pytest.fixture(scope="module")
def draw():
    rng, n = np.random.default_rng(0), 300
    z = rng.exponential(size=n)
    data = {
        "real": z + 0.4 * rng.normal(size=n),
        "straight": z,
        "bent": np.exp(z + rng.normal(size=n)),
        "zeros": np.where(rng.random(n) < 0.55, 0, 10 + 30 * z + rng.exponential(20, n)),
        "visits": rng.poisson(2 * z),
        "calls": rng.poisson(z),
        "label": z + rng.normal(size=n) > 1,
    }
    data = {name: np.where(rng.random(n) < 0.1, np.nan, x) for name, x in data.items()}
    gpm = bind(data, straight="magnitude", bent="magnitude", visits="counts", calls="counts", label="nominal")
    return gpm.draw(run(gpm, rng, 30))


def repeat(condition, n):
    return {name: np.full(n, value) for name, value in condition.items()}


def density(draw, name, x, condition):
    return np.exp(draw.logpdf({name: x}, repeat(condition, len(x))))


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("name", ["straight", "bent"])
def test_a_magnitude_is_positive_and_drawn_from_a_density_that_integrates_to_one(draw, name, condition):
    grid = np.geomspace(1e-12, 1e8, 40_000)
    cdf = integrate.cumulative_trapezoid(density(draw, name, grid, condition), grid, initial=0)
    drawn = draw.simulate([name], repeat(condition, 4000), 4000, np.random.default_rng(1))[name]
    assert cdf[-1] == pytest.approx(1, abs=1e-4)
    assert drawn.min() > 0
    assert stats.kstest(drawn, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-4


@pytest.mark.parametrize(("condition", "tolerance"), list(zip(CONDITIONS, [1e-9, 1e-9, 0.01], strict=True)))
def test_a_count_is_whole_and_drawn_from_probabilities_that_sum_to_one(draw, condition, tolerance):
    probabilities = density(draw, "calls", np.arange(5000.0), condition)
    drawn = draw.simulate(["calls"], repeat(condition, 4000), 4000, np.random.default_rng(2))["calls"]
    assert probabilities.sum() == pytest.approx(1, abs=tolerance)
    assert np.all((drawn >= 0) & (drawn == np.round(drawn)))
    expected = 4000 * np.append(probabilities[:3], 1 - probabilities[:3].sum())
    assert stats.chisquare(np.bincount(np.minimum(drawn, 3).astype(int)), expected).pvalue > 1e-4


def test_a_point_mass_and_the_rest_make_one(draw):
    grid = np.sinh(np.linspace(-12, 12, 40_000))
    (mass,) = density(draw, "zeros", np.zeros(1), {})
    drawn = draw.simulate(["zeros"], {}, 4000, np.random.default_rng(3))["zeros"]
    assert mass + integrate.trapezoid(density(draw, "zeros", grid, {}), grid) == pytest.approx(1, abs=1e-4)
    assert mass == pytest.approx(0.55, abs=4 * np.sqrt(2 * 0.25 / 270))
    assert stats.binomtest(int(np.sum(drawn == 0)), 4000, mass).pvalue > 1e-4


def test_a_marginal_is_the_integral_of_the_joint(draw):
    grid = np.sinh(np.linspace(-8, 8, 20_000))
    others = {"bent": 2.0, "visits": 1.0, "label": 0.0}
    joint = np.exp(draw.logpdf({"real": grid} | repeat(others, len(grid)), {}))
    assert integrate.trapezoid(joint, grid) == pytest.approx(
        np.exp(draw.logpdf(repeat(others, 1), {}))[0], 1e-5
    )


@pytest.mark.parametrize(
    ("name", "value"), [("calls", 0.5), ("calls", -1.0), ("bent", 0.0), ("straight", -2.0)]
)
def test_an_impossible_value_has_no_density(draw, name, value):
    assert draw.logpdf({name: np.array([value])}, {})[0] == -np.inf


@pytest.mark.parametrize("name", ["real", "straight", "bent", "zeros", "visits"])
def test_a_huge_value_gives_finite_answers(draw, name):
    huge = {name: np.full(50, 1e300)}
    targets = [other for other in ["real", "bent", "calls", "label"] if other != name]
    drawn = draw.simulate(targets, huge, 50, np.random.default_rng(4))
    assert np.isfinite(list(drawn.values())).all()
    assert np.isfinite(draw.logpdf(drawn, huge)).all()
    assert np.isfinite(draw.logpdf(huge, {})).all()
    assert density(draw, "label", np.array([0.0, 1.0]), {name: 1e300}).sum() == pytest.approx(1, abs=0.01)
