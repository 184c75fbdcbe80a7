"""The log-linear model behind the contract: its draws, its prior for a table, and what it declines."""

import numpy as np
import pandas as pd
import pytest

import ppl
from gpms.log_linear import LogLinear
from gpms.log_linear.table import LeveledTable
from ppl.plugin import StatType, Variable
from ppl.testing import check_gpm
from tests.queries import Z, fit


def focused(db, columns):
    db.load("t", pd.DataFrame(columns))
    db.execute("CREATE POPULATION p FOR t; CREATE GENERATOR g FOR p AS FOCUSED log_linear")
    return db.model("g")


def test_the_contract():
    check_gpm(LogLinear)


def test_a_draws_densities_hold_the_information_that_the_closed_form_gives(db):
    x, error = np.random.default_rng(0).standard_normal((2, 400))
    model = focused(db, {"x": x, "y": np.abs(x) + 0.4 * error, "z": error[::-1]})
    closed, simulated = (model.mutual_information("x", "y", marginalize="z", samples=n) for n in (None, 2000))
    spread = np.hypot(closed.samples.std(), simulated.samples.std())
    assert simulated.mean == pytest.approx(closed.mean, abs=Z * spread / np.sqrt(32))


def test_several_variables_are_joined_along_their_strongest_pairs(db):
    x, first, second = np.random.default_rng(1).standard_normal((3, 1000))
    model = fit(db, pd.DataFrame({"x": x, "y": x + first, "z": x + first + second}), "* ~ log_linear")
    assert model.mutual_information("x", "z", marginalize="y").mean == pytest.approx(0, abs=1e-9)
    # A correlation ρ has the standard error (1 - ρ²) / √n, in the table and again in the simulation.
    found = model.simulate(["x", "z"], n=1000).corr().iloc[0, 1]
    assert found == pytest.approx(3**-0.5, abs=Z * (2 / 3) * np.sqrt(2 / 1000))


def test_a_relation_that_changes_with_a_condition(db):
    x, z, error = np.random.default_rng(2).standard_normal((3, 1000))
    model = focused(db, {"x": x, "y": np.where(z > 0.5, 0.8 * x + 0.6 * error, error), "z": z})
    within = -np.log(0.6)
    assert model.mutual_information("x", "y", given={"z": 1.5}).mean == pytest.approx(
        within, abs=Z * 0.8 / np.sqrt(300)
    )
    assert model.mutual_information("x", "y", given={"z": -1.0}).mean < 0.01


def test_a_label_that_the_conditions_bear_on_is_declined(db):
    x, z, error = np.random.default_rng(3).standard_normal((3, 300))
    with pytest.raises(ppl.Error, match=r"declines I\(x : y \| z\)"):
        focused(db, {"x": x + z, "y": z + error > 0, "z": z}).mutual_information("x", "y", marginalize="z")


def priors_of(columns):
    table = LeveledTable(
        [Variable(f"v{at}") for at in range(len(columns))], {f"v{at}": x for at, x in enumerate(columns)}
    )
    return table.priors(*np.triu_indices(len(columns), 1))


def test_the_prior_follows_the_share_of_the_other_pairs_that_are_related():
    cause, *others = np.random.default_rng(4).standard_normal((41, 200))
    assert priors_of(others).max() < 0.05
    tied, loner = priors_of([*(others[1:] + cause), others[0]]), np.triu_indices(40, 1)[1] == 39
    assert tied[~loner].min() > 0.9 and tied[loner].max() < 0.2
    # A lone pair has no others, so its own rows do not count twice.
    assert priors_of([cause, cause + others[0]]) == pytest.approx(priors_of(others[:2]))


EMPTY, RISING = np.full(40, np.nan), np.arange(40.0)
AWKWARD = {
    "copies": (RISING, RISING),
    "no row in common": (np.where(RISING < 20, RISING, np.nan), np.where(RISING < 20, np.nan, RISING)),
    "two rows in common": (np.where(RISING < 2, RISING, np.nan), RISING),
    "constant where the other is seen": (np.where(RISING < 20, RISING, np.nan), 1.0 * (RISING > 30)),
    "one odd row each": (1.0 * (RISING == 0), 1.0 * (RISING == 0)),
    "empty": (EMPTY, RISING),
}


@pytest.mark.parametrize(
    "stattypes", ["NUMERICAL NUMERICAL", "NOMINAL NUMERICAL", "NOMINAL NOMINAL", "ORDINAL NOMINAL"]
)
@pytest.mark.parametrize("name", AWKWARD)
def test_every_answer_is_finite(name, stattypes):
    kinds = [StatType[one] for one in stattypes.split()]
    variables = [
        Variable(own, kind, tuple(range(40)) * kind.has_labels) for own, kind in zip("xy", kinds, strict=True)
    ]
    gpm = LogLinear(variables, (), dict(zip("xy", AWKWARD[name], strict=True)))
    values, scores = gpm.focus_pairs(
        np.array([0]), np.array([1]), np.linspace(0.01, 0.99, 9)[None], np.arange(40)
    )
    assert np.isfinite(scores).all() and np.isfinite(values).all() and values.min() >= 0
