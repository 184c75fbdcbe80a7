"""Find the pairs of a wide table whose own rows show a relation, so that a focused model need fit no others.

Each column becomes a few orthonormal functions, and a pair's χ² is the sum of their squared correlations. All
pairs are then one matrix product. A relation too fine to leave a trace in those functions is passed over.
"""

from collections.abc import Sequence

import numpy as np

from ppl.contract import Array
from ppl.inference.query.screening import NO_CANDIDATES, Candidates, by_falling_bound, merged
from ppl.inference.tables import orthonormal_functions, sample_rows

# All values here are judgments. A pair is tested on the first few functions of each column, in these numbers.
_FUNCTIONS = (1, 3, 8)
# The tests' level is half the share of the pairs that are clear, within these limits: the commoner relations
# are, the less evidence makes one likely.
_CLEAR, _MIN_LEVEL, _MAX_LEVEL = 1e-4, 2e-5, 0.02
# log(1 + χ² / n) bounds the information that the functions see. From this on, they may see little of it.
_SATURATED, _MARGIN = 1.0, 1.5
_CELLS_AT_ONCE, _MAX_ROWS = 1 << 24, 4000


def candidates(columns: Sequence[Array], is_nominal: Sequence[bool], as_share: bool) -> Candidates:
    """Return the pairs that show a relation, with a bound on their information, or 1 if `as_share`."""
    from scipy.special import chdtri

    most, count, rows = (
        max(_FUNCTIONS),
        len(columns),
        sample_rows(len(columns[0]) if columns else 0, _MAX_ROWS),
    )
    if count < 2:
        return NO_CANDIDATES
    functions = np.array(
        [
            orthonormal_functions(*one, most)
            for one in zip((x[rows] for x in columns), is_nominal, strict=True)
        ],
        np.float32,
    ).transpose(1, 0, 2)
    present = np.array([~np.isnan(column[rows]) for column in columns], np.float32)
    best, level, step = NO_CANDIDATES, None, max(_CELLS_AT_ONCE // (most**2 * count), 1)
    for start in range(0, count - 1, step):
        own, later = slice(start, start + step), slice(start + 1, None)
        shared = np.maximum(present[own] @ present[later].T, 1)
        left = functions[:, own].reshape(-1, rows.size)
        squares = np.square(left @ functions[:, later].swapaxes(1, 2)).reshape(most, most, *shared.shape)
        sums = np.array([squares[:size, :size].sum(axis=(0, 1)) / shared for size in _FUNCTIONS])
        freedom = np.square(_FUNCTIONS)[:, None, None]
        if level is None:
            level = np.clip((sums > chdtri(freedom, _CLEAR)).any(axis=0).mean() / 2, _MIN_LEVEL, _MAX_LEVEL)
        first, second = np.nonzero(np.triu((sums > chdtri(freedom, level)).any(axis=0)))
        seen = np.log1p(sums[-1, first, second] / shared[first, second])
        bounds = np.ones_like(seen) if as_share else np.where(seen < _SATURATED, _MARGIN * seen, np.inf)
        best = merged(best, start + first, start + 1 + second, bounds)
    return by_falling_bound(best)
