"""The priors of the clusters' parameters. Each part picks its own, uniformly from a small grid.

A cluster of a real part is a Gaussian with variance σ² ~ ν v / χ²(ν) and mean μ ~ N(0, σ² / κ). The
values are standardized, so κ = v / (1 - v) splits their variance into v within clusters and 1 - v between.

A cluster of a categorical part has probabilities ~ Dirichlet(β × the column's frequencies).

Beside the grid, a part may be FLAT: the same in every cluster, and so independent of all else. Without
this choice a column of noise would have to seem related to the others of whichever view it is in.
"""

import numpy as np

from ppl.plugin import Array

WITHIN = np.array([0.85, 0.6, 0.35, 0.18, 0.08, 0.025, 0.005, 0.0005])  # v
DOFS = np.array([2, 4, 12, 48])  # ν; whole numbers, so that one table of log-gammas serves all
LEVELS = WITHIN.size

# Entry g of the grid has ν = DOFS[g // LEVELS] and v = WITHIN[g % LEVELS].
GRID_DOF = np.repeat(DOFS, LEVELS).astype(float)
GRID_KAPPA = np.tile(WITHIN / (1 - WITHIN), DOFS.size)
GRID_SCATTER = GRID_DOF * np.tile(WITHIN, DOFS.size)

FLAT = 255

MOST_CLUSTERS = 250  # in one view, so that a row's cluster fits in a byte
UNASSIGNED = 255


def flat_odds(units: int) -> float:
    """The prior odds of FLAT. The wider the table, the more of it is presumed to be noise."""
    return min(max(units / 2000, 0.03), 4.0)


def flat_dof(rows: int) -> float:
    """A FLAT real part is a Student t about 0 with scale 1: nearly normal, but a far value is not absurd."""
    return rows + 2.0


def concentrations(categories: int) -> Array:
    """The grid of β, from clusters that resemble the whole column to clusters of one category."""
    return np.geomspace(16 * categories, 0.03, LEVELS)
