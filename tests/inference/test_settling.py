"""A default fit is extended while its answers move, and not for a log joint that rises alone."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ppl.plugin import GPM
from tests.inference.test_agreement import Stated
from tests.queries import fit

BUDGET = 20


def analyzed(db, nats_at, models=6):
    """Return the iterations and the warning of a default fit whose log joint rises for ever."""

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

    db.register(Climbing)
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((15, 2)), columns=["x", "y"])
    fit(db, frame, "* ~ climbing", models=models, iterations=None)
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
