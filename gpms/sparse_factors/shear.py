"""A Metropolis move that takes a multiple of one factor out of another.

The rows' factors can drift into being correlated, although the model says that they are not. The loadings
then understate every correlation, and no move of one loading at a time can mend that. The shear
f_k → f_k - t f_l does, because it draws anew all the loadings on l that have to make up for it.

Many factors are sheared by the same partner l in a row. Its residuals change only along f_l, so one pass over
the rows before and one after serve all those moves.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.column_moves import project, subtract, sums
from gpms.sparse_factors.workspace import SweepWorkspace, list_supports, shuffle_slots
from ppl.plugin import Array


class _Partner(NamedTuple):
    """A factor by which others are sheared, and what the rows say of each latent normal's loading on it."""

    slot: int
    odds: float  # of a loading that is not zero, before the data
    estimates: Array  # (latent normals,): by least squares
    variances: Array  # of the estimates
    owed: Array  # the multiples of the factor that are yet to be taken from the residuals


@helper
def shear_factors(chain: FactorChain, observed: Array, work: SweepWorkspace, rng: Generator) -> None:
    """Choose a partner, and try to shear each other factor by it."""
    used = work.used[: shuffle_slots(chain, work, rng)]
    if used.size < 2:
        return
    slot, odds = _choose_partner(chain, used, rng)
    partner, fixed = (
        _Partner(slot, odds, work.by_latent[0], work.by_latent[1], work.by_latent[2]),
        chain.factors[slot],
    )
    for j in range(len(observed)):
        partner.owed[j] = 0.0
        if chain.takes_part[j]:
            pull, squares = project(chain.residuals[j], observed[j], fixed)
            partner.estimates[j] = chain.loadings[j, slot] + pull / (squares + 1e-30)
            partner.variances[j] = chain.noise[j] / (squares + 1e-30)
    list_supports(chain, work)
    for k in used:
        if k != slot:
            _shear(chain, k, work.places[work.starts[k] : work.starts[k + 1]], partner, rng)
    for j in range(len(observed)):
        if partner.owed[j]:
            subtract(chain.residuals[j], observed[j], fixed, partner.owed[j])


@inlined
def _choose_partner(chain: FactorChain, used: Array, rng: Generator) -> tuple[int, float]:
    """Draw each factor's rate of inclusion π. Return a slot chosen in proportion to it, and π as odds.

    Given π ~ Beta(size, members - size + 1), a factor's loadings are independent. A large partner is the most
    useful, and choosing it by π is exact because the shears leave π alone.
    """
    members, slot, odds, total = 0, 0, 0.0, 0.0
    for j in range(chain.noise.size):
        members += chain.takes_part[j]
    for k in used:
        inside, outside = (
            rng.standard_gamma(1.0 * chain.sizes[k]),
            rng.standard_gamma(members - chain.sizes[k] + 1.0),
        )
        rate = inside / (inside + outside)
        total += rate
        if rng.random() * total <= rate:
            slot, odds = k, inside / outside
    return slot, odds


@helper
def _shear(chain: FactorChain, k: int, latents: Array, partner: _Partner, rng: Generator) -> None:
    """Propose t from the factors' prior, with the partner's loadings of k's `latents` summed out."""
    sheared, fixed, slab = chain.factors[k], chain.factors[partner.slot], chain.slabs[partner.slot]
    outside = chain.sizes[partner.slot]
    for j in latents:
        outside -= chain.loadings[j, partner.slot] != 0
    product, total, _ = sums(sheared, fixed)
    if not outside or not total:  # the partner could vanish, or the table has no rows
        return
    t = product / total + rng.standard_normal() / math.sqrt(total)
    log_ratio = 0.0
    for j in latents:
        old, variance = partner.estimates[j], partner.variances[j]
        new = old + t * chain.loadings[j, k]
        in_slab = partner.odds * math.sqrt(variance / (slab + variance))
        log_ratio += 0.5 * (old * old - new * new) / (slab + variance) + math.log(
            (in_slab + _in_spike(new, variance, slab)) / (in_slab + _in_spike(old, variance, slab))
        )
    if -rng.standard_exponential() > log_ratio:
        return
    for i in range(fixed.size):
        sheared[i] -= np.float32(t) * fixed[i]
    for j in latents:
        old, moved, variance = chain.loadings[j, partner.slot], t * chain.loadings[j, k], partner.variances[j]
        partner.estimates[j] += moved
        new, shrinkage = 0.0, slab / (slab + variance)
        in_slab = partner.odds * math.sqrt(variance / (slab + variance))
        if rng.random() * (in_slab + _in_spike(partner.estimates[j], variance, slab)) < in_slab:
            new = shrinkage * partner.estimates[j] + math.sqrt(shrinkage * variance) * rng.standard_normal()
        partner.owed[j] += new - old - moved
        chain.loadings[j, partner.slot] = new
        chain.sizes[partner.slot] += int(new != 0) - int(old != 0)


@inlined
def _in_spike(estimate: float, variance: float, slab: float) -> float:
    """Return the ratio of the exponentials in an estimate's density, for a loading of 0 and for any."""
    return math.exp(-0.5 * slab / (slab + variance) * estimate * estimate / variance)
