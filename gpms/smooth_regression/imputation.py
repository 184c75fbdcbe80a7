"""Candidate values for the empty cells of the inputs, by predictive mean matching (Little 1988).

Each candidate is the value of a row that the other inputs make alike. The outputs play no part here: they
choose among the candidates afterwards.
"""

from collections.abc import Sequence

import numpy as np

from gpms.smooth_regression.column import Column
from gpms.smooth_regression.residuals import InputRows
from ppl.plugin import Array

# Judgments. A row's donors are the most alike: up to this share of the rows, and fewer, down to this many,
# the better the other inputs predict the empty one.
_MIN_DONORS, _DONOR_SHARE = 10, 0.4
_RIDGE = 5.0  # in rows


def candidate_inputs(
    columns: Sequence[Column], rows: Array, count: int, rng: np.random.Generator
) -> InputRows:
    """Return `count` candidates for each of these rows, one row's after another's."""
    sources = [np.repeat(rows, count) for _ in columns]
    plain = [one.training_basis[: one.tiers.plain.stop if one.tiers else 0] for one in columns]
    for place, column in enumerate(columns):
        empty, donors = np.flatnonzero(~column.is_seen[sources[place]]), np.flatnonzero(column.is_seen)
        if not empty.size or not column.tiers:
            continue
        others = [other for other in range(len(columns)) if other != place]
        known = np.vstack([np.ones(donors.size), *(plain[other][:, donors] for other in others)])
        wanted = np.vstack(
            [np.ones(empty.size), *(plain[other][:, sources[other][empty]] for other in others)]
        )
        values = column.training_basis[: column.tiers.leading.stop, donors]
        effects = np.linalg.solve(known @ known.T + _RIDGE * np.eye(len(known)), known @ values.T)
        # Labels have several functions. Rows are matched on the blend of them that is best predicted.
        blend = np.linalg.eigh(values @ known.T @ effects)[1][:, -1]
        direction = effects @ blend
        explained = np.var(direction @ known) / np.var(blend @ values) if others else 0.0
        width = donors.size * (_DONOR_SHARE * np.sqrt(max(1 - explained, 0)) ** 3 if others else 1)
        width = int(min(max(width, _MIN_DONORS), donors.size))
        ranked = np.lexsort([rng.random(donors.size), direction @ known])
        predicted = (direction @ known)[ranked]
        nearest = sum(np.searchsorted(predicted, direction @ wanted, side) for side in ("left", "right")) // 2
        first = np.clip(nearest - width // 2, 0, donors.size - width)
        sources[place][empty] = donors[ranked[first + rng.integers(width, size=empty.size)]]
    return InputRows(tuple(columns), tuple(sources))
