"""Refit a generator's chains to the table without some rows, or with one more, for the time of a query.

Leaving rows out keeps a row from vouching for itself under any GPM. Adding a row conditions the chains on it,
where weighting them would leave one or two with all the weight.
"""

import math
import operator
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error, warn
from ppl.inference.chain_set import ChainSet
from ppl.inference.mcmc.chain import Chain, advance, carry_over
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model.builtin_draws import ConditionalDraw, ConstantDraw, InputDraw
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import ROW
from ppl.inference.model.spec import GpmPart
from ppl.inference.query.logspace import logsumexp
from ppl.inference.tables import holds_any, sample_rows

# Together these make the refits of all the folds cost about half as much as the fit. They are judgments.
_FOLDS, _CHAINS_PER_FOLD, _SHARE_OF_ITERATIONS = 10, 8, 0.2
_PROBED_ROWS = 16
_MAX_REMEMBERED_CELLS = 500_000  # of a table whose refits are kept for later queries
# Effective numbers of models, among those that a new row's conditions weight. Below the first, written models
# are refitted with the row. Below the second, others get a warning if that is so in this share of the rows.
# All three are judgments, and the counts are lowered for few models.
_WANTED_EFFECTIVE, _MIN_EFFECTIVE, _COLLAPSED_SHARE = 16, 3, 0.1
_TOLERABLE_LOG_RATIO = 0.25  # between the densities under those weights and under equal ones


class WeightedChains(NamedTuple):
    """Chains to ask, the conditions to put to them, and their log weights, (chains, rows)."""

    ensemble: ChainSet
    given: Columns
    log_weights: Array


def conditioned(ensemble: ChainSet, given: Columns, ranges: Ranges, n: int) -> WeightedChains:
    """Weight the chains by the conditions of n rows, or if that leaves few, refit written ones with them."""
    log_weights = ensemble.log_weights(given, ranges, n)
    if (
        (_effective(log_weights) < min(_WANTED_EFFECTIVE, ensemble.count / 2)).any()
        and not ranges
        and not any(isinstance(part, GpmPart) for part in ensemble.spec.parts)
        and all(np.array_equal(column, column[:1].repeat(n), equal_nan=True) for column in given.values())
    ):
        with suppress(Error):
            return _with_row(ensemble, given, n)
    return WeightedChains(ensemble, given, log_weights)


def warn_of_collapse(log_weights: Array, log_densities: Array | None = None) -> None:
    """Warn if a few chains have all the weight, unless their `log_densities` show that it matters little.

    Both are (chains, rows).
    """
    (count, n), effective = log_weights.shape, _effective(log_weights)
    collapsed = effective < min(_MIN_EFFECTIVE, count / 4)
    if log_densities is not None and collapsed.any():
        with np.errstate(invalid="ignore"):
            weighted, plain = (
                logsumexp(log_densities + own, axis=0) for own in (log_weights, -np.log(count))
            )
            collapsed &= np.abs(weighted - plain) > _TOLERABLE_LOG_RATIO
    if collapsed.any() and collapsed.mean() >= _COLLAPSED_SHARE:
        where = f" in {collapsed.mean():.0%} of the rows" * (n > 1)
        warn(
            f"The conditions{where} suit a few models far better than the rest: the effective number of "
            f"models is {np.median(effective[collapsed]):.1f} of {count}, so the answer may be far off. Give "
            "fewer or less extreme conditions, use more models, or insert the row into the table and run "
            "ANALYZE."
        )


def _effective(log_weights: Array) -> Array:
    return 1 / np.exp(2 * log_weights).sum(axis=0)


def folds_to_leave_out(ensemble: ChainSet, values: Columns, given: Columns, n: int) -> Array:
    """Return, for each of n rows to be scored, the fold to refit without, or -1 if no refit is needed."""
    folds = np.full(n, -1)
    if ROW in given and has_learned_from_rows(ensemble, values):
        in_table = np.flatnonzero(~np.isnan(given[ROW]))
        rows = given[ROW][in_table].astype(np.intp)
        seen = np.any([~np.isnan(ensemble.data[name][rows]) for name in values], axis=0)
        folds[in_table[seen]] = _fold_of_rows(ensemble.composite.rows)[rows[seen]]
    return folds


def without_fold(ensemble: ChainSet, fold: int, given: Columns) -> WeightedChains:
    """Return a few of the chains refitted without one fold, to score the rows of it that `given` holds."""
    places = (fold * _CHAINS_PER_FOLD + np.arange(_CHAINS_PER_FOLD)) % ensemble.count
    some, known = ensemble.using(np.unique(places).tolist()), ensemble.refits.get(fold)
    if known and len(known[0]) == some.count and all(map(operator.is_, known[0], some.chains)):
        found = known[1]
    else:
        kept = np.flatnonzero(_fold_of_rows(ensemble.composite.rows) != fold)
        try:
            composite = Composite(
                ensemble.spec, {name: column[kept] for name, column in ensemble.data.items()}
            )
            found = _refitted(some, composite, kept, math.ceil(_SHARE_OF_ITERATIONS * composite.iterations()))
        except Error as cause:
            warn(f"Some rows are scored by models that were fitted to them, since a refit failed. {cause}")
            return _equally_weighted(ensemble, given, len(given[ROW]))
        if ensemble.composite.rows * len(ensemble.data) <= _MAX_REMEMBERED_CELLS:
            ensemble.refits[fold] = some.chains, found
    return _equally_weighted(found, {name: given[name] for name in given if name != ROW}, len(given[ROW]))


def has_learned_from_rows(ensemble: ChainSet, targets: Iterable[str]) -> bool:
    """Return whether the density of `targets` rests on a fit that cannot leave a training row out."""
    graph = ensemble.chains[0].graph(ensemble.composite)
    for block in {graph.block_of(name) for name in graph.reachable(targets)}:
        if isinstance(block.draw, ConditionalDraw):
            if block.draw.parameters:
                return True
        elif not isinstance(block.draw, ConstantDraw | InputDraw):
            rows = np.flatnonzero(holds_any(ensemble.data, block.outputs[:_PROBED_ROWS]))
            if not block.leaves_out(sample_rows(rows, _PROBED_ROWS), ensemble.data):
                return True
    return False


def _fold_of_rows(count: int) -> Array:
    """Return each row's fold. The folds are equal in size, and follow no period of the table."""
    return np.random.default_rng(0).permutation(count) % _FOLDS


def _with_row(ensemble: ChainSet, given: Columns, n: int) -> WeightedChains:
    """Refit all the chains to the table and the first row of `given`."""
    data = {
        name: np.append(ensemble.data.get(name, ()), given[name][0] if name in given else np.nan)
        for name in ensemble.spec.names
    }
    composite = Composite(ensemble.spec, data)
    rows = np.append(np.arange(ensemble.composite.rows), -1)
    return _equally_weighted(_refitted(ensemble, composite, rows, composite.iterations()), given, n)


def _equally_weighted(ensemble: ChainSet, given: Columns, n: int) -> WeightedChains:
    return WeightedChains(ensemble, given, np.full((ensemble.count, n), -np.log(ensemble.count)))


def _refitted(ensemble: ChainSet, composite: Composite, earlier_rows: Array, iterations: int) -> ChainSet:
    calls = [(ensemble.seed, one, earlier_rows, iterations) for one in ensemble.chains]
    chains = ensemble.workers.map(_refit, composite, calls)
    return replace(ensemble, composite=composite, chains=chains, refits={})


def _refit(composite: Composite, seed: int, chain: Chain, earlier_rows: Array, iterations: int) -> Chain:
    moved = advance(composite, seed, carry_over(composite, seed, chain, earlier_rows, 0), iterations)
    return replace(moved, earlier=None)
