import numpy as np
import pytest
from ppl_copula import GaussianCopula

from ppl.plugin import Error, StatType, Variable
from ppl.testing import check_gpm

ROWS, RHO = 2000, 0.8
A, B = Variable("a"), Variable("b", StatType.MAGNITUDE)


def test_it_keeps_the_contract():
    check_gpm(GaussianCopula)


@pytest.mark.parametrize("hidden", [False, True])
def test_mutual_information_is_that_of_the_normals_behind_skewed_columns(hidden):
    rng = np.random.default_rng(0)
    z = rng.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], ROWS)
    data = {"a": np.sinh(2 * z[:, 0]), "b": np.exp(3 * z[:, 1])}
    if hidden:
        data["a"][: ROWS // 4] = data["b"][-ROWS // 4 :] = np.nan
    model = GaussianCopula([A, B], [], data)
    state = model.initialize(rng)
    for _ in range(model.iterations()):
        state = model.advance(state, rng)
    draw = model.draw(state)
    rows = draw.simulate(["a", "b"], {}, 50_000, rng)
    a, b = {"a": rows["a"]}, {"b": rows["b"]}
    information = np.mean(draw.logpdf(a, b) - draw.logpdf(a, {}))
    # The data's sampling error and the posterior's spread are each about ρ / √pairs.
    error = RHO * np.sqrt(2 / (ROWS / 2 if hidden else ROWS))
    assert information == pytest.approx(-np.log(1 - RHO**2) / 2, abs=4 * error)


def test_extreme_values_give_no_nan():
    model = GaussianCopula([A, B], [], {"a": np.array([0.0, 0, 0, 1]), "b": np.array([1.0, 2, 3, 4])})
    draw, extreme = model.draw(model.initialize(np.random.default_rng(0))), np.array([-1e300, 0, 1e300])
    assert list(np.isfinite(draw.logpdf({"b": extreme}, {"a": extreme}))) == [False, False, False]
    assert np.isfinite(draw.logpdf({"b": np.ones(3)}, {"a": extreme})).all()


@pytest.mark.parametrize(
    ("variable", "message"), [(Variable("a", StatType.COUNTS), "only as NUMERICAL"), (A, "two different")]
)
def test_what_it_cannot_model_is_an_error(variable, message):
    with pytest.raises(Error, match=message):
        GaussianCopula([variable], [], {"a": np.ones(5)})
