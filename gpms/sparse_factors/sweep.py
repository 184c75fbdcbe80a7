"""One sweep of the sampler, which updates every part of a state once."""

import numpy as np

from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.column_moves import MAX_BIRTHS, draw_normals, move_columns
from gpms.sparse_factors.factor_moves import draw_factors_singly, move_factor_scales
from gpms.sparse_factors.joint_factors import move_factors_jointly
from gpms.sparse_factors.prior import MASS_RATE
from gpms.sparse_factors.shear import shear_factors
from gpms.sparse_factors.table import LatentTable
from ppl.plugin import Array

# The factors of a row are drawn jointly if the Cholesky factors of a sweep take fewer operations than this.
_MAX_JOINT_WORK = 5e6
# For each factor in each sweep. On Gapminder and ames, two helped and eight did no better.
_SHEARS = 2


def sweep(chain: FactorChain, table: LatentTable, rng: np.random.Generator) -> None:
    """Move the chain in place."""
    work = np.empty((3, table.rows.size), np.float32)
    draw_normals(chain, table.low, table.high, table.intervals, table.observed, work, rng)
    if np.count_nonzero(table.new_pattern) * np.count_nonzero(chain.sizes) ** 3 / 6 <= _MAX_JOINT_WORK:
        move_factors_jointly(chain, table, rng)
    else:
        draw_factors_singly(chain, _shuffled_slots(chain, rng), table.observed, work, rng)
    move_parameters(chain, table, rng)


def move_parameters(chain: FactorChain, table: LatentTable, rng: np.random.Generator) -> None:
    """Update everything but the latent normals, given their residuals."""
    move_columns(chain, table.observed, np.arange(chain.sizes.size), np.empty((2, MAX_BIRTHS)), rng)
    work = np.empty(chain.sizes.size, np.int64), np.empty((2, len(table.low)))
    shear_factors(chain, _shuffled_slots(chain, rng), table.observed, _SHEARS, *work, rng)
    move_factor_scales(chain, _shuffled_slots(chain, rng), rng)
    # The buffet serves Poisson(α · H) factors, where H is the harmonic number of those who take part.
    harmonic = (1 / np.arange(1, np.count_nonzero(chain.takes_part) + 1)).sum()
    chain.mass[0] = rng.standard_gamma(1 + np.count_nonzero(chain.sizes)) / (MASS_RATE + harmonic)


def _shuffled_slots(chain: FactorChain, rng: np.random.Generator) -> Array:
    """Return the slots in use. A factor's slot tells its age, which must not decide when it is moved."""
    return rng.permutation(np.flatnonzero(chain.sizes))
