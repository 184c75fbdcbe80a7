"""The sequential GPM's conditionals, against the densities that made the rows."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from gpms.sequential import Sequential
from ppl.plugin import StatType, Variable
from ppl.testing import check_gpm
from tests.queries import Z

ROWS = 2000
LABEL = Variable("y", StatType.NOMINAL, ("a", "b", "c"))


def conditional(y, x, variable=None):
    data = {"y": y * 1.0, **{f"x{place}": column for place, column in enumerate(x)}}
    gpm = Sequential([variable or Variable("y"), *map(Variable, list(data)[1:])], (), data)
    return gpm.conditional(["y"], list(data)[1:])


def inputs(x):
    return {f"x{place}": column for place, column in enumerate(x)}


@pytest.mark.parametrize(
    ("outputs", "given"),
    [
        ([Variable("x"), LABEL], []),
        ([Variable("n", StatType.COUNTS)], [LABEL]),
        ([Variable("m", StatType.MAGNITUDE)], []),
        ([Variable("g", StatType.ORDINAL, (1, 2, 3, 4))], [Variable("x")]),
    ],
)
def test_it_keeps_the_contract(outputs, given):
    check_gpm(Sequential, outputs=outputs, inputs=given)


def test_the_contract_check_sees_a_conditional_that_does_not_add_up():
    class Inflated(Sequential):
        def conditional(self, targets, given):
            draw = super().conditional(targets, given)
            honest = draw.logpdf
            draw.logpdf = lambda values, given: honest(values, given) + 1
            return draw

    with pytest.raises(AssertionError, match="fails conditional_is_a_distribution"):
        check_gpm(Inflated, outputs=[LABEL])


@pytest.mark.parametrize(
    ("mean", "share"),
    [
        (lambda x: x.sum(axis=0), 0.97),
        (lambda x: 3 * np.sign(x[0]) * np.sign(x[1]), 0.6),
        (lambda x: 2 * x[0] ** 2, 0.85),
    ],
    ids=["additive", "interaction", "curve"],
)
def test_it_finds_most_of_what_the_inputs_tell(mean, share):
    """The shares are lower bounds on what is useful, and not estimates. A line gets none of the last two."""
    rng = np.random.default_rng(0)
    x, new = rng.standard_normal((2, 6, ROWS))
    y, new_y = rng.normal(mean(x)), rng.normal(mean(new))
    found, best = conditional(y, x).logpdf({"y": new_y}, inputs(new)), stats.norm.logpdf(new_y, mean(new))
    blind = stats.gaussian_kde(y).logpdf(new_y)
    error = Z * (found - best).std() / np.sqrt(ROWS)
    assert share * np.mean(best - blind) - error < np.mean(found - blind) < np.mean(best - blind) + error


def test_a_label_that_lies_between_two_others_is_predicted():
    rng = np.random.default_rng(0)
    x, new = rng.standard_normal((2, 3, ROWS))
    chances, true = (softmax([-3 * one[0], np.full(ROWS, 2.0), 3 * one[0]], axis=0) for one in (x, new))
    draw = conditional((rng.random(ROWS) > chances.cumsum(axis=0)).sum(axis=0), x, LABEL)
    found = np.array([draw.logpdf({"y": np.full(ROWS, label * 1.0)}, inputs(new)) for label in range(3)])
    # A right model with k coefficients loses χ²(k) / 2n. There are about 20 in play.
    assert np.mean((true * (np.log(true) - found)).sum(axis=0)) < (20 + Z * np.sqrt(40)) / 2 / ROWS


@pytest.mark.parametrize("heaped", [False, True])
def test_a_row_that_is_left_out_scores_as_a_new_one_does(heaped):
    rng = np.random.default_rng(0)
    x, new = rng.standard_normal((2, 30, 400))
    y, new_y = (rng.normal(300 + 40 * one[0], 80).round() for one in (x, new))
    if heaped:
        y, new_y = (np.where(rng.random(400) < 0.6, one.round(-1), one) for one in (y, new_y))
    draw = conditional(y, x)
    own, other = (
        draw.leaving_out(np.arange(400)).logpdf({"y": y}, inputs(x)),
        draw.logpdf({"y": new_y}, inputs(new)),
    )
    assert own.mean() == pytest.approx(other.mean(), abs=Z * np.sqrt((own.var() + other.var()) / 400))


def test_heaps_keep_most_of_their_share_and_the_density_still_adds_up():
    rng = np.random.default_rng(0)
    y = rng.normal(300, 60, ROWS).round()
    y = np.where(rng.random(ROWS) < 0.6, y.round(-1), y)
    draw, share = conditional(y, []), np.mean(y % 10 == 0)
    drawn = draw.simulate(["y"], {}, 20_000, rng)["y"].round()
    # They are shrunk towards the smooth margin, which would give them a tenth.
    assert (share + 0.1) / 2 < np.mean(drawn % 10 == 0) < share + Z * np.sqrt(share * (1 - share) / 20_000)
    grid = np.arange(-200, 800, 0.05) + 0.025
    assert np.exp(draw.logpdf({"y": grid}, {})).sum() * 0.05 == pytest.approx(
        1, abs=0.003
    )  # the grid's error


def test_the_order_of_the_targets_changes_nothing():
    rng = np.random.default_rng(0)
    data = dict(zip("abc", rng.standard_normal((3, 200)).cumsum(axis=0), strict=True))
    one, other = (
        Sequential(list(map(Variable, names)), (), data).conditional(list(names), []).logpdf(data, {})
        for names in ("abc", "cab")
    )
    assert one == pytest.approx(other)
