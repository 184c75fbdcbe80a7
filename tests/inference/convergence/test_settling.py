"""A default fit is extended while its answers move, and not for a log joint that rises alone."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ppl.interpreter import fit_generator
from ppl.language import Name
from ppl.language.statements import ModelReference
from ppl.plugin import GPM
from tests.inference.convergence.test_agreement import Stated
from tests.queries import best_of, fit, short_fit

BUDGET = 20


def climbing(nats_at):
    """A GPM whose log joint rises for ever."""

    class Climbing(GPM):
        name = "climbing"

        def initialize(self, rng):
            return {"step": 0, "noise": 0.0}

        def advance(self, state, rng):
            return {"step": state["step"] + 1, "noise": rng.normal(0, 0.001)}

        def draw(self, state):
            return Stated(nats_at(state["step"]) + state["noise"])

        def log_joint(self, state):
            return 10.0 * state["step"]

        def iterations(self):
            return BUDGET

    return Climbing


def analyzed(db, nats_at, models=6):
    """Return the iterations and the warning of a default fit."""
    db.register(climbing(nats_at))
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((15, 2)), columns=["x", "y"])
    fit(db, frame, "* ~ climbing", models=models, iterations=None)
    return outcome(db)


def outcome(db):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        described = db.execute("DESCRIBE GENERATOR g").iloc[0]
    return described["iterations"], "still improving" in str(described["warning"])


@pytest.mark.parametrize(
    ("nats_at", "iterations", "warns"),
    [
        pytest.param(lambda step: 0.5, BUDGET, False, id="settled from the start"),
        pytest.param(lambda step: min(step, BUDGET) / BUDGET, 2 * BUDGET, False, id="settles late"),
        pytest.param(lambda step: step / BUDGET, 4 * BUDGET, True, id="never settles"),
    ],
)
def test_the_budget_doubles_while_the_information_moves(db, nats_at, iterations, warns):
    assert analyzed(db, nats_at) == (iterations, warns)


def test_too_few_chains_cannot_show_that_the_answers_have_settled(db):
    assert analyzed(db, lambda step: 0.5, models=2) == (4 * BUDGET, True)


@pytest.mark.parametrize(
    ("fits_for_pairs", "slope", "iterations", "warns"),
    [
        pytest.param(True, 1, BUDGET, False, id="only pairs are wanted, and a settled member answers"),
        pytest.param(True, -1, 4 * BUDGET, True, id="only pairs are wanted, and the moving member answers"),
        pytest.param(False, 1, 4 * BUDGET, True, id="any question may follow"),
    ],
)
def test_a_member_that_answers_no_pair_need_not_settle(db, fits_for_pairs, slope, iterations, warns):
    db.register(climbing(lambda step: step / BUDGET))
    x, noise = np.random.default_rng(0).standard_normal((2, 400))
    frame = pd.DataFrame({"x": x, "y": 0.8 * x + 0.6 * noise})
    best_of(db, frame, moving="* ~ climbing", line=f"x ~ normal(0, 1); y ~ normal({0.8 * slope} * x, 0.6)")
    with short_fit():
        db.execute("INITIALIZE 6 MODELS FOR g")
        fit_generator(db._catalog, ModelReference(Name("g")), None, None, for_pairs=fits_for_pairs)
    assert outcome(db) == (iterations, warns)
