"""Draw the probabilities of dependence between variables as a clustered heatmap."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ppl.analysis import THRESHOLD, clusters
from ppl.contract import Array
from ppl.frontends.display.text import short_names
from ppl.frontends.plots.canvas import LITERAL, axes, size_in_points

COLORS = "Blues"
_LABEL_WIDTH = 36
_MIN_FONT, _GROUP_FONT, _MAX_FONT = 5, 7, 10
_MIN_CELL_FOR_NUMBER = 24  # points
_SHARE_FOR_CELLS = 0.8  # of the Axes, before the layout has made room for the labels


def draw_heatmap(ax: Axes | None, names: Sequence[str], probabilities: Array) -> Axes:
    """Draw a (variables, variables) matrix of probabilities, with related variables side by side.

    Every variable is named if there is room. Otherwise each group is, by its most connected member.
    """
    short = list(short_names(names, _LABEL_WIDTH).values())
    side = min(2.6 + 0.14 * len(names), 9) + 0.075 * max(map(len, short))
    ax = axes(ax, side + 1, side)
    groups = clusters(probabilities)
    order = np.concatenate(groups)
    cells = probabilities[np.ix_(order, order)]
    image = ax.imshow(cells, cmap=COLORS, vmin=0, vmax=1, interpolation="none")
    ax.figure.colorbar(image, ax=ax, shrink=0.6, aspect=30, label=f"P(MI > {THRESHOLD})")
    cell = _SHARE_FOR_CELLS * min(size_in_points(ax)) / len(names)
    if cell >= _MIN_FONT:
        labels = dict(enumerate(short[index] for index in order))
        font = min(cell, _MAX_FONT)
        rotation = 0 if 0.7 * font * max(map(len, short)) < cell else 90
        ax.set_xticks(list(labels), labels.values(), size=font, rotation=rotation, **LITERAL)
        for (row, column), value in np.ndenumerate(cells if cell >= _MIN_CELL_FOR_NUMBER else []):
            color = "white" if value > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", size=8, color=color)
    else:
        labels, font = group_labels(short, groups, probabilities, 1.1 * _GROUP_FONT / cell), _GROUP_FONT
        ax.set_xticks([])
        ax.set_xlabel(f"the same {len(names)} variables")
    ax.set_yticks(list(labels), labels.values(), size=font, **LITERAL)
    ax.tick_params(length=2)
    ax.grid(False)
    return ax


def group_labels(names: Sequence[str], groups: list[Array], matrix: Array, gap: float) -> dict[int, str]:
    """Return a label for the middle row of each group: its most connected member, and a count of the rest.

    Labels stay at least `gap` rows apart. Where they would not, the larger group keeps its label.
    """
    labels: dict[int, str] = {}
    ends = np.cumsum([len(group) for group in groups])
    for group, end in sorted(zip(groups, ends, strict=True), key=lambda pair: -len(pair[0])):
        middle = int(end) - 1 - len(group) // 2
        if all(abs(middle - row) >= gap for row in labels):
            hub = group[matrix[np.ix_(group, group)].sum(axis=1).argmax()]
            labels[middle] = names[hub] + f" +{len(group) - 1}" * (len(group) > 1)
    return dict(sorted(labels.items()))
