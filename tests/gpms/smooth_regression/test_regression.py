"""One regression against SciPy's optimizer, and its residual functions against quadrature."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from gpms.smooth_regression.doubt import Doubt
from gpms.smooth_regression.gains import Promise
from gpms.smooth_regression.newton import NOISE_FLOOR
from gpms.smooth_regression.regression import Hinges, Target, fit_regression
from gpms.smooth_regression.residuals import FUNCTIONS, expected_functions
from gpms.smooth_regression.ridges import RidgeFinder
from gpms.smooth_regression.steps import StepFinder, StepTerm
from gpms.smooth_regression.terms import BasisRange, RegressionTerm, Tiers, input_terms

ROWS = 3000
LINE = BasisRange("z", 0, 1)
STRAIGHT = Hinges(np.empty(0))


def fit(target, z, terms, is_binary=False, steps=None):
    return fit_regression(target, STRAIGHT, {"z": z[None]}, terms, 1.0, is_binary, steps=steps)


@pytest.mark.parametrize("kind", ["points", "intervals", "both"])
def test_the_mode_and_the_errors_are_those_of_maximum_likelihood(kind):
    z, noise = np.random.default_rng(0).standard_normal((2, ROWS))
    t = 0.3 + 0.8 * z + 0.7 * np.exp(0.3 * z) * noise
    is_point = {"points": t == t, "intervals": t != t, "both": t > 0}[kind]
    low, high = np.where(is_point, t, np.floor(t)), np.where(is_point, t, np.floor(t) + 1)
    terms = [RegressionTerm((LINE,), is_spread, waits=False) for is_spread in (False, True)]
    found = fit(Target(low, high), z, terms)

    def loss(theta):
        scale = 1 + theta[0]
        normal = stats.norm((theta[1] + theta[2] * z) / scale, np.exp(theta[3] * z) / scale)
        mass = np.maximum(normal.cdf(high) - normal.cdf(low), 1e-300)
        return -np.where(is_point, normal.logpdf(t), np.log(mass)).sum()

    best = optimize.minimize(loss, [0.4, 0.4, 1, 0.3]).x
    steps = 1e-3 * np.eye(4)
    hessian = [
        [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())
    # The fit stops within a third of a standard error of the mode, and its priors pull by far less.
    assert (np.abs(found.theta - best) < errors / 2).all()
    # Its curvature is Gauss and Newton's, which differs from the observed one by sampling noise.
    assert np.sqrt((found.root**2).sum(axis=1)) == pytest.approx(errors, rel=0.15)


def test_a_binary_target_gives_the_probit_coefficients():
    z, noise = np.random.default_rng(0).standard_normal((2, ROWS))
    above = -0.5 + 1.2 * z + noise > 0
    target = Target(np.where(above, 0, -np.inf), np.where(above, np.inf, 0))
    found = fit(target, z, [RegressionTerm((LINE,), waits=False)], is_binary=True)
    assert (np.abs(found.theta[1:] - [-0.5, 1.2]) < 4 * np.sqrt((found.root[1:] ** 2).sum(axis=1))).all()


@pytest.mark.parametrize("jump", [0, 3])
def test_a_step_is_found_where_there_is_one_and_nowhere_else(jump):
    z, noise = np.random.default_rng(0).standard_normal((2, ROWS))
    t = z + jump * (z > 0.4) + noise
    finder = StepFinder([Tiers(LINE, LINE, (LINE,), True)], {"z": z[None]})
    found = fit(Target(t, t), z, [RegressionTerm((LINE,), waits=False)], steps=finder)
    thresholds = [term.threshold for term in found.terms if isinstance(term, StepTerm)]
    # Rows are 0.001 apart there, and a jump of three standard deviations misplaces only a few.
    assert thresholds[-1:] == pytest.approx([0.4] * bool(jump), abs=0.01)


def test_ridges_follow_a_curve_of_a_sum_that_products_cannot():
    *z, noise = np.random.default_rng(0).standard_normal((7, ROWS))
    curve = 3 * np.tanh(sum(z) - 1)
    bases, lines = {n: one[None] for n, one in enumerate(z)}, [BasisRange(n, 0, 1) for n in range(6)]
    tiers, target = [Tiers(line, line, (line,), True) for line in lines], curve + noise

    def squared_error(ridges):
        terms = input_terms(tiers)
        found = fit_regression(Target(target, target), STRAIGHT, bases, terms, 1.0, False, ridges=ridges)
        return ((found.restore(np.zeros(ROWS), *found.predict(bases, ROWS)) - curve) ** 2).sum()

    # A model that holds the truth errs by about one unit of noise variance for each coefficient: under 100.
    assert squared_error(RidgeFinder(tiers, bases)) < 100 < 300 < squared_error(None)


@pytest.mark.parametrize(("low", "high"), [(-np.inf, np.inf), (-0.3, 1.1), (1.0, np.inf)])
def test_a_function_of_an_interval_is_its_mean_there(low, high):
    functions = [k for k in FUNCTIONS[:8] if k >= 0]  # the square of a point is capped, and so differs

    def at(x):
        return expected_functions(Target(np.array([x]), np.array([x])), functions)[:, 0] * stats.norm.pdf(x)

    expected = integrate.quad_vec(at, max(low, -5), min(high, 5))[0] / np.diff(stats.norm.cdf([low, high]))
    found = expected_functions(Target(np.array([low]), np.array([high])), functions)[:, 0]
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_mode_is_reached_where_the_inputs_fix_some_rows_exactly():
    rng = np.random.default_rng(0)
    is_fixed, noise = rng.random(ROWS) < 0.2, rng.standard_normal(ROWS)
    t, z = np.where(is_fixed, 2.0, noise), is_fixed * 1.0
    terms = [RegressionTerm((LINE,), is_spread, waits=False) for is_spread in (False, True)]
    found = fit(Target(t, t), z, terms)
    mean, log_spread = found.predict({"z": np.array([[0.0, 1.0]])}, 2)
    scale = 1 + found.theta[0]
    # The other rows keep their own mean and spread, to within a standard error, and these get the floor.
    assert mean / scale == pytest.approx([noise[~is_fixed].mean(), 2], abs=ROWS**-0.5)
    # A fixed row has no residual, so maximum likelihood counts it towards the noise as 0.
    expected = noise[~is_fixed].std() * np.sqrt(1 - is_fixed.mean())
    assert 1 / scale == pytest.approx(expected, abs=ROWS**-0.5)
    assert np.exp(2 * log_spread) == pytest.approx([1, NOISE_FLOOR], rel=0.1)


def test_terms_that_were_left_out_and_echo_each_other_do_not_overshoot_together():
    """Each of these copies of a line promises 500 nats, which they could gain only once between them."""
    terms, rng = [RegressionTerm((LINE,))] * 5, np.random.default_rng(0)
    promise = Promise(np.full(5, 500.0), np.ones(5), np.full(5, 1000.0), np.full(5, 1000.0))
    slopes = [sum(own[0] for _, own in Doubt(terms, np.ones(5, int), promise).sample(rng)) for _ in range(20)]
    assert min(slopes) > 0 and max(slopes) < 1  # the slope that the scores call for is 1
