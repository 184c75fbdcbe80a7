"""Checks that `simulate` and `logpdf` describe one joint distribution."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ppl.contract import Array, Columns, Draw
from ppl.testing.assertions import identical, require, require_close
from ppl.testing.gpm_under_test import (
    LARGE_BATCH,
    SMALL_BATCH,
    GPMUnderTest,
    format_query,
    select_columns,
    select_rows,
)
from ppl.testing.statistical_tests import require_goodness_of_fit, require_same_distribution


def draws_are_valid(fitted: GPMUnderTest) -> None:
    """Check that simulated rows, alone or in a batch, are well formed and have a positive density."""
    for n in (1, SMALL_BATCH):
        require_finite_density(fitted, fitted.draw, n)


def require_finite_density(fitted: GPMUnderTest, draw: Draw, n: int = SMALL_BATCH) -> None:
    """Require that n rows simulated from `draw` have a finite log density under it."""
    scores = fitted.score(fitted.simulate_rows(n, draw), fitted.outputs, draw=draw)
    require(np.isfinite(scores).all(), "simulate gave a row to which logpdf gives a density of 0")


def sample_answers(fitted: GPMUnderTest, draw: Draw, rows: Columns, seed: int = 0) -> list[object]:
    """Return the results of a few seeded queries, by which two draws can be compared for equality."""
    first, *others = fitted.outputs
    return [
        fitted.score(rows, fitted.outputs, draw=draw),
        fitted.score(rows, [first], others, draw),
        fitted.simulate(fitted.outputs, select_columns(rows, fitted.inputs), len(rows[first]), draw, seed),
    ]


def queries_change_nothing(fitted: GPMUnderTest) -> None:
    """Check that queries modify neither the state nor the answers to later queries."""
    rows, state = fitted.simulate_rows(SMALL_BATCH), copy.deepcopy(fitted.state)
    draw = fitted.gpm.draw(state)
    before = sample_answers(fitted, draw, rows)
    sample_answers(fitted, draw, fitted.simulate_rows(SMALL_BATCH), seed=1)
    require(identical(state, fitted.state), "making or querying a draw changed its state")
    require(
        identical(before, sample_answers(fitted, draw, rows)),
        "a query's answer depends on the queries before it",
    )


def threads_agree(fitted: GPMUnderTest) -> None:
    """Check that a draw gives the same answers when several threads query it at once."""
    batches = [fitted.simulate_rows(10 * SMALL_BATCH) for _ in range(4)]
    expected = [sample_answers(fitted, fitted.draw, rows) for rows in batches]
    with ThreadPoolExecutor(len(batches)) as pool:
        found = list(pool.map(partial(sample_answers, fitted, fitted.gpm.draw(fitted.state)), batches))
    require(identical(expected, found), "a draw gives other answers when several threads query it at once")


def rows_are_scored_separately(fitted: GPMUnderTest) -> None:
    """Check that a row's density depends neither on the rest of its batch nor on the order of the columns."""
    rows = fitted.simulate_rows(SMALL_BATCH)
    first, *others = fitted.examined
    for targets, given in ((fitted.outputs, []), ([first], others)):
        together = fitted.score(rows, targets, given)
        for chosen in (np.array([SMALL_BATCH - 1]), fitted.rng.permutation(SMALL_BATCH)[: SMALL_BATCH // 2]):
            apart = fitted.score(select_rows(rows, chosen), targets[::-1], given[::-1])
            require_close(
                together[chosen],
                apart,
                f"log {format_query(targets, given)} of a row depends on other rows or on the columns' order",
            )


def draws_fit_a_normalized_density(fitted: GPMUnderTest) -> None:
    """Check that each output's density, alone and given the others, sums to 1 and fits its simulations."""
    for target in fitted.examined:
        others = [name for name in fitted.outputs if name != target]
        require_conditional_fit(fitted, target, [], lambda _: fitted.draw)
        if others:
            require_conditional_fit(fitted, target, others, lambda _: fitted.draw)


def require_conditional_fit(
    fitted: GPMUnderTest, target: str, others: Sequence[str], draw_for: Callable[[Array], Draw]
) -> None:
    """Require that simulations of `target`, given the inputs and `others`, fit its density.

    One batch mixes two groups of rows, each with its own conditions, and each group is tested. This exposes
    a GPM that applies one row's conditions to all. `draw_for` takes the group, 0 or 1, of each row of a
    batch, and returns the draw to query.
    """
    candidates = fitted.simulate_rows(SMALL_BATCH)
    # Rows that differ much in the target are likely to differ in what they say about it.
    unlike = np.argsort(candidates[target])[[SMALL_BATCH // 10, -SMALL_BATCH // 10]]
    conditions = select_rows(select_columns(candidates, [*fitted.inputs, *others]), unlike)
    groups = fitted.rng.permutation(2 * LARGE_BATCH) % 2
    draws = fitted.simulate([target], select_rows(conditions, groups), len(groups), draw_for(groups))[target]

    def logpdf(group: int, x: Array) -> Array:
        alike = np.full(len(x), group)
        return fitted.logpdf({target: x}, select_rows(conditions, alike), draw_for(alike))

    for group in (0, 1):
        query = format_query(
            [target], [f"{name} = {column[group]:.6g}" for name, column in conditions.items()]
        )
        seen = fitted.scenario.data[target]
        require_goodness_of_fit(
            draws[groups == group], partial(logpdf, group), fitted.variables[target], seen, query
        )


def chain_rule_holds(fitted: GPMUnderTest) -> None:
    """Check that log p(a, b) = log p(a) + log p(b | a), for several splits of the outputs into a and b."""
    rows = fitted.simulate_rows(SMALL_BATCH)
    for shift in range(len(fitted.examined)):
        order = fitted.examined[shift:] + fitted.examined[:shift]
        for split in range(1, len(order)):
            for head, tail in ((order[:split], order[split:]), (order[:split], order[split : split + 1])):
                require_close(
                    fitted.score(rows, head + tail),
                    fitted.score(rows, head) + fitted.score(rows, tail, head),
                    f"log {format_query(head + tail, [])} is not "
                    f"log {format_query(head, [])} + log {format_query(tail, head)}",
                )


def rows_are_drawn_independently(fitted: GPMUnderTest) -> None:
    """Check that the rows of a simulated batch are in no order, and are independent of their neighbors."""
    given = select_rows(fitted.random_inputs(1), np.zeros(2 * LARGE_BATCH, dtype=int))
    batch, other = (fitted.simulate(fitted.examined, given, 2 * LARGE_BATCH) for _ in range(2))
    early, late = slice(LARGE_BATCH), slice(LARGE_BATCH, None)
    require_same_distribution(
        select_rows(batch, early), select_rows(batch, late), "early and late rows of a batch differ"
    )
    for name in fitted.examined:
        row, following = f"{name} in one row", f"{name} in the next"
        require_same_distribution(
            {row: batch[name][early][::2], following: batch[name][early][1::2]},
            {row: batch[name][late][::2], following: other[name][late][1::2]},
            "neighbouring rows of a batch are dependent",
        )


def joint_draws_are_right(fitted: GPMUnderTest) -> None:
    """Check that simulating several outputs at once matches simulating one after another.

    The second way is the reference, because single outputs have already been tested against their
    densities.
    """
    for fixed in range(min(2, len(fitted.examined) - 1)):
        targets = fitted.examined[fixed:]
        given = select_columns(fitted.simulate_rows(LARGE_BATCH), [*fitted.inputs, *fitted.examined[:fixed]])
        stepwise = dict(given)
        for target in targets:
            stepwise |= fitted.simulate([target], stepwise, LARGE_BATCH)
        require_same_distribution(
            given | fitted.simulate(targets, given, LARGE_BATCH),
            stepwise,
            f"drawing {format_query(targets, given)} at once differs from drawing one variable after another",
        )
