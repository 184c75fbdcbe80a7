"""The log likelihood of a block at the table's rows, which any GPM can give through its `logpdf`."""

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.model.graph import Block
from ppl.inference.query.integrals import group_rows

_IMPOSSIBLE = -1e100  # for one row, so that sums and their differences stay finite


def log_likelihood(block: Block, columns: Columns, rows: Array) -> float:
    """Return Σ log p(the outputs that are present | inputs) over these rows, whose inputs are all present."""
    cells = {name: columns[name][rows] for name in block.outputs + block.inputs}
    present = np.column_stack([~np.isnan(cells[name]) for name in block.outputs])
    if block.draw.accepts_empty:
        present = np.repeat(present.any(axis=1, keepdims=True), len(block.outputs), axis=1)
    total = 0.0
    for group in group_rows(np.unique(present, axis=0, return_inverse=True)[1].ravel()):
        if targets := tuple(np.compress(present[group[0]], block.outputs).tolist()):
            found = block.logpdf(targets, (), {name: column[group] for name, column in cells.items()})
            total += float(np.maximum(found, _IMPOSSIBLE).sum())
    return total
