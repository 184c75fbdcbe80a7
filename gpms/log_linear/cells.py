"""A term with an effect for each cell: the table of two labels, or whole numbers whose order means little.

A cell's count is Poisson, and its rate is what is expected times a gamma variable of mean 1. A few cells may
instead be hot, as where one column often copies the other (DuMouchel 1999 has such a mixture).
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import allocating, vectorized
from gpms.log_linear.matrices import total
from gpms.log_linear.prior import log_size_prior
from gpms.log_linear.terms import TableFit
from ppl.plugin import Array

# The priors are judgments. Each has the variance of the ordinary cells, the share of the rows that the hot
# ones hold, and the share of its margins that one of those takes.
_HOT_PRIOR, _LOG_STEP = 0.1, math.log(2)
_HOT = [
    (size, share, take)
    for size in (0.01, 0.5)
    for share in (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
    for take in (0.1, 0.3, 0.75)
]
_PRIORS = np.array([(2e-4 * 2**step, 0, 1) for step in range(20)] + _HOT)
_PLAIN = len(_PRIORS) - len(_HOT)
_BUCKETS, _BUCKETS_PER_NAT = 400, 8.0
_CLEAR = 8.0  # nats of evidence
# A prior of the wrong shape moves the information by this share of what the effects add by their noise. Tuned
# on simulated tables of nested, copied and Dirichlet labels.
_DOUBT = 0.6


class _Effect(NamedTuple):
    """The posterior of a cell's effect R."""

    log_factor: float  # against R = 1
    mean: float
    entropy: float  # E[R log R]
    log: float  # E[log R]
    variance: float


@allocating
def fit_cells(counts: Array, rows: Array, columns: Array, offset: Array, base: TableFit) -> TableFit:
    """Add the cells' effects to `base`, whose log ratios in these cells are `offset`."""
    n = total(rows)
    expected = np.empty(counts.shape)
    for i in range(rows.size):
        for j in range(columns.size):
            expected[i, j] = rows[i] * columns[j] / n * (math.exp(offset[i, j]) if base.mode else 1.0)
    cells, crowding = _cell_types(counts, expected, offset), _crowding(expected, rows, columns)
    found, priors = np.empty((len(_PRIORS), 5)), _PRIORS.copy()
    for number in range(len(priors)):
        _weigh_prior(cells, crowding, priors[number], n, found[number])
        if number < _PLAIN:
            found[number, 0] += log_size_prior(math.log(priors[number, 0])) + math.log(
                _LOG_STEP * (1 - _HOT_PRIOR)
            )
        else:
            found[number, 0] += math.log(_HOT_PRIOR / (len(priors) - _PLAIN))
    best = 0
    for number in range(len(priors)):
        best = number if found[number, 0] > found[best, 0] else best
    mass = mean = squares = freedom = 0.0
    for number in range(len(priors)):
        weight = math.exp(found[number, 0] - found[best, 0])
        mass, mean, freedom = (
            mass + weight,
            mean + weight * found[number, 1],
            freedom + weight * found[number, 3],
        )
        squares += weight * (found[number, 1] ** 2 + found[number, 2])
    log_ratios = expected
    for i in range(rows.size):
        for j in range(columns.size):
            log_ratios[i, j] = offset[i, j] + math.log(
                _posterior(counts[i, j], expected[i, j], priors[best], n)[1]
            )
    mean /= mass
    return TableFit(
        log_ratios,
        base.log_evidence + found[best, 0] + math.log(mass),
        base.mean + max(mean, 1e-9),
        base.variance + max(squares / mass - mean**2, 0.0) + (_DOUBT * freedom / mass / n / 2) ** 2,
        base.freedom + freedom / mass,
        base.mode + mean,
        base.scatter,
    )


@allocating
def _cell_types(counts: Array, expected: Array, offset: Array) -> Array:
    """List count, expectation, offset and multiplicity. Like cells that hold 0 or 1 are merged."""
    height, width = counts.shape
    crowded = 0
    for i in range(height):
        for j in range(width):
            crowded += counts[i, j] > 1
    cells, used = np.zeros((2 * _BUCKETS + crowded, 4)), 2 * _BUCKETS
    for i in range(height):
        for j in range(width):
            if counts[i, j] > 1:
                at, used = used, used + 1
            else:
                bucket = int(_BUCKETS_PER_NAT * math.log(expected[i, j] + 1e-300) + 0.75 * _BUCKETS)
                at = 2 * min(max(bucket, 0), _BUCKETS - 1) + int(counts[i, j])
            cells[at, 0] = counts[i, j]
            cells[at, 1] += expected[i, j]
            cells[at, 2] += offset[i, j] * expected[i, j]
            cells[at, 3] += 1
    used = 0
    for at in range(len(cells)):
        count, mass, shift, copies = cells[at]
        if copies:
            cells[used, 0], cells[used, 1], cells[used, 2], cells[used, 3] = (
                count,
                mass / copies,
                shift / mass,
                copies,
            )
            used += 1
    return cells[:used]


@allocating
def _crowding(expected: Array, rows: Array, columns: Array) -> Array:
    """Return Σ E² / Σ E, Σ E √(n E) / Σ E and Σ √(E / n) for each row, each column and the whole.

    They give what ordinary and hot effects add to its variance, and its number of hot cells.
    """
    result, n = np.zeros((rows.size + columns.size + 1, 3)), total(rows)
    for i in range(rows.size):
        for j in range(columns.size):
            own, root = expected[i, j], math.sqrt(expected[i, j] / n)
            for line, count in ((i, rows[i]), (rows.size + j, columns[j]), (len(result) - 1, n)):
                result[line, 0] += own * own / count
                result[line, 1] += own * root * n / count
                result[line, 2] += root
    return result


@vectorized
def _weigh_prior(cells: Array, crowding: Array, prior: Array, n: float, found: Array) -> None:
    """Set `found` to the log evidence, the mean and variance of the added information, and the freedom.

    If the prior is right, Σ expected × E[R log R] and Σ count × E[log R] estimate the same thing. The first
    is the steadier. The second stays right under a wrong prior, so it takes over as the evidence grows.
    """
    log_evidence = by_rate = by_count = logs = scatter = squares = freedom = determined = noise = 0.0
    for cell in range(len(cells)):
        count, expected, offset, copies = cells[cell]
        log_factor, effect, entropy, log_effect, variance = _posterior(count, expected, prior, n)
        log_evidence += copies * log_factor
        by_rate += copies * expected * (entropy + (effect - 1) * (offset - 1))
        by_count += copies * (count * log_effect - expected * (effect - 1))
        squares += copies * expected**2 * variance * math.log(effect) ** 2
        logs, scatter = logs + copies * count * log_effect, scatter + copies * count * log_effect**2
        if count:  # what its rows would lose if each were left out in turn
            freedom += copies * count * math.log(effect / _posterior(count - 1, expected, prior, n).mean)
        own = min(expected * variance / effect, 1.0)
        determined, noise = (
            determined + copies * own,
            noise + copies * own**2 / 2 * (count > 0 or not prior[1]),
        )
    # The margins are known, so what effects would do to them is neither evidence nor information.
    fixed, by_hot, (size, share, take) = 0.0, 0.0, prior
    for line in range(len(crowding)):
        sign, (ordinary, hot, chances) = 1 if line < len(crowding) - 1 else -1, crowding[line]
        widening = 1 + size * (1 - share) ** 2 * ordinary
        # Hot cells cost a margin no more than the chance of there being none.
        more = min(math.log1p(1.5 * share * take * hot / widening) / 2, share / take * chances)
        log_evidence, by_hot = log_evidence + sign * math.log(widening) / 2, by_hot + sign * more
        fixed += sign * (1 - math.exp(-2 * more) / widening)
    # That allowance is rough, so it counts only as far as the cells show a relation without it.
    if min(log_evidence, by_hot) > 0:
        log_evidence += by_hot * log_evidence / (log_evidence + by_hot)
    fixed, trust = min(fixed, 0.95 * determined), max(log_evidence, 0.0) / (max(log_evidence, 0.0) + _CLEAR)
    mean = (1 - trust) * (by_rate - fixed / 2) + trust * (by_count + fixed / 2)
    found[0], found[1], found[3] = log_evidence, mean / n, max(freedom - fixed, 0.0)
    found[2] = (
        (1 - trust) * squares + trust * (scatter - logs**2 / n) + (1 - fixed / determined) * noise
    ) / n**2


@vectorized
def _posterior(count: float, expected: float, prior: Array, n: float) -> _Effect:
    size, share, take = prior
    plain = _gamma_posterior(count, expected, 1 / size, 1 - share)
    if not share:
        return plain
    hot_mean = max(take * math.sqrt(n / (expected + 1e-300)), 2 * share)
    chance, hot = share / hot_mean, _gamma_posterior(count, expected, 2.0, hot_mean + 1 - share)
    log_odds = hot.log_factor - plain.log_factor + math.log(chance / (1 - chance))
    p = 1 / (1 + math.exp(-log_odds))
    return _Effect(
        plain.log_factor + math.log1p(-chance) + max(log_odds, 0.0) - math.log(max(p, 1 - p)),
        p * hot.mean + (1 - p) * plain.mean,
        p * hot.entropy + (1 - p) * plain.entropy,
        p * hot.log + (1 - p) * plain.log,
        p * hot.variance + (1 - p) * plain.variance + p * (1 - p) * (hot.mean - plain.mean) ** 2,
    )


@vectorized
def _gamma_posterior(count: float, expected: float, shape: float, mean: float) -> _Effect:
    rate, after = shape / mean + expected, shape + count
    log_factor = expected - shape * math.log1p(expected * mean / shape)
    if count:
        log_factor += math.lgamma(after) - math.lgamma(shape) - count * math.log(rate)
    raised = math.log((after + 0.5 + 1 / (24 * after + 16.3)) / rate)  # ψ(after + 1) - log rate, within 0.002
    return _Effect(log_factor, after / rate, after / rate * raised, raised - 1 / after, after / rate**2)
