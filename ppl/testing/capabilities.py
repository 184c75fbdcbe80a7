"""Checks of the optional methods. Each passes if its method is left as it is."""

import copy
from dataclasses import replace
from numbers import Integral

import numpy as np
from scipy.special import logsumexp

from ppl.contract import Draw, StatType, Variable
from ppl.testing.queries import require_conditional_fit, require_finite_density
from ppl.testing.statistics import require_alike
from ppl.testing.subject import FEW, MANY, Subject, describe, pick, require, require_close, same, take


def blocks_are_independent(subject: Subject) -> None:
    blocks = subject.draw.blocks()
    if blocks is None:
        return
    require(
        all(blocks) and sorted(name for block in blocks for name in block) == sorted(subject.outputs),
        f"{blocks} is not a partition of the outputs",
    )
    rows = subject.rows(FEW)
    require_close(
        subject.score(rows, subject.outputs),
        np.sum([subject.score(rows, block) for block in blocks], axis=0),
        f"the joint log density is not the sum over the blocks {blocks}",
    )


def empty_cells_are_integrated_out(subject: Subject) -> None:
    if not subject.draw.accepts_empty:
        return
    rows = subject.rows(FEW)
    holed = rows | {
        name: np.where(subject.rng.random(FEW) < 0.4, np.nan, rows[name]) for name in subject.examined
    }
    first, *others = subject.examined
    for targets, given in ((subject.examined, []), ([first], others)):
        expected = np.zeros(FEW)
        for i in range(FEW):
            row = take(holed, slice(i, i + 1))
            kept, known = (
                [name for name in names if not np.isnan(row[name][0])] for names in (targets, given)
            )
            if kept:
                expected[i] = subject.score(row, kept, known)[0]
        require_close(
            subject.score(holed, targets, given),
            expected,
            f"in log {describe(targets, given)}, NaN is not the same as leaving the variable out",
        )
    if others:
        absent = pick(subject.rows(MANY), [*subject.inputs, *others[1:]])
        require_alike(
            absent | subject.simulate([first], absent | {others[0]: np.full(MANY, np.nan)}, MANY),
            absent | subject.simulate([first], absent, MANY),
            f"in simulate, a condition of NaN on {others[0]} is not the same as none",
        )


def components_match_the_density(subject: Subject) -> None:
    if subject.inputs:
        return
    rows = subject.rows(FEW)
    for block in subject.draw.blocks() or [subject.outputs]:
        for names in (list(block)[::-1], [block[0]]):
            components = subject.draw.components(pick(rows, names))
            if components is None:
                continue
            log_weights, table = components
            shape = (len(names), len(log_weights), FEW)
            require(table.shape == shape, f"log_likelihoods must have shape {shape}, not {table.shape}")
            require(abs(logsumexp(log_weights)) < 1e-6, "the weights of the components do not sum to 1")
            for chosen in (list(range(len(names))), [0]):
                targets = [names[i] for i in chosen]
                require_close(
                    logsumexp(log_weights[:, None] + table[chosen].sum(axis=0), axis=0),
                    subject.score(rows, targets),
                    f"the components do not add up to log {describe(targets, [])}",
                )


def row_clusters_cover_the_rows(subject: Subject) -> None:
    for name in subject.examined:
        clusters = subject.draw.row_clusters(name)
        require(
            clusters is None or (clusters.shape == (subject.scenario.rows,) and clusters.dtype.kind in "iu"),
            f"row_clusters({name!r}) must give an array with an integer for each row of the data",
        )


def leaving_out_gives_a_distribution(subject: Subject) -> None:
    if type(subject.draw).leaving_out is Draw.leaving_out:
        return
    left_out, rows = subject.rng.integers(subject.scenario.rows, size=FEW), subject.rows(FEW)
    before = subject.score(rows, subject.outputs)
    together = subject.score(rows, subject.outputs, draw=subject.draw.leaving_out(left_out))
    apart = [
        subject.score(take(rows, alone), subject.outputs, draw=subject.draw.leaving_out(left_out[alone]))
        for alone in np.arange(FEW)[:, None]
    ]
    require_close(together, np.concatenate(apart), "a row's density depends on what other rows leave out")
    require(same(before, subject.score(rows, subject.outputs)), "leaving_out changed the draw itself")
    first, *others = subject.examined
    require_conditional_fit(subject, first, others, lambda kinds: subject.draw.leaving_out(left_out[kinds]))


def with_parameters_gives_a_distribution(subject: Subject) -> None:
    sampled = subject.draw.with_parameters(subject.rng)
    if sampled is subject.draw:
        return
    require(sampled.blocks() == subject.draw.blocks(), "with_parameters changed the blocks")
    first, *others = subject.examined
    require_conditional_fit(subject, first, others, lambda kinds: sampled)


def state_carries_over(subject: Subject) -> None:
    """Some rows are deleted, the rest reordered, more added, and each nominal variable gains a label."""
    scenario, rng = subject.scenario, subject.rng
    kept = rng.permutation(scenario.rows)[scenario.rows // 10 :]
    added = rng.integers(scenario.rows, size=scenario.rows // 4 + 1)
    data = take(scenario.data, np.concatenate([kept, added]))

    def extended(variable: Variable) -> Variable:
        if variable.stattype is not StatType.NOMINAL:
            return variable
        data[variable.name][-1] = len(variable.labels)
        return replace(variable, labels=(*variable.labels, "added later"))

    outputs, inputs = ([extended(v) for v in variables] for variables in (scenario.outputs, scenario.inputs))
    later = Subject(replace(scenario, outputs=outputs, inputs=inputs, data=data), rng)
    earlier = copy.deepcopy(subject.state)
    later.state = later.model.carry_over(earlier, np.concatenate([kept, np.full(len(added), -1)]), rng)
    require(same(earlier, subject.state), "carry_over changed the state that it was given")
    later.draw = later.model.draw(later.state)
    require_finite_density(later, later.draw)
    require_finite_density(later, later.model.draw(later.model.advance(later.state, rng)))
    row_clusters_cover_the_rows(later)
    # The last row holds the new labels.
    newest = take(data, np.array([-1]))
    for name in later.examined:
        if not np.isnan(newest[name][0]):
            later.score(newest, [name])


def diagnostics_are_numbers(subject: Subject) -> None:
    iterations, log_joint = subject.model.iterations(), subject.model.log_joint(subject.state)
    require(
        isinstance(iterations, Integral) and iterations >= 1,
        f"iterations() gave {iterations!r}, not 1 or more",
    )
    require(log_joint is None or np.isfinite(log_joint), f"log_joint gave {log_joint!r}, not a finite number")
