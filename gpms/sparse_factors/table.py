"""The training data as boxes of latent normals, encoded once and shared by all chains."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpms.columns import encode
from gpms.columns.label_tree import grow_tree, label_features
from gpms.columns.margins import (
    Boxes,
    Margin,
    expected_normals,
    fit_number_margin,
    ordered_margin,
    tree_margin,
)
from gpms.numerics import aligned
from gpms.sparse_factors.bins import BoxPaths, VariableBins, bin_variables, box_paths
from gpms.sparse_factors.sparse import SparseRows, sparse_rows
from ppl.plugin import Array, Columns, StatType, Variable

# A longer table is fitted by a sample of its rows, because a state holds the factors of each row. This many
# fix a correlation to within 0.007.
MAX_FITTED_ROWS = 20_000
_MAX_PROFILED_ROWS = 5000
# Empty rows, which leave the posterior as it is, pad the table to a multiple of this. Each latent normal
# then starts on a cache line and fills whole SIMD vectors, which halves the time of a pass over it.
_ROWS_PER_BLOCK = 32


@dataclass(frozen=True)
class LatentTable:
    """The variables' margins, and the boxes of the fitted rows."""

    data: Columns
    margins: dict[str, Margin]
    latents: dict[str, slice]  # where each variable's latent normals are, among all
    trees: list[Array]  # the paths of each nominal variable with more than two labels
    rows: Array  # the rows of the data that are fitted, sorted by their pattern of empty cells
    low: Array  # (latent normals, fitted and padding rows), in single precision
    high: Array
    observed: Array  # likewise: 1 or 0, in single precision
    new_pattern: Array  # for each of those rows, whether its pattern differs from that of the row before

    @cached_property
    def intervals(self) -> SparseRows:
        """For each latent normal, the fitted rows in which it is an interval, and so has to be drawn."""
        return sparse_rows(self.low < self.high)

    @cached_property
    def places(self) -> dict[str, int]:
        """The position of each variable."""
        return {name: place for place, name in enumerate(self.margins)}

    @cached_property
    def first_latents(self) -> Array:
        """The position of each variable's first latent normal."""
        return np.array([span.start for span in self.latents.values()], np.intp)

    @cached_property
    def bins(self) -> VariableBins:
        """The bins of the variables that have one latent normal."""
        return bin_variables(list(self.margins.values()))

    @cached_property
    def paths(self) -> BoxPaths:
        """The bins or leaves of each variable."""
        return box_paths(list(self.margins.values()))

    @cached_property
    def all_values(self) -> Array:
        """The data, (variables, all rows)."""
        return np.array([self.data[name] for name in self.margins], float)

    @cached_property
    def all_boxes(self) -> Boxes:
        """The boxes of the data as a query encodes them, (all rows, latent normals)."""
        boxes = [margin.encode(x) for margin, x in zip(self.margins.values(), self.all_values, strict=True)]
        low, high = (np.concatenate([box[end] for box in boxes]).T.copy() for end in (0, 1))
        return Boxes(low, high, np.empty(0))


def build_table(
    variables: Sequence[Variable], data: Columns, trees: Sequence[Array] | None = None
) -> LatentTable:
    """Encode the data. The label trees are grown unless they are given, as a stored state gives them."""
    n = len(data[variables[0].name])
    # Multiples of the golden ratio spread the sample evenly, and follow no period of the table.
    rows = np.sort(np.argsort(np.arange(n) * 0.6180339887498949 % 1, kind="stable")[:MAX_FITTED_ROWS])
    margins: dict[str, Margin] = {}
    boxes: dict[str, Boxes] = {}
    frequencies = {}
    for variable in variables:
        name, x = variable.name, np.asarray(data[variable.name], float)
        if not variable.stattype.has_labels:
            margins[name], (low, high, _) = fit_number_margin(variable, x)
            boxes[name] = Boxes(low[:, rows], high[:, rows], np.empty(0))
        elif variable.stattype is StatType.ORDINAL or len(variable.labels) <= 2:
            margins[name] = ordered_margin(encode(variable, x)[0].frequencies)
            boxes[name] = margins[name].encode(x[rows])
        else:
            frequencies[name] = encode(variable, x)[0].frequencies
    labels = {name: np.asarray(data[name], float)[rows] for name in frequencies}
    if trees is None:
        trees = _grow_trees(labels, frequencies, list(boxes.values()))
    for name, paths in zip(frequencies, trees, strict=True):
        margins[name] = tree_margin(np.asarray(paths), frequencies[name])
        boxes[name] = margins[name].encode(labels[name])

    names = [variable.name for variable in variables]
    ends = np.cumsum([0, *(margins[name].width for name in names)]).tolist()
    low = np.concatenate([boxes[name].low for name in names], dtype=np.float32)
    high = np.concatenate([boxes[name].high for name in names], dtype=np.float32)
    patterns = np.unique(np.packbits(np.isnan(low), axis=0), axis=1, return_inverse=True)[1].ravel()
    order = np.argsort(patterns, kind="stable")
    padding = -rows.size % _ROWS_PER_BLOCK
    low, high = (_padded(end.take(order, axis=1), padding, np.nan) for end in (low, high))
    return LatentTable(
        data,
        {name: margins[name] for name in names},
        {name: slice(*ends[place : place + 2]) for place, name in enumerate(names)},
        list(trees),
        rows[order],
        low,
        high,
        _padded(~np.isnan(low[:, : rows.size]), padding, 0),
        np.diff(np.pad(patterns[order], (0, padding), constant_values=-2), prepend=-1) != 0,
    )


def _padded(values: Array, padding: int, fill: float) -> Array:
    result = aligned((len(values), values.shape[1] + padding), np.float32, fill)
    result[:, : values.shape[1]] = values
    return result


def _grow_trees(
    labels: dict[str, Array], frequencies: dict[str, Array], others: Sequence[Boxes]
) -> list[Array]:
    """Grow each nominal variable's tree from the profiles of its labels in all the other variables."""
    if not labels:
        return []
    n = len(next(iter(labels.values())))
    some = slice(None, None, -(-n // _MAX_PROFILED_ROWS) or 1)
    parts = [label_features(x[some], frequencies[name].size) for name, x in labels.items()]
    owners = np.repeat(np.arange(len(parts) + 1), [*map(len, parts), len(others)])
    parts += [np.nan_to_num(expected_normals(boxes)[:, some], posinf=0, neginf=0) for boxes in others]
    features = np.concatenate(parts, dtype=np.float32)
    return [
        grow_tree(x[some], frequencies[name].size, features[owners != own])
        for own, (name, x) in enumerate(labels.items())
    ]
