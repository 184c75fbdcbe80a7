"""The priors of the clusters' parameters. Each part picks its own, uniformly from a small grid.

A cluster of a real part is a Gaussian with variance σ² ~ ν v / χ²(ν) and mean μ ~ N(0, σ² / κ). The
values are standardized, so κ = v / (1 - v) splits their variance into v within clusters and 1 - v between.

A cluster of a categorical part has probabilities ~ Dirichlet(β × the column's frequencies).

Beside the grid, a part may be FLAT: the same in every cluster, and so independent of all else. Without
this choice a column of noise would have to seem related to the others of whichever view it is in.
"""

import numpy as np

from ppl.plugin import Array

# The grid of v runs from clusters nearly as wide as the column to nearly exact values, and that of ν from
# clusters of very unequal spread to nearly equal ones. Both are judgments; no tuning is recorded.
WITHIN = np.array([0.85, 0.6, 0.35, 0.18, 0.08, 0.025, 0.005, 0.0005])
# The values of ν are whole numbers, so that one table of log-gammas serves all.
DOFS = np.array([2, 4, 12, 48])
LEVELS = WITHIN.size
GRID_SIZE = DOFS.size * LEVELS
DOF, KAPPA, SCATTER = range(3)  # the rows of `real_grid`

# Stands in place of a position in the grid. States store it, so it is file format.
FLAT = 255

MANY_LABELS = 10  # see `flat_odds_factor`
MAX_CLUSTERS = 250  # in one view, so that a row's cluster fits in a byte
# The cluster of a row that has none yet.
UNASSIGNED = 255


def real_grid(groups: int) -> Array:
    """Return ν, κ and the scatter ν v of each prior, (3, GRID_SIZE), for a table of so many groups.

    Entry g has the ν of DOFS[g // LEVELS].

    Columns that nearly duplicate each other gain so much from very narrow clusters that they leave for a view
    of their own, and then seem independent of everything else. A wide table has many such columns and much to
    lose, so there v is raised, until even 16 equal values predict a variance of `floor`. This was chosen on
    the Gapminder table of docs/accuracy.md.
    """
    floor = np.interp(groups, [25, 250], [0, 0.08])
    dof = np.repeat(DOFS, LEVELS)
    least = floor * (dof + 16) / dof
    within = least + (1 - least) * np.tile(WITHIN, DOFS.size)
    return np.array([dof, within / (1 - within), dof * within])


def flat_odds(groups: int) -> float:
    """Return the prior odds of FLAT. The wider the table, the more of it is presumed to be noise.

    The numbers were chosen on simulated tables with planted relations; see docs/accuracy.md.
    """
    return min(max(groups / 2000, 0.03), 4.0)


def flat_odds_factor(categories: Array) -> Array:
    """Return what the odds of FLAT are multiplied by for parts with so many categories.

    With many labels, clusters can differ by 0.03 nats without the data showing it, so the prior decides. The
    cube makes FLAT the likelier from about 30 labels. A real relation gains far more than this costs.
    """
    return np.maximum(categories / MANY_LABELS, 1) ** 3


def flat_dof(rows: int) -> float:
    """Return the degrees of freedom of a FLAT real part, which is a Student t about 0 with scale 1.

    They grow with the rows, as a predictive's do: nearly normal, but a far value is not absurd.
    """
    return rows + 2.0


def concentrations(categories: int) -> Array:
    """Return the grid of β, (LEVELS,), from clusters like the whole column to clusters of one category.

    The ends are judgments; no tuning is recorded.
    """
    return np.geomspace(16 * categories, 0.03, LEVELS)
