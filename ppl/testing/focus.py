"""Checks `GPM.focus`, and the `conditional_information` of the draws that it leads to."""

import math

import numpy as np

from ppl.contract import GPM, Draw, Focus
from ppl.testing.assertions import require
from ppl.testing.gpm_under_test import LARGE_BATCH, GPMUnderTest, select_columns, select_rows

_DRAWS, _MEASURED_DRAWS = 200, 2
_STANDARD_ERRORS = 6.0  # as in `closed_forms.py`
# `conditional_information` may be an estimate: off by this many nats plus this share. A judgment.
_APPROXIMATION_NATS, _APPROXIMATION_SHARE = 0.02, 0.25


def focus_agrees_with_its_draws(fitted: GPMUnderTest) -> None:
    """Check the variables of the focused model, its probability of dependence, and its information."""
    if type(fitted.gpm).focus is GPM.focus or fitted.inputs or len(fitted.examined) < 2:
        return
    a, b, *given = fitted.examined[:3]
    focus, call = fitted.gpm.focus([a], [b], given), f"focus([{a}], [{b}], {given})"
    require(isinstance(focus, Focus), f"{call} must give a Focus, not {type(focus).__name__}")
    sides = [sorted(variable.name for variable in side) for side in (focus.gpm.outputs, focus.gpm.inputs)]
    require(
        sides == [sorted([a, b]), given],
        f"the GPM of {call} must have the two sides as outputs, and the conditions as inputs",
    )
    alone = fitted.gpm.focus([a], [], []).gpm
    require(
        [variable.name for variable in alone.outputs] == [a],
        f"the GPM of focus([{a}], [], []) must have {a} as its only output",
    )
    claimed = focus.dependence(0)
    require(
        0 <= focus.dependence(0.1) <= claimed <= 1,
        f"the dependence of {call} must be a probability, which does not rise with the threshold",
    )
    draws = [focus.gpm.draw(focus.gpm.initialize(fitted.rng)) for _ in range(_DRAWS)]
    share = np.mean([len(draw.blocks() or [()]) == 1 for draw in draws])
    require(
        abs(share - claimed) <= _STANDARD_ERRORS * (math.sqrt(claimed * (1 - claimed) / _DRAWS) + 1 / _DRAWS),
        f"{call} gives dependence the probability {claimed:.3f}, but {share:.0%} of its draws have one block",
    )
    for draw in draws[:_MEASURED_DRAWS]:
        _information_matches(fitted, draw, a, b, given)


def _information_matches(fitted: GPMUnderTest, draw: Draw, a: str, b: str, given: list[str]) -> None:
    # Any of the rows of inputs may be used, so they are all the same one.
    inputs = select_rows(fitted.simulate(given, {}, 1) if given else {}, np.zeros(LARGE_BATCH, int))
    claimed = draw.conditional_information([a], [b], inputs, fitted.rng)
    if claimed is None:
        return
    rows = fitted.simulate([a, b], inputs, LARGE_BATCH, draw)
    both, *alone = (fitted.logpdf(select_columns(rows, side), inputs, draw) for side in ([a, b], [a], [b]))
    ratios = both - sum(alone)
    error = _STANDARD_ERRORS * ratios.std() / math.sqrt(LARGE_BATCH)
    require(
        abs(claimed - ratios.mean()) <= error + _APPROXIMATION_NATS + _APPROXIMATION_SHARE * ratios.mean(),
        f"conditional_information of {a} and {b} is {claimed:.3f}, but the density gives {ratios.mean():.3f}",
    )
