"""Converts between a chain's stored state and the arrays that kernels change in place."""

from typing import NamedTuple

import numpy as np

from ppl.plugin import Array, State

# The groups that one subset move can take. It affects only mixing, and is a judgment; no tuning is recorded.
MAX_SUBSET_SIZE = 6
# One proposed view for each member of a subset, and one for all of them together.
AUXILIARY_VIEWS = MAX_SUBSET_SIZE + 1


class ChainArrays(NamedTuple):
    """A chain's working state. It has room for a view for each group, then for AUXILIARY_VIEWS proposals.

    Views of size 0 are free.
    """

    view_of: Array  # (groups,)
    view_sizes: Array  # (views,): groups in each
    partitions: Array  # (views, rows) uint8: each row's cluster, numbered from 0 without gaps
    cluster_counts: Array  # (views,)
    row_alphas: Array  # (views,): the concentration of each partition
    real_priors: Array  # (real parts,) uint8: places in the grid of priors
    code_priors: Array  # (categorical parts,) uint8


def unpack(state: State) -> ChainArrays:
    """Return a working copy of a stored state."""
    view_of = np.array(state["view_of"], np.int64)
    views, rows = state["partitions"].shape
    room = view_of.size + AUXILIARY_VIEWS
    chain = ChainArrays(
        view_of,
        np.bincount(view_of, minlength=room),
        np.empty((room, rows), np.uint8),
        np.zeros(room, np.int64),
        np.ones(room),
        np.array(state["real_priors"], np.uint8),
        np.array(state["code_priors"], np.uint8),
    )
    chain.partitions[:views] = state["partitions"]
    chain.cluster_counts[:views] = state["cluster_counts"]
    chain.row_alphas[:views] = state["row_alphas"]
    return chain


def pack(chain: ChainArrays, view_alpha: float, log_joint: float) -> State:
    """Return the state to store, with its views numbered from 0 without gaps. Its keys are file format."""
    used = chain.view_sizes.nonzero()[0]
    return {
        "view_of": used.searchsorted(chain.view_of).astype(np.min_scalar_type(used.size)),
        "partitions": chain.partitions[used],
        "cluster_counts": chain.cluster_counts[used].astype(np.uint8),
        "row_alphas": chain.row_alphas[used],
        "real_priors": chain.real_priors,
        "code_priors": chain.code_priors,
        "view_alpha": view_alpha,
        "log_joint": log_joint,
    }
