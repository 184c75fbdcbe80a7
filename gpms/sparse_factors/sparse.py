"""A matrix as the entries of each row that are not zero, in a form that kernels can take."""

from typing import NamedTuple

import numpy as np

from ppl.plugin import Array


class SparseRows(NamedTuple):
    """Row j has `values[a]` in column `places[a]`, for each a from `starts[j]` to `starts[j + 1]`."""

    starts: Array
    places: Array
    values: Array


def sparse_rows(matrix: Array) -> SparseRows:
    """Compress a dense matrix."""
    rows, places = np.nonzero(matrix)
    return SparseRows(np.searchsorted(rows, np.arange(len(matrix) + 1)), places.copy(), matrix[rows, places])
