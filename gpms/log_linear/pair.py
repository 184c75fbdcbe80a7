"""The accounts of a pair's relation, each with its evidence and its posterior of the information.

The first is smooth in each ordered axis, and has an effect for each label. The next three add to it a rough
term: for each of many fine bins of one axis, of the other, or for each cell. One has the cells' effects
alone, and the last has sharp boundaries.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import allocating, allocating_kernel, pasted
from gpms.log_linear.axes import Axis, Binning, axis_of, basis_of, binned, counted
from gpms.log_linear.blocks import block_cuts, plain_log_ratio
from gpms.log_linear.cells import fit_cells
from gpms.log_linear.matrices import total, transposed
from gpms.log_linear.prior import GROUPED_SHAPES, MAX_WAVES, ROUGH_SHAPES, SMOOTH_SHAPES, WAVE_SHAPES
from gpms.log_linear.terms import TableFit, fit_term, independent, term_of
from ppl.plugin import Array

ACCOUNTS = 6
# The prior odds of a rough term, and of sharp boundaries, against the first account alone. Tuned with the
# constants of prior.py.
_ROUGH_ODDS, _CELL_ODDS, _BLOCK_ODDS = 0.1, 0.1, 0.05
# A table is made finer while binning loses more than this many nats, and this many standard errors.
_MAX_LOSS, _MAX_LOSS_IN_ERRORS = 0.05, 0.7
# Limits on time.
_MAX_FIRST_BINS, _MAX_BINS, _MAX_FIRST_FUNCTIONS, _MAX_FUNCTIONS = 48, 128, 10, 16
_ROWS_PER_FINEST_BIN, _MIN_SCORED_SHARE = 3, 0.1
_MAX_FINE_BINS, _ROWS_PER_FINE_BIN, _ROUGH_FUNCTIONS, _MAX_CELL_LEVELS = np.array([320, 5, 3, 512])
# The rest are judgments. With fewer rows for each level, equal values in both columns are likelier a repeated
# row than a relation.
_MIN_ROWS_PER_LEVEL = 2.5
_FULL = 0.35  # the share of its coefficients that a fit may use up, before it gets more functions
_MIN_SHARP_FREEDOM, _ROWS_PER_COEFFICIENT = 6.0, 3.0
_PRIOR_MEAN, _PRIOR_SD = 0.04, 0.08  # of the information of a related pair, where no rows tell
_CLEAR = 8.0  # nats of evidence, from which finer accounts are worth trying


class Account(NamedTuple):
    """A fit, with the bins of its table. Its evidence includes its prior odds."""

    rows: Binning
    columns: Binning
    fit: TableFit


@pasted
def _accounts(first: Axis, second: Axis) -> list[Account]:
    """Return the accounts that are worth weighing, for axes that both vary."""
    n, main = first.level_of_row.size, _main_account(first, second)
    found, fit = [main], main.fit
    for side in range(0 if first.is_label or second.is_label else 2):
        one, other, own = (second, first, _flipped(main)) if side else (first, second, main)
        if own.rows.counts.size > _MAX_FIRST_FUNCTIONS:
            rough = _rough_account(one, other, own)
            found.append(_flipped(rough) if side else rough)
    if first.is_label and second.is_label:
        return found
    most, smaller = min(n / _MIN_ROWS_PER_LEVEL, _MAX_CELL_LEVELS), min(first.counts.size, second.counts.size)
    if (
        smaller > 2
        and (first.is_label or first.counts.size <= most)
        and (second.is_label or second.counts.size <= most)
    ):
        rows, columns = binned(first, _MAX_CELL_LEVELS), binned(second, _MAX_CELL_LEVELS)
        counts, offset = counted(first, rows, second, columns), _refined(main, rows, columns)
        cells = fit_cells(counts, rows.counts, columns.counts, offset, fit)
        found.append(Account(rows, columns, _adjusted(cells, math.log(_CELL_ODDS), 0.0, 0.0)))
        if cells.log_evidence > fit.log_evidence + _CLEAR:  # the smooth term may only have chased a few cells
            cells = _labels_fit(counts, rows, columns)
            found.append(Account(rows, columns, _adjusted(cells, math.log(_CELL_ODDS), 0.0, 0.0)))
    # With less evidence a relation could not pay for its cuts, and a sharp one takes many smooth functions.
    if fit.log_evidence > 2 * math.log(n) and fit.freedom > min(_MIN_SHARP_FREEDOM, smaller - 1):
        rows, columns, log_prior = block_cuts(first, second)
        if min(rows.counts.size, columns.counts.size) > 1 and log_prior:
            counts = counted(first, rows, second, columns)
            if plain_log_ratio(counts, rows, columns) + log_prior > fit.log_evidence:
                blocks = _labels_fit(counts, rows, columns)
                found.append(
                    Account(rows, columns, _adjusted(blocks, log_prior + math.log(_BLOCK_ODDS), 0.0, 0.0))
                )
    return found


@pasted
def _main_account(first: Axis, second: Axis) -> Account:
    """Fit at a resolution that suits the number of rows, and again at a finer one while that would matter."""
    if first.is_label and second.is_label:
        rows, columns = binned(first, first.counts.size), binned(second, second.counts.size)
        return Account(rows, columns, _labels_fit(counted(first, rows, second, columns), rows, columns))
    is_flipped = second.is_label
    if is_flipped:
        first, second = second, first
    n = first.level_of_row.size
    bins = min(int(1.3 * math.sqrt(n)) + 1, _MAX_FIRST_BINS)
    most = _MAX_FUNCTIONS
    if first.is_label:  # Laplace's method fails where a label has about as many coefficients as rows
        others = np.dot(first.counts, first.counts) / n - 1
        most = min(max(int(others / _ROWS_PER_COEFFICIENT), 1), most)
    functions = min(int(n ** (1 / 3) + 0.4), _MAX_FIRST_FUNCTIONS, most)
    finest = min(max(n // _ROWS_PER_FINEST_BIN, 3 * functions, bins), _MAX_BINS)
    while True:
        rows, columns = binned(first, bins), binned(second, bins)
        counts, base = (
            counted(first, rows, second, columns),
            independent(rows.counts.size, columns.counts.size),
        )
        left = np.empty((0, rows.counts.size)) if first.is_label else basis_of(rows, functions)
        fit = fit_term(
            term_of(counts, base.log_ratios, left, basis_of(columns, functions)),
            rows.counts,
            columns.counts,
            base,
            (GROUPED_SHAPES if first.is_label else SMOOTH_SHAPES).copy(),
        )
        loss = 0.0
        if fit.log_evidence > _CLEAR:
            loss = _binning_loss(fit.log_ratios, rows, columns) + _binning_loss(
                transposed(fit.log_ratios), columns, rows
            )
        is_coarse = bins < finest and loss > max(_MAX_LOSS, _MAX_LOSS_IN_ERRORS * math.sqrt(fit.variance))
        longest = max(columns.counts.size, 0 if first.is_label else rows.counts.size)
        is_stiff = (
            functions < min(most, longest - 1)
            and fit.freedom > _FULL * len(left if len(left) else counts) * functions
        )
        if is_stiff:
            functions = min(functions * 3 // 2 + 1, most)
        elif not is_coarse:
            break
        bins = max(min((1 + 2 * is_coarse) * bins, finest), 3 * functions)
    regained = -math.log(1 - 2 * min(loss, 0.3)) / 2
    account = Account(rows, columns, _adjusted(fit, 0.0, regained, (regained / 3) ** 2))
    return _flipped(account) if is_flipped else account


@pasted
def _rough_account(first: Axis, second: Axis, main: Account) -> Account:
    """Let each fine bin of the first axis shift and stretch the second in its own way."""
    size = min(max(first.level_of_row.size // _ROWS_PER_FINE_BIN, main.rows.counts.size), _MAX_FINE_BINS)
    rows, columns = binned(first, size), main.columns
    counts, offset = counted(first, rows, second, columns), _refined(main, rows, columns)
    term = term_of(counts, offset, np.empty((0, rows.counts.size)), basis_of(columns, _ROUGH_FUNCTIONS))
    fit = fit_term(term, rows.counts, columns.counts, main.fit, ROUGH_SHAPES.copy())
    # If that holds much of the relation, neighboring bins may be alike, as in a fast wave.
    if fit.log_evidence > 2 * max(main.fit.log_evidence, 0.0) + _CLEAR:
        base, left = (
            independent(rows.counts.size, columns.counts.size),
            basis_of(rows, min(size // 2, MAX_WAVES)),
        )
        term = term_of(counts, base.log_ratios, left, basis_of(columns, 2 * _ROUGH_FUNCTIONS))
        waves = fit_term(term, rows.counts, columns.counts, base, WAVE_SHAPES.copy())
        fit = waves if waves.log_evidence > fit.log_evidence else fit
    return Account(rows, columns, _adjusted(fit, math.log(_ROUGH_ODDS), 0.0, 0.0))


@allocating
def _labels_fit(counts: Array, rows: Binning, columns: Binning) -> TableFit:
    base = independent(rows.counts.size, columns.counts.size)
    return fit_cells(counts, rows.counts, columns.counts, base.log_ratios, base)


@allocating
def _adjusted(fit: TableFit, log_odds: float, mean: float, variance: float) -> TableFit:
    return TableFit(
        fit.log_ratios, fit.log_evidence + log_odds, fit.mean + mean, fit.variance + variance, *fit[4:]
    )


@allocating
def _flipped(account: Account) -> Account:
    return Account(
        account.columns, account.rows, TableFit(transposed(account.fit.log_ratios), *account.fit[1:])
    )


@allocating
def _refined(account: Account, rows: Binning, columns: Binning) -> Array:
    """Return an account's log ratios in other bins."""
    down, across = np.empty(rows.counts.size, np.int64), np.empty(columns.counts.size, np.int64)
    for level in range(rows.bin_of_level.size):
        down[rows.bin_of_level[level]] = account.rows.bin_of_level[level]
    for level in range(columns.bin_of_level.size):
        across[columns.bin_of_level[level]] = account.columns.bin_of_level[level]
    result = np.empty((down.size, across.size))
    for i in range(down.size):
        for j in range(across.size):
            result[i, j] = account.fit.log_ratios[down[i], across[j]]
    return result


@allocating
def _binning_loss(log_ratios: Array, rows: Binning, columns: Binning) -> float:
    """Return the information that lies within the rows' bins, judging by the change from each to the next.

    This is Sheppard's correction: a 24th of the Fisher information of a step of one bin.
    """
    n, loss, roots = total(rows.counts), 0.0, np.empty((2, columns.counts.size))
    for i in range(rows.counts.size):
        own, previous, mass, overlap = roots[i % 2], roots[1 - i % 2], 0.0, 0.0
        for j in range(own.size):
            own[j] = math.exp(log_ratios[i, j] / 2)
            mass += columns.counts[j] * own[j] ** 2
        for j in range(own.size):
            own[j] *= math.sqrt(columns.counts[j] / mass)
            overlap += own[j] * previous[j] if i else 0.0
        for side in range(i - 1, i + 1) if i else range(0):
            loss += rows.counts[side] / n / 2 * (1 - rows.levels[side] ** -2) * max(1 - overlap, 0.0) / 3
    return loss


@allocating_kernel
def fit_pairs(
    levels: Array, is_nominal: Array, pairs: Array, rows: Array, found: Array, scores: Array
) -> list[Account]:
    """Fit `pairs`, (2, pairs), of the columns in `levels`, (columns, rows), where -1 is an empty cell.

    `found`, (pairs, 3, ACCOUNTS), gets each account's log evidence, and the mean and variance of its
    information. `scores` gets the log ratios in `rows`, less their optimism. Return the last pair's accounts.
    """
    shared, place_of_row = np.empty((2, levels.shape[1] + 1), np.int64), np.empty(levels.shape[1], np.int64)
    none = Binning(place_of_row[:0], np.empty(0), np.empty(0), np.empty(0))
    last = [Account(none, none, independent(rows.size, rows.size)) for _ in range(0)]  # for Numba to type it
    for pair in range(pairs.shape[1]):
        n, one, other = 0, pairs[0, pair], pairs[1, pair]
        for row in range(levels.shape[1]):
            shared[0, n], shared[1, n] = levels[one, row], levels[other, row]
            is_shared = min(shared[0, n], shared[1, n]) >= 0
            place_of_row[row], n = n if is_shared else -1, n + is_shared
        first, second = axis_of(shared[0, :n], is_nominal[one]), axis_of(shared[1, :n], is_nominal[other])
        found[pair, 0, 0], found[pair, 1, 0], found[pair, 2, 0] = 0.0, _PRIOR_MEAN, _PRIOR_SD**2
        if min(first.counts.size, second.counts.size) > 1:
            accounts = _accounts(first, second)
            _record(accounts, first, second, place_of_row, rows, found[pair], scores[pair])
            if pair == pairs.shape[1] - 1:
                last = accounts
    return last


@allocating
def _record(
    accounts: list[Account],
    first: Axis,
    second: Axis,
    places: Array,
    rows: Array,
    found: Array,
    scores: Array,
) -> None:
    """Write one pair's `found` and `scores`. `places` has each row's place among the shared ones, or -1."""
    best, mass = -np.inf, 0.0
    for number in range(len(accounts)):
        found[0, number], found[1, number], found[2, number] = accounts[number].fit[1:4]
        best = max(best, found[0, number])
    least = best + math.log(_MIN_SCORED_SHARE)
    for number in range(len(accounts)):
        mass += math.exp(found[0, number] - best) * (found[0, number] > least)
    for down, across, fit in accounts:
        weight, optimism = math.exp(fit.log_evidence - best) / mass, fit.freedom / first.level_of_row.size
        for at in range(rows.size if fit.log_evidence > least else 0):
            place = places[rows[at]]
            if place >= 0:
                i, j = first.level_of_row[place], second.level_of_row[place]
                log_ratio = fit.log_ratios[down.bin_of_level[i], across.bin_of_level[j]]
                scores[at] += weight * (log_ratio - optimism)
