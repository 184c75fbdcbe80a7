"""Checks of the contract's optional methods. Each passes if the GPM does not override its method."""

import copy
from dataclasses import replace
from numbers import Integral

import numpy as np
from scipy.special import logsumexp

from ppl.contract import Draw, Variable
from ppl.testing.assertions import identical, require, require_close
from ppl.testing.gpm_under_test import (
    LARGE_BATCH,
    SMALL_BATCH,
    GPMUnderTest,
    format_query,
    select_columns,
    select_rows,
)
from ppl.testing.queries import require_conditional_fit, require_finite_density
from ppl.testing.statistical_tests import require_same_distribution


def blocks_are_independent(fitted: GPMUnderTest) -> None:
    """Check that `blocks` partitions the outputs, and that the joint density is the product over them."""
    blocks = fitted.draw.blocks()
    if blocks is None:
        return
    require(
        all(blocks) and sorted(name for block in blocks for name in block) == sorted(fitted.outputs),
        f"{blocks} is not a partition of the outputs",
    )
    rows = fitted.simulate_rows(SMALL_BATCH)
    require_close(
        fitted.score(rows, fitted.outputs),
        np.sum([fitted.score(rows, block) for block in blocks], axis=0),
        f"the joint log density is not the sum over the blocks {blocks}",
    )


def empty_cells_are_integrated_out(fitted: GPMUnderTest) -> None:
    """Check that a draw with `accepts_empty` treats NaN as if the variable were left out of the query."""
    if not fitted.draw.accepts_empty:
        return
    rows = fitted.simulate_rows(SMALL_BATCH)
    incomplete = rows | {
        name: np.where(fitted.rng.random(SMALL_BATCH) < 0.4, np.nan, rows[name]) for name in fitted.examined
    }
    first, *others = fitted.examined
    for targets, given in ((fitted.examined, []), ([first], others)):
        expected = np.zeros(SMALL_BATCH)
        for i in range(SMALL_BATCH):
            row = select_rows(incomplete, slice(i, i + 1))
            kept, known = (
                [name for name in names if not np.isnan(row[name][0])] for names in (targets, given)
            )
            if kept:
                expected[i] = fitted.score(row, kept, known)[0]
        require_close(
            fitted.score(incomplete, targets, given),
            expected,
            f"in log {format_query(targets, given)}, NaN is not the same as leaving the variable out",
        )
    if others:
        absent = select_columns(fitted.simulate_rows(LARGE_BATCH), [*fitted.inputs, *others[1:]])
        require_same_distribution(
            absent
            | fitted.simulate([first], absent | {others[0]: np.full(LARGE_BATCH, np.nan)}, LARGE_BATCH),
            absent | fitted.simulate([first], absent, LARGE_BATCH),
            f"in simulate, a condition of NaN on {others[0]} is not the same as none",
        )


def components_match_the_density(fitted: GPMUnderTest) -> None:
    """Check that the mixture that `components` tabulates has the density that `logpdf` gives."""
    if fitted.inputs:
        return
    rows = fitted.simulate_rows(SMALL_BATCH)
    for block in fitted.draw.blocks() or [fitted.outputs]:
        for names in (list(block)[::-1], [block[0]]):
            components = fitted.draw.components(select_columns(rows, names))
            if components is None:
                continue
            log_weights, table = components
            shape = (len(names), len(log_weights), SMALL_BATCH)
            require(table.shape == shape, f"log_likelihoods must have shape {shape}, not {table.shape}")
            require(abs(logsumexp(log_weights)) < 1e-6, "the weights of the components do not sum to 1")
            for chosen in (list(range(len(names))), [0]):
                targets = [names[i] for i in chosen]
                require_close(
                    logsumexp(log_weights[:, None] + table[chosen].sum(axis=0), axis=0),
                    fitted.score(rows, targets),
                    f"the components do not add up to log {format_query(targets, [])}",
                )


def row_clusters_cover_the_rows(fitted: GPMUnderTest) -> None:
    """Check that `row_clusters` gives an integer for each row, and `cluster_probabilities` fits them."""
    for name in fitted.examined:
        clusters = fitted.draw.row_clusters(name)
        require(
            clusters is None or (clusters.shape == (fitted.scenario.rows,) and clusters.dtype.kind in "iu"),
            f"row_clusters({name!r}) must give an array with an integer for each row of the data",
        )
        shares = fitted.draw.cluster_probabilities(name, {name: fitted.gpm.data[name][:3]})
        require(
            shares is None
            or (
                clusters is not None
                and clusters.max() < shares.shape[1]
                and np.allclose(shares.sum(axis=1), 1)
            ),
            f"cluster_probabilities({name!r}) must give each new row a distribution over the row_clusters",
        )


def leaving_out_gives_a_distribution(fitted: GPMUnderTest) -> None:
    """Check that `leaving_out` treats each row separately, and gives draws that fit their density."""
    if type(fitted.draw).leaving_out is Draw.leaving_out:
        return
    left_out, rows = (
        fitted.rng.integers(fitted.scenario.rows, size=SMALL_BATCH),
        fitted.simulate_rows(SMALL_BATCH),
    )
    before = fitted.score(rows, fitted.outputs)
    together = fitted.score(rows, fitted.outputs, draw=fitted.draw.leaving_out(left_out))
    apart = [
        fitted.score(select_rows(rows, alone), fitted.outputs, draw=fitted.draw.leaving_out(left_out[alone]))
        for alone in np.arange(SMALL_BATCH)[:, None]
    ]
    require_close(together, np.concatenate(apart), "a row's density depends on what other rows leave out")
    require(identical(before, fitted.score(rows, fitted.outputs)), "leaving_out changed the draw itself")
    first, *others = fitted.examined
    require_conditional_fit(fitted, first, others, lambda groups: fitted.draw.leaving_out(left_out[groups]))


def with_parameters_gives_a_distribution(fitted: GPMUnderTest) -> None:
    """Check that `with_parameters` keeps the blocks, and gives draws that fit their density."""
    sampled = fitted.draw.with_parameters(fitted.rng)
    if sampled is fitted.draw:
        return
    require(sampled.blocks() == fitted.draw.blocks(), "with_parameters changed the blocks")
    first, *others = fitted.examined
    require_conditional_fit(fitted, first, others, lambda groups: sampled)


def state_carries_over(fitted: GPMUnderTest) -> None:
    """Check that `carry_over` adapts a state to changed data, and leaves the earlier state as it is.

    Some rows are deleted, the rest reordered, more added, and each variable with labels gains a last one.
    """
    scenario, rng = fitted.scenario, fitted.rng
    kept = rng.permutation(scenario.rows)[scenario.rows // 10 :]
    added = rng.integers(scenario.rows, size=scenario.rows // 4 + 1)
    data = select_rows(scenario.data, np.concatenate([kept, added]))

    def extended(variable: Variable) -> Variable:
        if not variable.stattype.has_labels:
            return variable
        data[variable.name][-1] = len(variable.labels)
        return replace(variable, labels=(*variable.labels, "added later"))

    outputs, inputs = ([extended(v) for v in variables] for variables in (scenario.outputs, scenario.inputs))
    later = GPMUnderTest(replace(scenario, outputs=outputs, inputs=inputs, data=data), rng)
    earlier = copy.deepcopy(fitted.state)
    later.state = later.gpm.carry_over(earlier, np.concatenate([kept, np.full(len(added), -1)]), rng)
    require(identical(earlier, fitted.state), "carry_over changed the state that it was given")
    later.draw = later.gpm.draw(later.state)
    require_finite_density(later, later.draw)
    require_finite_density(later, later.gpm.draw(later.gpm.advance(later.state, rng)))
    row_clusters_cover_the_rows(later)
    # The last row holds the new labels.
    newest = select_rows(data, np.array([-1]))
    for name in later.examined:
        if not np.isnan(newest[name][0]):
            later.score(newest, [name])


def diagnostics_are_numbers(fitted: GPMUnderTest) -> None:
    """Check that `iterations` is a positive integer, and that `log_joint` is finite or None."""
    iterations, log_joint = fitted.gpm.iterations(), fitted.gpm.log_joint(fitted.state)
    require(
        isinstance(iterations, Integral) and iterations >= 1,
        f"iterations() gave {iterations!r}, not 1 or more",
    )
    require(log_joint is None or np.isfinite(log_joint), f"log_joint gave {log_joint!r}, not a finite number")
