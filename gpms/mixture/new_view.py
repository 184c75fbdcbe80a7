"""The proposal of a new view, and the structures that the moves on views share.

A partition drawn from the prior would almost never suit a column, so that of a new view is proposed from
its groups' data and weighted by prior / proposal. A view that would vanish is weighted by the same ratio,
found by replaying its partition. This is algorithm 8 of Neal (2000) with an informed auxiliary draw.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gpms.compiled import helper, inlined
from gpms.mixture.chain import AUXILIARY_VIEWS, MAX_SUBSET_SIZE, ChainArrays
from gpms.mixture.clusters import ClusterPosteriors, select_view
from gpms.mixture.marginal_likelihood import LikelihoodWorkspace, log_marginal_likelihood
from gpms.mixture.priors import FLAT, LEVELS
from gpms.mixture.row_moves import RowWorkspace, propose_partition
from gpms.mixture.table import MixtureData
from ppl.plugin import Array

# The share of partitions proposed from the prior, which is how those of FLAT parts look. It affects only
# mixing, and is a judgment; no tuning is recorded.
_PRIOR_PROPOSAL_RATE = 0.2


class ProposalGuide(NamedTuple):
    """Which moves on views to propose, and which are forbidden. It does not depend on a chain's state.

    Apart from the cannot-link constraints, it affects only how fast the chains mix.
    """

    neighbors: Array  # (groups, some): the groups that seem most related to each, best first
    affinities: Array  # (groups, some): how strongly, or 0 if the screen saw nothing
    first_cannot_link: Array  # (groups + 1,): where each group's entries begin in `cannot_link`
    cannot_link: Array  # for each group in turn, the groups that must not share its view
    non_neighbor_rate: float  # times its size, the chance that a view with no neighbor is a candidate
    new_view_rate: float  # the probability that a new view is among a group's candidates
    subset_rates: Array  # (groups,): the probability of trying a subset move around each


# For an iteration that moves nothing between views.
NO_GUIDE = ProposalGuide(
    np.zeros((0, 0), np.int64),
    np.zeros((0, 0)),
    np.zeros(1, np.int64),
    np.zeros(0, np.int64),
    0.0,
    0.0,
    np.zeros(0),
)


class ViewCandidates(NamedTuple):
    """Scratch arrays for choosing among views."""

    chances: Array  # (views,): the probability of each being a candidate; zero between calls
    views: Array  # (views,): the candidate views
    weights: Array  # (views,): their weights
    subset: Array  # (MAX_SUBSET_SIZE,): the groups being moved
    origins: Array  # (MAX_SUBSET_SIZE,): their views before the move
    targets: Array  # (MAX_SUBSET_SIZE,): and after
    origin_weights: Array  # (MAX_SUBSET_SIZE,): log weights in `origins`, not yet divided by `chances`
    members: Array  # (groups,): those in a split or a merge of whole views
    side_scores: Array  # (groups,): from -1 (the first anchor's side) to 1; NaN between calls


class SamplerWorkspace(NamedTuple):
    """All the scratch arrays of one thread, since kernels allocate nothing."""

    clusters: ClusterPosteriors
    row_work: RowWorkspace
    likelihood: LikelihoodWorkspace
    candidates: ViewCandidates


def allocate_view_candidates(groups: int) -> ViewCandidates:
    """Return scratch arrays for a table of so many groups."""
    room = groups + AUXILIARY_VIEWS
    subset, origins, targets = np.empty((3, MAX_SUBSET_SIZE), np.int64)
    views = np.empty(room, np.int64)
    origin_weights, members, side_scores = (
        np.empty(MAX_SUBSET_SIZE),
        np.empty(groups, np.int64),
        np.full(groups, np.nan),
    )
    return ViewCandidates(
        np.zeros(room), views, np.empty(room), subset, origins, targets, origin_weights, members, side_scores
    )


@inlined
def pick_priors(rng: Generator) -> tuple[int, int]:
    """Draw the real and the categorical prior under which to propose a partition.

    Any choice is valid. The real ones come from the middle of the grid, which suits most columns.
    """
    if rng.random() < _PRIOR_PROPOSAL_RATE:
        return FLAT, FLAT
    return LEVELS * (1 + int(2 * rng.random())) + 1 + int(5 * rng.random()), int(LEVELS * rng.random())


@helper
def new_view_log_weight(
    table: MixtureData,
    chain: ChainArrays,
    alpha: float,
    subset: Array,
    view: int,
    priors: tuple[int, int],
    work: SamplerWorkspace,
    rng: Generator,
) -> float:
    """Return the log weight of giving the groups in `subset` a view of their own (Neal 2000, algorithm 8).

    If `view` is auxiliary, propose its concentration and row partition; otherwise replay those that it has.
    The weight is α Γ(groups) × p(cells | partition) × prior / proposal of the concentration and partition,
    where α is `alpha`, the concentration of the views.
    """
    fresh = view >= chain.view_of.size
    if fresh:
        # Gamma(2, 1), since views that find something have more clusters than the prior expects.
        chain.row_alphas[view] = max(-math.log((1 - rng.random()) * (1 - rng.random())), 1e-12)
    # The parts' priors are free to overwrite until they are drawn anew.
    real_prior, code_prior = priors
    for group in subset:
        for part in range(table.first_real[group], table.first_real[group + 1]):
            chain.real_priors[part] = real_prior
        for part in range(table.first_code[group], table.first_code[group + 1]):
            chain.code_priors[part] = code_prior
    layout = select_view(table, subset, chain.real_priors, chain.code_priors, work.clusters)
    partition = chain.partitions[view]
    count, weight = propose_partition(
        table, layout, partition, not fresh, chain.row_alphas[view], work.clusters, work.row_work, rng
    )
    chain.cluster_counts[view] = count
    for group in subset:
        weight += log_marginal_likelihood(table, group, partition, count, work.likelihood)
    return weight + math.log(alpha / chain.row_alphas[view]) + math.lgamma(float(subset.size))


@inlined
def violates_cannot_link(guide: ProposalGuide, subset: Array) -> bool:
    """Return whether any two of the groups in `subset` must not share a view."""
    for group in subset:
        for i in range(guide.first_cannot_link[group], guide.first_cannot_link[group + 1]):
            for other in subset:
                if other == guide.cannot_link[i]:
                    return True
    return False


@inlined
def free_view(chain: ChainArrays) -> int:
    """Return the first view that has no groups."""
    view = 0
    while chain.view_sizes[view]:
        view += 1
    return view


@inlined
def copy_partition(chain: ChainArrays, auxiliary: int, view: int) -> None:
    """Give `view` the row partition and the concentration that were proposed in an auxiliary view."""
    for row in range(chain.partitions.shape[1]):
        chain.partitions[view, row] = chain.partitions[auxiliary, row]
    chain.cluster_counts[view], chain.row_alphas[view] = (
        chain.cluster_counts[auxiliary],
        chain.row_alphas[auxiliary],
    )
