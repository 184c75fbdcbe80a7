"""A Metropolis move that takes a multiple of one factor out of another.

The rows' factors can drift into being correlated, although the model says that they are not. The loadings
then understate every correlation, and no move of one loading at a time can mend that. The shear
f_k → f_k - t f_l does, because it draws anew all the loadings on l that have to make up for it.
"""

import math

from numpy.random import Generator

from gpms.compiled import helper, kernel
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.column_moves import project, subtract, sums
from ppl.plugin import Array


@kernel
def shear_factors(
    chain: FactorChain, used: Array, observed: Array, tries: int, counts: Array, work: Array, rng: Generator
) -> None:
    """Try to shear each factor in the slots `used` by `tries` others.

    `observed` is (latent normals, rows). `counts`, (slots,), and `work`, (2, latent normals), are work space.
    """
    members = 0
    for j in range(len(observed)):
        members += chain.takes_part[j]
    for k in used:
        # A partner is chosen by its number of loadings outside those of k, which the move leaves alone.
        for slot in range(counts.size):
            counts[slot] = chain.sizes[slot]
        for j in range(len(observed)):
            if chain.loadings[j, k] != 0:
                for slot in range(counts.size):
                    counts[slot] -= chain.loadings[j, slot] != 0
        for slot in range(1, counts.size):
            counts[slot] += counts[slot - 1]
        for _ in range(tries if counts[-1] else 0):
            chosen, partner = int(rng.random() * counts[-1]), 0
            while counts[partner] <= chosen:
                partner += 1
            _shear(chain, k, partner, observed, members, work[0], work[1], rng)


@helper
def _shear(
    chain: FactorChain,
    k: int,
    partner: int,
    observed: Array,
    members: int,
    estimates: Array,
    squares: Array,
    rng: Generator,
) -> None:
    """Propose t from the factors' prior, with the loadings on `partner` of k's latent normals summed out.

    Given the partner's rate of inclusion π ~ Beta(size, members - size + 1), those loadings are independent.
    """
    sheared, fixed, slab = chain.factors[k], chain.factors[partner], chain.slabs[partner]
    inside = rng.standard_gamma(float(chain.sizes[partner]))
    odds = inside / rng.standard_gamma(members - chain.sizes[partner] + 1.0)
    product, total, _ = sums(sheared, fixed)
    if not total:  # a table with no rows
        return
    t = product / total + rng.standard_normal() / math.sqrt(total)
    log_ratio = 0.0
    for j in range(len(observed)):
        if chain.loadings[j, k] != 0:
            pull, seen = project(chain.residuals[j], observed[j], fixed)
            squares[j] = seen + 1e-30
            estimates[j] = chain.loadings[j, partner] + pull / squares[j]
            variance = chain.noise[j] / squares[j]
            log_ratio += _spike_and_slab(estimates[j] + t * chain.loadings[j, k], variance, slab, odds)[0]
            log_ratio -= _spike_and_slab(estimates[j], variance, slab, odds)[0]
    if -rng.standard_exponential() > log_ratio:
        return
    for i in range(fixed.size):
        sheared[i] -= t * fixed[i]
    for j in range(len(observed)):
        if chain.loadings[j, k] != 0:
            old, moved, variance = (
                chain.loadings[j, partner],
                t * chain.loadings[j, k],
                chain.noise[j] / squares[j],
            )
            new, shrinkage = 0.0, slab / (slab + variance)
            if rng.random() < _spike_and_slab(estimates[j] + moved, variance, slab, odds)[1]:
                new = (
                    shrinkage * (estimates[j] + moved)
                    + math.sqrt(shrinkage * variance) * rng.standard_normal()
                )
            subtract(chain.residuals[j], observed[j], fixed, new - old - moved)
            chain.loadings[j, partner] = new
            chain.sizes[partner] += int(new != 0) - int(old != 0)


@helper
def _spike_and_slab(estimate: float, variance: float, slab: float, odds: float) -> tuple[float, float]:
    """Return the log marginal likelihood of a loading's least-squares estimate, and P(loading ≠ 0)."""
    shrinkage = slab / (slab + variance)
    in_slab = odds * math.sqrt(variance / (slab + variance))
    either = in_slab + math.exp(-0.5 * shrinkage * estimate * estimate / variance)
    return math.log(either) - 0.5 * estimate * estimate / (slab + variance), in_slab / either
