"""Cuts each variable into a few boxes, so that the information of a pair is a small sum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpms.columns.margins import LabelMargin, Margin
from ppl.plugin import Array

# Bins 0.5 wide lose 2% of a normal's variance, and `sharpening` makes up for that to first order.
_COARSE_GRID = np.linspace(-2.5, 2.5, 11)
_FINE_GRID = np.linspace(-4, 4, 161)
# Where a wide bin is sliced. A judgment, checked against quadrature on pairs with one factor.
_SLICES = np.linspace(-1.8, 1.8, 7)
_MAX_UNBINNED_LABELS = 24


class VariableBins(NamedTuple):
    """The bins of all variables that have one latent normal."""

    edges: Array  # of variable v from starts[v] to starts[v + 1], from -inf to inf
    starts: Array  # (variables + 1,)
    sharpening: Array  # (variables,): the correlation of z with its exact box, over that with its bin
    is_continuous: Array  # (variables,)
    is_tree: Array  # (variables,): whether it has several latent normals, and so no bins


class BoxPaths(NamedTuple):
    """The bins or leaves of all variables. Each is a path, whose steps are intervals of latent normals."""

    first_latent: Array  # (variables + 1,): where each variable's latent normals begin
    first_box: Array  # (variables + 1,): where its boxes begin
    first_step: Array  # (boxes + 1,): where each box's steps begin
    shared_steps: Array  # (boxes,): how many of its first steps the variable's box before it has too
    ends_bin: Array  # (boxes,): false if the next box is another slice of the same bin
    latents: Array  # (steps,): numbered within the variable
    low: Array  # (steps,)
    high: Array


def bin_variables(margins: Sequence[Margin]) -> VariableBins:
    """Cut the latent normal of each margin between its values, at about equal distances."""
    coarse = [_edges(margin, _COARSE_GRID) for margin in margins]
    sharpening = [
        np.sqrt(_variance_kept(_edges(margin, _FINE_GRID)) / _variance_kept(edges))
        for margin, edges in zip(margins, coarse, strict=True)
    ]
    return VariableBins(
        np.concatenate(coarse),
        np.cumsum([0, *map(len, coarse)]),
        np.array(sharpening),
        np.array([margin.continuous for margin in margins]),
        np.array([margin.width > 1 for margin in margins]),
    )


def box_paths(margins: Sequence[Margin]) -> BoxPaths:
    """List the bins or leaves of each margin as paths."""
    lengths, shared, ends, steps = [], [], [], []
    for low, high, ends_bin in map(_binned_boxes, margins):
        ends.append(ends_bin)
        is_step = ~np.isnan(low)
        is_same = ~is_step[1:] & ~is_step[:-1] | (low[1:] == low[:-1]) & (high[1:] == high[:-1])
        lengths.append(is_step.sum(axis=1))
        shared.append(np.append(0, (is_same.cumprod(axis=1) * is_step[1:]).sum(axis=1)))
        steps.append((np.nonzero(is_step)[1], low[is_step], high[is_step]))
    return BoxPaths(
        np.cumsum([0, *(margin.width for margin in margins)]),
        np.cumsum([0, *map(len, lengths)]),
        np.append(0, np.concatenate(lengths).cumsum()),
        np.concatenate(shared),
        np.concatenate(ends),
        *map(np.concatenate, zip(*steps, strict=True)),
    )


def _binned_boxes(margin: Margin) -> tuple[Array, Array, Array]:
    """Return the lower and upper ends of the margin's boxes, (boxes, latent normals), and which end a bin.

    A wide bin is sliced, because the other latent normals are far from normal given a wide interval.
    """
    if isinstance(margin, LabelMargin) and margin.width > 1:
        return margin.low.T, margin.high.T, np.ones(margin.low.shape[1], bool)
    edges = _edges(margin, _COARSE_GRID)
    cuts = np.union1d(edges, _SLICES[np.abs(_SLICES[:, None] - edges).min(axis=1) > 0.5])
    return cuts[:-1, None], cuts[1:, None], np.isin(cuts[1:], edges)


def _edges(margin: Margin, grid: Array) -> Array:
    if margin.continuous or margin.width > 1:
        cuts = grid
    elif isinstance(margin, LabelMargin):
        cuts = margin.high[0]
        if cuts.size > _MAX_UNBINNED_LABELS:
            cuts = cuts[np.searchsorted(cuts, grid)]
    else:
        values = margin.decode(grid[None], np.random.default_rng(0))
        boxes = margin.encode(np.r_[margin.encoding.atoms, values])
        cuts = np.r_[boxes.high[0], boxes.low[0, : margin.encoding.atoms.size]]
    return np.r_[-np.inf, np.unique(cuts[np.isfinite(cuts)]), np.inf]


def _variance_kept(edges: Array) -> float:
    """Return Var E[z | its bin] for a standard normal z."""
    return (
        float(
            (np.diff(np.exp(-0.5 * edges**2)) ** 2 / np.maximum(np.diff(ndtr(edges)), 1e-12)).sum()
            / (2 * np.pi)
        )
        + 1e-12
    )
