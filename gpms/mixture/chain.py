"""A chain's state as the arrays that kernels change in place."""

from typing import NamedTuple

import numpy as np

from ppl.plugin import Array, State

LARGEST_GROUP = 6  # units that one move can split off or merge
SPARE_VIEWS = LARGEST_GROUP + 1


class Chain(NamedTuple):
    """There is room for a view for each unit, then for SPARE_VIEWS proposals. Views of size 0 are free."""

    view_of: Array  # (units,)
    view_sizes: Array  # (views,): units in each
    partitions: Array  # (views, rows) uint8: each row's cluster, numbered from 0 without gaps
    cluster_counts: Array  # (views,)
    row_alphas: Array  # (views,): the concentration of each partition
    real_priors: Array  # (real parts,) uint8: places in the grid of priors
    code_priors: Array  # (categorical parts,) uint8


def unpack(state: State) -> Chain:
    """A working copy of a state."""
    view_of = np.array(state["view_of"], np.int64)
    views, rows = state["partitions"].shape
    room = view_of.size + SPARE_VIEWS
    chain = Chain(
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


def pack(chain: Chain, view_alpha: float, log_joint: float) -> State:
    """The state, with its views numbered from 0 without gaps."""
    used = np.flatnonzero(chain.view_sizes)
    return {
        "view_of": np.searchsorted(used, chain.view_of).astype(np.min_scalar_type(used.size)),
        "partitions": chain.partitions[used],
        "cluster_counts": chain.cluster_counts[used].astype(np.uint8),
        "row_alphas": chain.row_alphas[used],
        "real_priors": chain.real_priors,
        "code_priors": chain.code_priors,
        "view_alpha": view_alpha,
        "log_joint": log_joint,
    }
