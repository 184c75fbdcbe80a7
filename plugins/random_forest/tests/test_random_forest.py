import numpy as np
import pytest
from ppl_random_forest import RandomForest
from scipy import stats

from ppl.plugin import Error, StatType, Variable
from ppl.testing import check_gpm

ROWS = 1000
INPUTS = [Variable("a"), Variable("b")]
NUMBER, LABEL = Variable("y"), Variable("y", StatType.NOMINAL, ("no", "yes"))

# name: (the output, its true distribution given a and b, the nats per row that the forest may lose)
# Each allowance is under half of what ignoring the inputs loses, which the test confirms.
LAWS = {
    "curve": (NUMBER, lambda a, b: stats.norm(np.sin(2 * a), 0.3), 0.1),
    "spread": (NUMBER, lambda a, b: stats.norm(0, np.where(a > 0, 5, 0.5)), 0.15),
    "skew": (NUMBER, lambda a, b: stats.gumbel_r(3 * np.sign(a)), 0.1),
    "exclusive or": (LABEL, lambda a, b: stats.bernoulli(np.where(a * b > 0, 0.9, 0.1)), 0.15),
}


def fitted(output, given, y, rng):
    model = RandomForest([output], INPUTS, given | {"y": y.astype(float)})
    return model.draw(model.initialize(rng))


def inputs(rng, n=ROWS):
    return {"a": rng.normal(size=n), "b": rng.normal(size=n)}


def test_it_keeps_the_contract():
    check_gpm(RandomForest, options={"trees": 10})


@pytest.mark.parametrize("law", LAWS)
def test_the_density_of_new_rows_is_near_the_true_one(law):
    output, truth, allowance = LAWS[law]
    rng = np.random.default_rng(0)
    given, new = inputs(rng), inputs(rng, 5000)
    draw = fitted(output, given, truth(**given).rvs(random_state=rng), rng)
    y = truth(**new).rvs(random_state=rng).astype(float)
    best = (truth(**new).logpmf(y) if output is LABEL else truth(**new).logpdf(y)).mean()
    blind = np.log(0.5) if output is LABEL else -stats.differential_entropy(y)
    assert best - draw.logpdf({"y": y}, new).mean() < allowance < (best - blind) / 2


@pytest.mark.parametrize("output", [NUMBER, LABEL])
def test_unrelated_inputs_carry_no_information(output):
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=300) if output is LABEL else rng.normal(size=300)
    draw, new = fitted(output, inputs(rng, 300), y, rng), inputs(rng)
    drawn = draw.simulate(["y"], new, ROWS, rng)
    # Scoring against the wrong rows' inputs bounds the mutual information from above.
    assert np.mean(draw.logpdf(drawn, new) - draw.logpdf(drawn, inputs(rng))) < 0.01


@pytest.mark.parametrize("refilled", [False, True])
def test_iterations_refit_only_to_changed_inputs(refilled):
    rng = np.random.default_rng(0)
    data = inputs(rng, 50) | {"y": rng.normal(size=50)}
    state = first = RandomForest([NUMBER], INPUTS, data, trees=10).initialize(rng)
    later = RandomForest([NUMBER], INPUTS, data | (inputs(rng, 50) if refilled else {}), trees=10)
    for _ in range(20):
        state = later.advance(state, rng)
    assert (state["forest"] is not first["forest"]) == refilled


@pytest.mark.parametrize("stattype", [StatType.NUMERICAL, StatType.MAGNITUDE, StatType.COUNTS])
@pytest.mark.parametrize("y", [[7, 7, 7], [1, 2]])
def test_degenerate_data_and_extreme_queries_give_no_nan(stattype, y):
    rng, y = np.random.default_rng(0), np.array(y, dtype=float)
    given = inputs(rng, len(y))
    draw, extreme = fitted(Variable("y", stattype), given, y, rng), np.array([-1e300, 1e300])
    assert np.isfinite(draw.logpdf({"y": y}, given)).all()
    assert np.all(draw.logpdf({"y": extreme}, {"a": extreme, "b": extreme}) < np.inf)


@pytest.mark.parametrize(
    ("outputs", "given", "options", "message"),
    [
        (INPUTS, [NUMBER], {}, "its own clause"),
        ([NUMBER], [], {}, "after GIVEN"),
        ([NUMBER], INPUTS, {"trees": 0}, "trees = 10 or more"),
    ],
)
def test_what_it_cannot_model_is_an_error(outputs, given, options, message):
    with pytest.raises(Error, match=message):
        RandomForest(outputs, given, dict.fromkeys("aby", np.arange(5.0)), **options)
