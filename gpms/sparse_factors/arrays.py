"""The arrays in which the kernels move one chain, and their conversion from and to a stored state."""

from typing import NamedTuple

import numpy as np

from gpms.numerics import aligned
from gpms.sparse_factors.table import LatentTable
from ppl.plugin import Array, State


class FactorChain(NamedTuple):
    """One state. Factors sit in a fixed number of slots; a slot on which nothing loads is free."""

    loadings: Array  # (latent normals, slots)
    means: Array  # (latent normals,)
    noise: Array  # (latent normals,): the variances ψ
    takes_part: Array  # (latent normals,): whether it is in the Indian buffet process
    factors: Array  # (slots, rows), in single precision; a free slot's are arbitrary
    slabs: Array  # (slots,): the variance of each factor's loadings
    sizes: Array  # (slots,): the number of loadings that are not zero
    mass: Array  # (1,): α
    residuals: Array  # (latent normals, rows): z - μ - Λ f, and 0 where z is not observed; single precision


def restore_chain(state: State, table: LatentTable, slots: int) -> FactorChain:
    """Return fresh arrays that hold `state`.

    The residuals, and the factors of the padding rows, are left at 0. A sweep draws both before it uses them.
    """
    (width, n), count = table.low.shape, len(state["slabs"])
    slots = max(slots, count)
    loadings, factors, slabs = np.zeros((width, slots)), aligned((slots, n), np.float32), np.ones(slots)
    loadings[:, :count], slabs[:count] = state["loadings"], state["slabs"]
    factors[:count, : table.rows.size], factors[:count, table.rows.size :] = state["factors"], 0
    return FactorChain(
        loadings,
        np.array(state["means"], float),
        np.array(state["noise"], float),
        np.array(state["takes_part"], bool),
        factors,
        slabs,
        np.pad(np.count_nonzero(state["loadings"], axis=0), (0, slots - count)).astype(np.int64),
        np.array([state["mass"]], float),
        aligned((width, n), np.float32, 0),
    )


def save_chain(chain: FactorChain, table: LatentTable) -> State:
    """Return the state that the arrays hold. Its keys are file format."""
    used = chain.sizes > 0
    return {
        "trees": table.trees,
        # In the order that a file gives back, so that sums over them round alike after it is reopened.
        "loadings": chain.loadings[:, used].astype(np.float32, order="C"),
        "means": chain.means,
        "noise": chain.noise,
        "takes_part": chain.takes_part,
        "factors": chain.factors[used, : table.rows.size],
        "slabs": chain.slabs[used],
        "mass": float(chain.mass[0]),
    }
