"""The fit of an outcome to a cause and its conditions, in which what bears on the cause stays in the model.

A term that moves the cause much and the outcome a little gains too little to join, and leaving it out credits
its part to the cause. So the terms of both regressions are used (Belloni, Chernozhukov and Hansen 2014).
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

from gpms.smooth_regression.column import Column
from gpms.smooth_regression.label_effects import LabelEffects
from gpms.smooth_regression.posterior import EncodedTable, SidesPosterior
from gpms.smooth_regression.selection import selected
from gpms.smooth_regression.terms import RegressionTerm

# The least prior variances of kept terms, in units of the noise. That of the cause is vague, so that few rows
# give a wide interval, and not a narrow one near 0. The others were chosen by the bias and the coverage on
# MECHANISMS in benchmarks/generators/confounded.py.
_CAUSE_VARIANCE, _BEND_VARIANCE, _CONFOUNDER_VARIANCE = 1.0, 0.1, 0.3


def effect_posterior(
    table: EncodedTable, targets: Sequence[str], cause: str, given: Sequence[str]
) -> SidesPosterior:
    """Return the posterior of the targets given the cause and the conditions."""
    outputs, own = tuple(copy.copy(table.column(name)) for name in targets), table.column(cause)
    conditions = selected(list(map(table.column, given)), (*outputs, own), len(given))
    for output in outputs:
        output.kept_terms = tuple(_kept_terms(table, own, conditions))
    return SidesPosterior(table, outputs, (), (own, *conditions))


def _kept_terms(
    table: EncodedTable, cause: Column, conditions: tuple[Column, ...]
) -> Iterator[RegressionTerm]:
    if cause.tiers:
        yield RegressionTerm((cause.tiers.groups[0],), waits=False, floor=_CAUSE_VARIANCE)
        for span in cause.tiers.groups[1:2]:
            yield RegressionTerm((span,), waits=False, floor=_BEND_VARIANCE / span.size)
    seen = []
    for regression in table.marginal(cause, conditions)[0].regressions:
        for term, size in zip(regression.terms, regression.sizes, strict=True):
            if not term.is_spread and not isinstance(term, LabelEffects) and term.identity not in seen:
                seen.append(term.identity)
                yield replace(term, waits=False, floor=_CONFOUNDER_VARIANCE / size)
