"""Gibbs and Metropolis moves on each latent normal's values, loadings, mean and noise, given the factors."""

import math

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, vectorized
from gpms.numerics import fill_normals, fill_truncated_normals
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.prior import MIN_NOISE, NOISE_RATE, SLAB_SCALE, SLAB_SHAPE
from gpms.sparse_factors.sparse import SparseRows
from gpms.sparse_factors.workspace import MAX_BIRTHS, SweepWorkspace
from ppl.plugin import Array


@vectorized
def project(residuals: Array, observed: Array, factor: Array) -> tuple[float, float]:
    """Return Σ residual · factor and Σ factor² over the observed rows. Each array is (rows,)."""
    product = squares = np.float32(0)
    for i in range(factor.size):
        product += residuals[i] * factor[i]
        squares += observed[i] * factor[i] * factor[i]
    return np.float64(product), np.float64(squares)


@vectorized
def sums(first: Array, second: Array) -> tuple[float, float, float]:
    """Return Σ first · second, Σ second² and Σ second. Each array is (rows,)."""
    product = squares = total = np.float32(0)
    for i in range(second.size):
        product, squares, total = (
            product + first[i] * second[i],
            squares + second[i] * second[i],
            total + second[i],
        )
    return np.float64(product), np.float64(squares), np.float64(total)


@vectorized
def subtract(residuals: Array, observed: Array, factor: Array, loading: float) -> None:
    """Take loading · factor from the residuals of the observed rows. Each array is (rows,)."""
    size = np.float32(loading)
    for i in range(factor.size):
        residuals[i] -= size * observed[i] * factor[i]


@vectorized
def _subtract_four(residuals: Array, observed: Array, factors: Array, loadings: Array, slots: Array) -> None:
    """Do as `subtract` for the first four `slots`, in one pass over the rows."""
    f, g, h, k = factors[slots[0]], factors[slots[1]], factors[slots[2]], factors[slots[3]]
    a, b = np.float32(loadings[slots[0]]), np.float32(loadings[slots[1]])
    c, d = np.float32(loadings[slots[2]]), np.float32(loadings[slots[3]])
    for i in range(residuals.size):
        residuals[i] -= observed[i] * (a * f[i] + b * g[i] + c * h[i] + d * k[i])


@vectorized
def _subtract_and_project(
    residuals: Array, observed: Array, subtracted: Array, loading: float, factor: Array
) -> tuple[float, float]:
    """Do as `subtract` and then as `project`, in one pass over the rows."""
    size, product, squares = np.float32(loading), np.float32(0), np.float32(0)
    for i in range(factor.size):
        residuals[i] = residual = residuals[i] - size * observed[i] * subtracted[i]
        product += residual * factor[i]
        squares += observed[i] * factor[i] * factor[i]
    return np.float64(product), np.float64(squares)


@helper
def draw_normals(
    chain: FactorChain,
    low: Array,
    high: Array,
    intervals: SparseRows,
    observed: Array,
    work: SweepWorkspace,
    rng: Generator,
) -> None:
    """Draw each latent normal within its interval, given the factors, and set the residuals.

    `low`, `high` and `observed` are (latent normals, rows), and `intervals` marks where low < high.
    """
    lower, upper, drawn = work.cells[0], work.cells[1], work.cells[2]
    for j in range(len(low)):
        residuals, lows, highs, seen = chain.residuals[j], low[j], high[j], observed[j]
        mean, sd = np.float32(chain.means[j]), np.float32(math.sqrt(chain.noise[j]))
        for i in range(residuals.size):
            residuals[i] = (lows[i] if lows[i] == highs[i] else np.float32(0)) - mean * seen[i]
        count, slots, loadings = 0, work.used, chain.loadings[j]
        for k in range(chain.sizes.size):
            slots[count] = k
            count += loadings[k] != 0
        for a in range(0, count - 3, 4):
            _subtract_four(residuals, seen, chain.factors, loadings, slots[a:])
        for k in slots[count // 4 * 4 : count]:
            subtract(residuals, seen, chain.factors[k], loadings[k])
        rows, sharpness = intervals.places[intervals.starts[j] : intervals.starts[j + 1]], np.float32(1) / sd
        for a in range(rows.size):
            row = np.uint64(rows[a])
            lower[a], upper[a] = (
                (lows[row] + residuals[row]) * sharpness,
                (highs[row] + residuals[row]) * sharpness,
            )
        fill_truncated_normals(lower, upper, drawn[: rows.size], rng)
        for a in range(rows.size):
            residuals[np.uint64(rows[a])] = sd * drawn[a]


@helper
def move_columns(
    chain: FactorChain, observed: Array, look_rate: float, work: SweepWorkspace, rng: Generator
) -> None:
    """Update each latent normal's loadings, its own factors, its mean and its noise.

    `observed` is (latent normals, rows). `look_rate` is the chance that a loading of 0 is weighed at all.
    """
    width, members = len(observed), 0
    for j in range(width):
        members += chain.takes_part[j]
    for j in range(width):
        members -= chain.takes_part[j]
        _move_shared_loadings(
            chain, j, observed[j], members + 1, (members + 1) / (width + 1), look_rate, work.used, rng
        )
        if chain.takes_part[j]:
            members += 1
            _replace_own_factors(chain, j, observed[j], chain.mass[0] / members, work.births, rng)
        _move_mean_and_noise(chain, j, observed[j], rng)


@helper
def _move_shared_loadings(
    chain: FactorChain,
    j: int,
    observed: Array,
    members: int,
    share: float,
    look_rate: float,
    order: Array,
    rng: Generator,
) -> None:
    """Draw each loading on a factor that others use, from its spike-and-slab conditional.

    Among `members` in the buffet, j included, a factor that m others use is taken with probability
    m / members. Whether j takes part, which has prior probability `share`, is summed out and then drawn.
    Loadings of 0 are weighed only at `look_rate`. Dividing all odds by that rate keeps detailed balance.
    """
    loadings, residuals, noise = chain.loadings[j], chain.residuals[j], chain.noise[j]
    taken, count, empty = 0, 0, math.exp(-chain.mass[0] / members)
    for k in range(order.size):
        others = chain.sizes[k] - (loadings[k] != 0)
        taken += loadings[k] != 0
        empty *= 1 - others / members
        if others and (loadings[k] != 0 or rng.random() < look_rate):
            # The process has no order of factors, so a fixed one would bias the scan.
            place = int(rng.random() * (count + 1))
            order[count] = order[place]
            order[place], count = k, count + 1
    log_part_if_empty = math.log(share * empty / (share * empty + 1 - share) + 1e-300)
    last, owed = 0, 0.0  # the residuals have yet to lose this multiple of that factor
    for k in order[:count]:
        old = loadings[k]
        others = chain.sizes[k] - (old != 0)
        taken -= old != 0
        if owed:
            product, squares = _subtract_and_project(
                residuals, observed, chain.factors[last], owed, chain.factors[k]
            )
        else:
            product, squares = project(residuals, observed, chain.factors[k])
        precision = squares / noise + 1 / chain.slabs[k]
        mean = (product + old * squares) / noise / precision
        prior_odds = others / (members - others) / math.sqrt(precision * chain.slabs[k]) / look_rate
        log_gain = 0.5 * mean * mean * precision + (0.0 if taken else log_part_if_empty)
        new = 0.0
        if rng.random() * (math.exp(-log_gain) + prior_odds) < prior_odds:
            new = mean + rng.standard_normal() / math.sqrt(precision)
        last, owed = k, new - old
        loadings[k], chain.sizes[k] = new, others + (new != 0)
        taken += new != 0
    if owed:
        subtract(residuals, observed, chain.factors[last], owed)
    chain.takes_part[j] = taken > 0 or rng.random() < math.exp(log_part_if_empty)


@helper
def _replace_own_factors(
    chain: FactorChain, j: int, observed: Array, rate: float, births: Array, rng: Generator
) -> None:
    """Propose new factors that only j loads on, from their prior, in place of those that it has.

    Such a factor is a part of j's noise. With its values integrated out and the total variance kept, the
    likelihood does not change, and only the prior of ψ decides. Once born, it can be taken up by others.
    """
    loadings, residuals = chain.loadings[j], chain.residuals[j]
    total, own, free = chain.noise[j], 0, 0
    for k in range(chain.sizes.size):
        free += chain.sizes[k] == 0
        if loadings[k] != 0 and chain.sizes[k] == 1:
            total, own = total + loadings[k] ** 2, own + 1
    count, waited = 0, rng.standard_exponential()
    while waited < rate:  # a Poisson count
        count, waited = count + 1, waited + rng.standard_exponential()
    if count + own == 0 or count > min(free + own, MAX_BIRTHS) or own > MAX_BIRTHS:
        return
    noise = total
    for birth in range(count):
        births[0, birth] = SLAB_SCALE / rng.standard_gamma(SLAB_SHAPE)
        births[1, birth] = math.sqrt(births[0, birth]) * rng.standard_normal()
        noise -= births[1, birth] ** 2
    if (
        noise < MIN_NOISE
        or rng.random() > ((1 + NOISE_RATE * chain.noise[j]) / (1 + NOISE_RATE * noise)) ** 3
    ):
        return
    chain.noise[j] = noise
    for k in range(chain.sizes.size):
        if loadings[k] != 0 and chain.sizes[k] == 1:
            subtract(residuals, observed, chain.factors[k], -loadings[k])
            loadings[k], chain.sizes[k] = 0.0, 0
    for k in range(chain.sizes.size):
        if count and not chain.sizes[k]:
            count -= 1
            chain.slabs[k], loadings[k], chain.sizes[k] = births[0, count], births[1, count], 1
            gain, rest = loadings[k] / total, max(total - loadings[k] ** 2, noise)
            factor, sd = chain.factors[k], math.sqrt(rest / total)
            fill_normals(factor, rng)
            for i in range(residuals.size):
                factor[i] = gain * residuals[i] + (sd if observed[i] else 1.0) * factor[i]
            subtract(residuals, observed, chain.factors[k], loadings[k])
            total = rest


@helper
def _move_mean_and_noise(chain: FactorChain, j: int, observed: Array, rng: Generator) -> None:
    """Draw μ, and then ψ by way of the scale b of its prior."""
    residuals = chain.residuals[j]
    total, count = project(residuals, observed, observed)
    precision = count / chain.noise[j] + 1
    mean = (total + count * chain.means[j]) / chain.noise[j] / precision
    mean += rng.standard_normal() / math.sqrt(precision)
    subtract(residuals, observed, observed, mean - chain.means[j])
    chain.means[j] = mean
    scale = rng.standard_gamma(3.0) / (NOISE_RATE + 1 / chain.noise[j])
    squares = project(residuals, observed, residuals)[0]
    chain.noise[j] = max((scale + squares / 2) / rng.standard_gamma(2 + count / 2), MIN_NOISE)
