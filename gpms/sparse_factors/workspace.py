"""The scratch arrays of a sweep, and the lists of factors and loadings that its moves keep in them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper
from gpms.numerics import aligned
from gpms.numerics.simd import SINGLES_WIDTH, WIDTH
from gpms.sparse_factors.arrays import FactorChain
from ppl.plugin import Array

# The most factors that one proposal gives to a single latent normal. More are too rare to matter.
MAX_BIRTHS = 8
TILE_ROWS = 2 * SINGLES_WIDTH


class SweepWorkspace(NamedTuple):
    """Work space for one chain, since kernels allocate nothing."""

    cells: Array  # (3, at least the rows and TILE_ROWS × slots), in single precision
    tile: Array  # (latent normals, 2, TILE_ROWS), likewise: for drawing the factors singly
    by_latent: Array  # (3, latent normals)
    births: Array  # (2, MAX_BIRTHS)
    used: Array  # (slots,): a list of slots, as from `shuffle_slots`
    starts: Array  # see `list_supports`; the joint move lists each latent normal's factors here instead
    places: Array
    values: Array
    roots: Array  # (slots × slots × WIDTH,): for the joint move
    steps: Array  # ((slots + 1) × WIDTH,): likewise


def allocate_workspace(chain: FactorChain) -> SweepWorkspace:
    """Return work space for this chain. Most of it is never touched, and so costs no memory."""
    (width, slots), rows = chain.loadings.shape, chain.residuals.shape[1]
    return SweepWorkspace(
        aligned((3, max(rows, TILE_ROWS * slots)), np.float32),
        aligned((width, 2, TILE_ROWS), np.float32),
        np.empty((3, width)),
        np.empty((2, MAX_BIRTHS)),
        np.empty(slots, np.int64),
        np.empty(max(width, slots) + 2, np.int64),
        np.empty(width * slots, np.int64),
        np.empty(width * slots),
        aligned(slots * slots * WIDTH),
        aligned((slots + 1) * WIDTH),
    )


@helper
def shuffle_slots(chain: FactorChain, work: SweepWorkspace, rng: Generator) -> int:
    """Count the slots in use, and list them in `work.used`: at random, as a slot tells a factor's age."""
    count = 0
    for k in range(chain.sizes.size):
        if chain.sizes[k]:
            other = int(rng.random() * (count + 1))
            work.used[count] = work.used[other]
            work.used[other] = k
            count += 1
    return count


@helper
def list_supports(chain: FactorChain, work: SweepWorkspace) -> None:
    """List the latent normals that load on slot k, as `work.places[work.starts[k] : work.starts[k + 1]]`.

    In a wide table, it is slow to look down a column of Λ.
    """
    work.starts[0] = work.starts[1] = 0
    for k in range(chain.sizes.size):
        work.starts[k + 2] = work.starts[k + 1] + chain.sizes[k]
    for j in range(chain.noise.size):
        for k in range(chain.sizes.size):
            if chain.loadings[j, k] != 0:
                work.places[work.starts[k + 1]] = j
                work.starts[k + 1] += 1
