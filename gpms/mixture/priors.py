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
GRID_SIZE = DOFS.size * LEVELS
DOF, KAPPA, SCATTER = range(3)  # the rows of `real_grid`

FLAT = 255

MOST_CLUSTERS = 250  # in one view, so that a row's cluster fits in a byte
UNASSIGNED = 255


def real_grid(units: int) -> Array:
    """ν, κ and the scatter ν v of each prior, (3, GRID_SIZE). Entry g has the ν of DOFS[g // LEVELS].

    Columns that nearly duplicate each other gain so much from very narrow clusters that they leave for a
    view of their own, and then seem independent of everything else. A wide table has many such columns and
    much to lose, so there v is raised, until even 16 equal values predict a variance of `floor`.
    """
    floor = np.interp(units, [25, 250], [0, 0.08])
    dof = np.repeat(DOFS, LEVELS)
    least = floor * (dof + 16) / dof
    within = least + (1 - least) * np.tile(WITHIN, DOFS.size)
    return np.array([dof, within / (1 - within), dof * within])


def flat_odds(units: int) -> float:
    """The prior odds of FLAT. The wider the table, the more of it is presumed to be noise."""
    return min(max(units / 2000, 0.03), 4.0)


def flat_dof(rows: int) -> float:
    """A FLAT real part is a Student t about 0 with scale 1: nearly normal, but a far value is not absurd."""
    return rows + 2.0


def concentrations(categories: int) -> Array:
    """The grid of β, from clusters that resemble the whole column to clusters of one category."""
    return np.geomspace(16 * categories, 0.03, LEVELS)
