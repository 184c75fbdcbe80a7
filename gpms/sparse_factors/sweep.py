"""The sweeps of the sampler, each of which updates every part of a state once."""

from numpy.random import Generator

from gpms.compiled import for_one_call, inlined, kernel
from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.column_moves import draw_normals, move_columns
from gpms.sparse_factors.factor_moves import draw_factors_singly, move_factor_scales
from gpms.sparse_factors.joint_factors import move_factors_jointly
from gpms.sparse_factors.prior import MASS_RATE
from gpms.sparse_factors.shear import shear_factors
from gpms.sparse_factors.sparse import SparseRows
from gpms.sparse_factors.table import LatentTable
from gpms.sparse_factors.workspace import SweepWorkspace, allocate_workspace
from ppl.plugin import Array

# The factors of a row are drawn jointly if the Cholesky factors of a sweep take fewer operations than this.
_MAX_JOINT_WORK = 5e6
# For each factor in each sweep. On Gapminder and ames, two helped and eight did no better.
_SHEARS = 2
# In a wider table nearly all loadings are 0 and stay so, and a sweep weighs only a share of those, down to
# the least. Judgments. On Gapminder and ames, weighing a quarter made the sizes of relations 1 to 2% lower.
_MAX_FULLY_WEIGHED_LATENTS, _MIN_LOOK_RATE = 1000, 0.125


def run_sweeps(chain: FactorChain, table: LatentTable, sweeps: int, rng: Generator) -> None:
    """Move the chain in place. With no sweeps, only draw the factors, jointly, from the present residuals."""
    most = (6 * _MAX_JOINT_WORK / max(table.new_pattern.sum(), 1)) ** (1 / 3)
    cells = table.low, table.high, table.intervals, table.observed, table.new_pattern
    look_rate = min(max(_MAX_FULLY_WEIGHED_LATENTS / len(table.low), _MIN_LOOK_RATE), 1.0)
    _sweep(chain, *cells, sweeps, most, look_rate, allocate_workspace(chain), for_one_call(rng))


@kernel
def _sweep(
    chain: FactorChain,
    low: Array,
    high: Array,
    intervals: SparseRows,
    observed: Array,
    new_pattern: Array,
    sweeps: int,
    max_joint_factors: float,
    look_rate: float,
    work: SweepWorkspace,
    rng: Generator,
) -> None:
    if not sweeps:
        move_factors_jointly(chain, observed, new_pattern, work, rng)
    for _ in range(sweeps):
        draw_normals(chain, low, high, intervals, observed, work, rng)
        if _count_factors(chain) < max_joint_factors:
            move_factors_jointly(chain, observed, new_pattern, work, rng)
        else:
            draw_factors_singly(chain, observed, work, rng)
        move_columns(chain, observed, look_rate, work, rng)
        for _ in range(_SHEARS):
            shear_factors(chain, observed, work, rng)
        move_factor_scales(chain, work, rng)
        draw_mass(chain, rng)


@inlined
def draw_mass(chain: FactorChain, rng: Generator) -> None:
    """Draw α. The buffet serves Poisson(α · H) factors, for the harmonic number H of those who take part."""
    members, harmonic = 0, 0.0
    for j in range(chain.noise.size):
        if chain.takes_part[j]:
            members += 1
            harmonic += 1 / members
    chain.mass[0] = rng.standard_gamma(1.0 + _count_factors(chain)) / (MASS_RATE + harmonic)


@inlined
def _count_factors(chain: FactorChain) -> int:
    count = 0
    for k in range(chain.sizes.size):
        count += chain.sizes[k] > 0
    return count
