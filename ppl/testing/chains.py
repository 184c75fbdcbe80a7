"""Checks that a chain depends only on its state and on the random number generator that it is given."""

import copy
from dataclasses import replace

import numpy as np

from ppl.contract import GPM, State
from ppl.data import pack, unpack
from ppl.testing.assertions import identical, require
from ppl.testing.gpm_under_test import SMALL_BATCH, GPMUnderTest
from ppl.testing.queries import require_finite_density, sample_answers


def _advanced(gpm: GPM, state: State) -> State:
    return gpm.advance(copy.deepcopy(state), np.random.default_rng(0))


def seeds_repeat(fitted: GPMUnderTest) -> None:
    """Check that `initialize`, `advance` and `simulate` give the same result for the same seed."""
    advice = "use only the `rng` that is passed in, and keep what a chain remembers in its state"
    instances = (fitted.gpm, fitted.scenario.build())
    starts = [gpm.initialize(np.random.default_rng(0)) for gpm in instances]
    require(identical(*starts), f"initialize gives different states for the same seed; {advice}")
    steps = [_advanced(gpm, fitted.state) for gpm in instances]
    require(identical(*steps), f"advance gives different states for the same state and seed; {advice}")
    given = fitted.random_inputs(SMALL_BATCH)
    batches = [fitted.simulate(fitted.outputs, given, SMALL_BATCH, seed=0) for _ in range(2)]
    require(identical(*batches), f"simulate gives different rows for the same seed; {advice}")


def advance_leaves_state_alone(fitted: GPMUnderTest) -> None:
    """Check that `advance` does not modify the state that it is given."""
    state = copy.deepcopy(fitted.state)
    fitted.gpm.advance(fitted.gpm.advance(state, fitted.rng), fitted.rng)
    require(identical(state, fitted.state), "advance changed the state that it was given; copy it first")


def state_round_trips(fitted: GPMUnderTest) -> None:
    """Check that a state answers and advances as before once it is saved and loaded into a new instance."""
    gpm, state, rows = fitted.scenario.build(), unpack(pack(fitted.state)), fitted.simulate_rows(SMALL_BATCH)
    require(
        identical(sample_answers(fitted, fitted.draw, rows), sample_answers(fitted, gpm.draw(state), rows)),
        "a saved and reopened state gives other answers",
    )
    require(
        identical(_advanced(fitted.gpm, fitted.state), _advanced(gpm, state)),
        "a saved and reopened state advances differently",
    )


def state_survives_other_inputs(fitted: GPMUnderTest) -> None:
    """Check that a state still works in an instance whose input columns have other values.

    This happens in a composite, where missing inputs are imputed anew as the GPMs upstream advance.
    """
    if fitted.inputs:
        scenario = fitted.scenario
        gpm = replace(scenario, data={**scenario.data, **fitted.random_inputs(scenario.rows)}).build()
        for state in (fitted.state, _advanced(gpm, fitted.state)):
            require_finite_density(fitted, gpm.draw(state))
