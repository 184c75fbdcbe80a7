"""Checks that `simulate` and `logpdf` describe one joint distribution."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ppl.contract import Array, Columns, Draw
from ppl.testing.statistics import require_alike, require_fit
from ppl.testing.subject import FEW, MANY, Subject, describe, pick, require, require_close, same, take


def draws_are_valid(subject: Subject) -> None:
    for n in (1, FEW):
        require_finite_density(subject, subject.draw, n)


def require_finite_density(subject: Subject, draw: Draw, n: int = FEW) -> None:
    scores = subject.score(subject.rows(n, draw), subject.outputs, draw=draw)
    require(np.isfinite(scores).all(), "simulate gave a row to which logpdf gives a density of 0")


def answers(subject: Subject, draw: Draw, rows: Columns, seed: int = 0) -> list[object]:
    """Some results of a draw, which are the same whenever the draw is."""
    first, *others = subject.outputs
    return [
        subject.score(rows, subject.outputs, draw=draw),
        subject.score(rows, [first], others, draw),
        subject.simulate(subject.outputs, pick(rows, subject.inputs), len(rows[first]), draw, seed),
    ]


def queries_change_nothing(subject: Subject) -> None:
    rows, state = subject.rows(FEW), copy.deepcopy(subject.state)
    draw = subject.model.draw(state)
    before = answers(subject, draw, rows)
    answers(subject, draw, subject.rows(FEW), seed=1)
    require(same(state, subject.state), "making or querying a draw changed its state")
    require(same(before, answers(subject, draw, rows)), "a query's answer depends on the queries before it")


def threads_agree(subject: Subject) -> None:
    batches = [subject.rows(10 * FEW) for _ in range(4)]
    expected = [answers(subject, subject.draw, rows) for rows in batches]
    with ThreadPoolExecutor(len(batches)) as pool:
        found = list(pool.map(partial(answers, subject, subject.model.draw(subject.state)), batches))
    require(same(expected, found), "a draw gives other answers when several threads query it at once")


def rows_are_scored_separately(subject: Subject) -> None:
    rows = subject.rows(FEW)
    first, *others = subject.examined
    for targets, given in ((subject.outputs, []), ([first], others)):
        together = subject.score(rows, targets, given)
        for chosen in (np.array([FEW - 1]), subject.rng.permutation(FEW)[: FEW // 2]):
            apart = subject.score(take(rows, chosen), targets[::-1], given[::-1])
            require_close(
                together[chosen],
                apart,
                f"log {describe(targets, given)} of a row depends on other rows or on the columns' order",
            )


def draws_fit_a_normalized_density(subject: Subject) -> None:
    for target in subject.examined:
        others = [name for name in subject.outputs if name != target]
        require_conditional_fit(subject, target, [], lambda _: subject.draw)
        if others:
            require_conditional_fit(subject, target, others, lambda _: subject.draw)


def require_conditional_fit(
    subject: Subject, target: str, others: Sequence[str], draw_for: Callable[[Array], Draw]
) -> None:
    """Draw one batch whose rows are of two kinds, each with its own conditions, and test each kind.

    `draw_for` takes the kind, 0 or 1, of each row of a batch.
    """
    candidates = subject.rows(FEW)
    # Rows that differ much in the target are likely to differ in what they say about it.
    unlike = np.argsort(candidates[target])[[FEW // 10, -FEW // 10]]
    conditions = take(pick(candidates, [*subject.inputs, *others]), unlike)
    kinds = subject.rng.permutation(2 * MANY) % 2
    draws = subject.simulate([target], take(conditions, kinds), len(kinds), draw_for(kinds))[target]

    def logpdf(kind: int, x: Array) -> Array:
        alike = np.full(len(x), kind)
        return subject.logpdf({target: x}, take(conditions, alike), draw_for(alike))

    for kind in (0, 1):
        query = describe([target], [f"{name} = {column[kind]:.6g}" for name, column in conditions.items()])
        seen = subject.scenario.data[target]
        require_fit(draws[kinds == kind], partial(logpdf, kind), subject.variables[target], seen, query)


def chain_rule_holds(subject: Subject) -> None:
    rows = subject.rows(FEW)
    for shift in range(len(subject.examined)):
        order = subject.examined[shift:] + subject.examined[:shift]
        for split in range(1, len(order)):
            for head, tail in ((order[:split], order[split:]), (order[:split], order[split : split + 1])):
                require_close(
                    subject.score(rows, head + tail),
                    subject.score(rows, head) + subject.score(rows, tail, head),
                    f"log {describe(head + tail, [])} is not "
                    f"log {describe(head, [])} + log {describe(tail, head)}",
                )


def rows_are_drawn_independently(subject: Subject) -> None:
    given = take(subject.random_inputs(1), np.zeros(2 * MANY, dtype=int))
    batch, other = (subject.simulate(subject.examined, given, 2 * MANY) for _ in range(2))
    early, late = slice(MANY), slice(MANY, None)
    require_alike(take(batch, early), take(batch, late), "early and late rows of a batch differ")
    for name in subject.examined:
        row, following = f"{name} in one row", f"{name} in the next"
        require_alike(
            {row: batch[name][early][::2], following: batch[name][early][1::2]},
            {row: batch[name][late][::2], following: other[name][late][1::2]},
            "neighbouring rows of a batch are dependent",
        )


def joint_draws_are_right(subject: Subject) -> None:
    """Single variables fit their densities, so drawing one after another is the standard."""
    for fixed in range(min(2, len(subject.examined) - 1)):
        targets = subject.examined[fixed:]
        given = pick(subject.rows(MANY), [*subject.inputs, *subject.examined[:fixed]])
        stepwise = dict(given)
        for target in targets:
            stepwise |= subject.simulate([target], stepwise, MANY)
        require_alike(
            given | subject.simulate(targets, given, MANY),
            stepwise,
            f"drawing {describe(targets, given)} at once differs from drawing one variable after another",
        )
