"""Estimates how the censored cells of a column are spread, so that its margin can be fitted."""

from dataclasses import replace

import numpy as np

from ppl.plugin import Array, Variable


def redistributed(variable: Variable, x: Array) -> tuple[Variable, Array]:
    """Spread each bound's cells evenly over the column's values that lie beyond it (Efron 1967).

    That gives the Kaplan-Meier estimate of the margin. A bound with nothing beyond it keeps its cells, and
    is the only kind that the returned variable still lists.
    """
    x, kept = x.copy(), []
    # The outermost bounds come first, since their cells are among the values beyond the others.
    for value, low, high in sorted(
        variable.censored, key=lambda one: one[2] if one[1] == -np.inf else -one[1]
    ):
        own = x == value
        beyond = np.sort(x[(x >= low) & (x <= high) & (x < value if low == -np.inf else x > value)])
        if beyond.size:
            x[own] = beyond[((np.arange(own.sum()) + 0.5) / max(own.sum(), 1) * beyond.size).astype(np.intp)]
        else:
            kept.append((value, low, high))
    return replace(variable, censored=tuple(kept)), x
