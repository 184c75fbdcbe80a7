"""Checks that a chain is a function of its state and its random generator alone."""

import copy
from dataclasses import replace

import numpy as np

from ppl.contract import GPM, State
from ppl.data import pack, unpack
from ppl.testing.queries import answers, require_finite_density
from ppl.testing.subject import FEW, Subject, require, same


def _advanced(model: GPM, state: State) -> State:
    return model.advance(copy.deepcopy(state), np.random.default_rng(0))


def seeds_repeat(subject: Subject) -> None:
    advice = "use only the `rng` that is passed in, and keep what a chain remembers in its state"
    models = (subject.model, subject.scenario.build())
    starts = [model.initialize(np.random.default_rng(0)) for model in models]
    require(same(*starts), f"initialize gives different states for the same seed; {advice}")
    steps = [_advanced(model, subject.state) for model in models]
    require(same(*steps), f"advance gives different states for the same state and seed; {advice}")
    given = subject.random_inputs(FEW)
    batches = [subject.simulate(subject.outputs, given, FEW, seed=0) for _ in range(2)]
    require(same(*batches), f"simulate gives different rows for the same seed; {advice}")


def advance_leaves_state_alone(subject: Subject) -> None:
    state = copy.deepcopy(subject.state)
    subject.model.advance(subject.model.advance(state, subject.rng), subject.rng)
    require(same(state, subject.state), "advance changed the state that it was given; copy it first")


def state_round_trips(subject: Subject) -> None:
    model, state, rows = subject.scenario.build(), unpack(pack(subject.state)), subject.rows(FEW)
    require(
        same(answers(subject, subject.draw, rows), answers(subject, model.draw(state), rows)),
        "a saved and reopened state gives other answers",
    )
    require(
        same(_advanced(subject.model, subject.state), _advanced(model, state)),
        "a saved and reopened state advances differently",
    )


def state_survives_other_inputs(subject: Subject) -> None:
    """Empty input cells are filled in anew as the models upstream advance."""
    if subject.inputs:
        scenario = subject.scenario
        model = replace(scenario, data={**scenario.data, **subject.random_inputs(scenario.rows)}).build()
        for state in (subject.state, _advanced(model, subject.state)):
            require_finite_density(subject, model.draw(state))
