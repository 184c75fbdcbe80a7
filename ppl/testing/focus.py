"""Checks the methods by which a FOCUSED generator fits a GPM to one question."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ppl.contract import GPM, Array, Draw, Focus
from ppl.testing.assertions import require
from ppl.testing.gpm_under_test import LARGE_BATCH, GPMUnderTest, select_columns, select_rows
from ppl.testing.statistical_tests import require_goodness_of_fit

_DRAWS, _MEASURED_DRAWS = 200, 8
_STANDARD_ERRORS = 6.0  # as in `closed_forms.py`
# `Focus.information` may be an estimate: off by this many nats plus this share. A judgment.
_APPROXIMATION_NATS, _APPROXIMATION_SHARE = 0.02, 0.25


def focus_agrees_with_its_draws(fitted: GPMUnderTest) -> None:
    """Check the variables of the focused model, its probability of dependence, and its information."""
    if type(fitted.gpm).focus is GPM.focus or fitted.inputs or len(fitted.examined) < 2:
        return
    a, b, *given = fitted.examined[:3]
    focus, call = fitted.gpm.focus([a], [b], given), f"focus([{a}], [{b}], {given})"
    if focus is None:
        return
    require(isinstance(focus, Focus), f"{call} must give a Focus or None, not {type(focus).__name__}")
    sides = [sorted(variable.name for variable in side) for side in (focus.gpm.outputs, focus.gpm.inputs)]
    require(
        sides == [sorted([a, b]), given],
        f"the GPM of {call} must have the two sides as outputs, and the conditions as inputs",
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
    if focus.information:
        _information_matches(fitted, focus, draws[:_MEASURED_DRAWS], a, b, given)


def pairs_agree_with_focus(fitted: GPMUnderTest) -> None:
    """Check that `focus_pairs` gives draws and scores of the right form, and agrees with `focus`."""
    if type(fitted.gpm).focus_pairs is GPM.focus_pairs or fitted.inputs or len(fitted.examined) < 2:
        return
    (a, b), rows = fitted.examined[:2], np.arange(fitted.scenario.rows)
    levels = (np.arange(_DRAWS) + 0.5) / _DRAWS
    first, second = (np.array([list(fitted.outputs).index(name)]) for name in (a, b))
    values, scores = fitted.gpm.focus_pairs(first, second, levels[None], rows)
    require(
        np.shape(values) == (1, _DRAWS) and np.shape(scores) == (1, rows.size) and np.isfinite(scores).all(),
        "focus_pairs must give a value for each level, and a finite score for each row",
    )
    is_empty = np.isnan(fitted.scenario.data[a]) | np.isnan(fitted.scenario.data[b])
    require(not scores[0, is_empty].any(), "focus_pairs must give the score 0 to a row that lacks either")
    focus = fitted.gpm.focus([a], [b], [])
    for nats in (0.0, float(np.quantile(values, 0.75))) if focus else ():
        assert focus is not None
        share, claimed = np.mean(values > nats), focus.dependence(nats)
        require(
            abs(share - claimed) <= _STANDARD_ERRORS * 0.5 / math.sqrt(_DRAWS),
            f"{share:.0%} of the draws of focus_pairs exceed {nats:.3f} nats, but focus gives {claimed:.0%}",
        )


def effect_has_the_right_variables(fitted: GPMUnderTest) -> None:
    """Check that `focus_effect` models the target given the cause and the conditions, and can simulate it."""
    if type(fitted.gpm).focus_effect is GPM.focus_effect or fitted.inputs or len(fitted.examined) < 2:
        return
    target, cause, *given = fitted.examined[:3]
    gpm = fitted.gpm.focus_effect([target], cause, given)
    sides = [sorted(variable.name for variable in side) for side in (gpm.outputs, gpm.inputs)]
    require(
        sides == [[target], sorted([cause, *given])],
        "the GPM of focus_effect must have the targets as outputs, and the cause and conditions as inputs",
    )
    fitted.simulate(
        [target], fitted.simulate([cause, *given], {}, 2), 2, gpm.draw(gpm.initialize(fitted.rng))
    )


def conditional_is_a_distribution(fitted: GPMUnderTest) -> None:
    """Check that the draws of `conditional` fit its density in two rows, with and without parameters."""
    if type(fitted.gpm).conditional is GPM.conditional or fitted.inputs:
        return
    (target, *given), data = fitted.examined, fitted.scenario.data
    plain, rows = fitted.gpm.conditional([target], given), np.array([0, fitted.scenario.rows - 1])
    inputs, sampled = select_rows(select_columns(data, given), rows), plain.with_parameters(fitted.rng)

    forms: list[Callable[[Array], Draw]] = [
        lambda _: plain,
        lambda _: sampled,
        lambda at: plain.leaving_out(rows[at]),
    ]

    def logpdf(draw_for: Callable[[Array], Draw], place: int, x: Array) -> Array:
        alike = np.full(x.size, place)
        return fitted.logpdf({target: x}, select_rows(inputs, alike), draw_for(alike))

    for draw_for in forms:
        drawn = fitted.simulate([target], inputs, 2 * LARGE_BATCH, draw_for(np.arange(2)))[target]
        for place, own in enumerate(drawn.reshape(2, -1)):
            density, query = partial(logpdf, draw_for, place), f"conditional([{target}], {given})"
            require_goodness_of_fit(own, density, fitted.variables[target], data[target], query)


def _information_matches(
    fitted: GPMUnderTest, focus: Focus, draws: list[Draw], a: str, b: str, given: list[str]
) -> None:
    """Compare the mean of `Focus.information` with the information in the densities of some draws."""
    assert focus.information is not None
    # Any of the rows of inputs may be used, so they are all the same one.
    inputs = select_rows(fitted.simulate(given, {}, 1) if given else {}, np.zeros(LARGE_BATCH, int))
    found = np.empty((2, len(draws)))
    for place, draw in enumerate(draws):
        rows = fitted.simulate([a, b], inputs, LARGE_BATCH, draw)
        both, *alone = (
            fitted.logpdf(select_columns(rows, side), inputs, draw) for side in ([a, b], [a], [b])
        )
        claimed = focus.information((place + 0.5) / len(draws), inputs, fitted.rng)[0]
        found[:, place] = claimed, np.mean(both - sum(alone))
    claimed, measured = found.mean(axis=1)
    error = _STANDARD_ERRORS * math.sqrt(found.var(axis=1, ddof=1).sum() / len(draws))
    require(
        abs(claimed - measured) <= error + _APPROXIMATION_NATS + _APPROXIMATION_SHARE * measured,
        f"the information of {a} and {b} is {claimed:.3f} by its Focus, but the draws' densities give "
        f"{measured:.3f}",
    )
