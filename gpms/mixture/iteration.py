"""One iteration of a chain, as one kernel. On a small table, a call from Python costs as much as a move."""

import math
from typing import NamedTuple

from numpy.random import Generator

from gpms.compiled import helper, inlined, kernel
from gpms.mixture.chain import ChainArrays
from gpms.mixture.column_moves import move_columns
from gpms.mixture.marginal_likelihood import draw_priors
from gpms.mixture.new_view import ProposalGuide, SamplerWorkspace
from gpms.mixture.row_moves import move_rows
from gpms.mixture.table import MixtureData
from gpms.mixture.view_split_merge import split_and_merge_views
from ppl.plugin import Array


class Moves(NamedTuple):
    """What an iteration does between its Gibbs sweep over the rows and its draw of the parts' priors."""

    row_split_merges: int = 0  # attempts in each view
    concentrations: bool = False
    view_split_merges: int = 0
    columns: bool = False


@kernel
def iterate(
    table: MixtureData,
    chain: ChainArrays,
    guide: ProposalGuide,
    moves: Moves,
    view_alpha: float,
    work: SamplerWorkspace,
    rng: Generator,
) -> tuple[float, float]:
    """Change the chain in place. Return the new concentration of the views, and the log joint."""
    groups, rows = chain.view_of.size, chain.partitions.shape[1]
    by_view = work.candidates.members
    views = _sort_by_view(chain, by_view, work.candidates.views)
    move_rows(table, chain, by_view, moves.row_split_merges, work.clusters, work.row_work, rng)
    if moves.concentrations:
        for view in range(groups):
            if chain.view_sizes[view]:
                clusters = chain.cluster_counts[view]
                chain.row_alphas[view] = _draw_concentration(chain.row_alphas[view], clusters, rows, rng)
        view_alpha = _draw_concentration(view_alpha, views, groups, rng)
    split_and_merge_views(table, chain, guide, view_alpha, moves.view_split_merges, work, rng)
    if moves.columns:
        move_columns(table, chain, guide, view_alpha, work, rng)

    log_joint = draw_priors(table, chain, work.likelihood, rng)
    for view in range(groups):
        if chain.view_sizes[view]:
            log_joint += math.log(view_alpha) + math.lgamma(chain.view_sizes[view]) - chain.row_alphas[view]
    return view_alpha, log_joint + math.lgamma(view_alpha) - math.lgamma(view_alpha + groups) - view_alpha


@inlined
def _sort_by_view(chain: ChainArrays, groups: Array, places: Array) -> int:
    """Fill `groups` with all the groups in the order of their views, and count the views."""
    views = place = 0
    for view in range(groups.size):
        places[view] = place
        place, views = place + chain.view_sizes[view], views + (chain.view_sizes[view] > 0)
    for group in range(groups.size):
        groups[places[chain.view_of[group]]] = group
        places[chain.view_of[group]] += 1
    return views


@helper
def _draw_concentration(alpha: float, clusters: int, items: int, rng: Generator) -> float:
    """Return a concentration after a Gibbs step, by the auxiliary variable method of Escobar and West (1995).

    It has a Gamma(1, 1) prior, and its Chinese restaurant process has divided `items` into `clusters`.
    """
    # 1 - log η, where the auxiliary η is Beta(α + 1, items).
    rate = 1 + math.log1p(rng.standard_gamma(float(items)) / rng.standard_gamma(alpha + 1))
    shape = clusters + (rng.random() * (clusters + items * rate) <= clusters)
    return max(rng.standard_gamma(float(shape)) / rate, 1e-12)
