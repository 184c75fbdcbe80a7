"""Draw a network of direct relations: a box for each variable, and a line or an arrow for each edge."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from scipy.sparse import csgraph

from ppl.contract import Array
from ppl.frontends.display.text import short_names
from ppl.frontends.plots.canvas import BLUE, GRAY, LITERAL, axes, size_in_points

Edge = tuple[str, str, float, bool]
"""Two names, the probability that they are directly related, and whether the first points to the second."""

_NAME_WIDTH = 24
_FONT_SIZE = 10
_CHARACTER_WIDTH, _BOX_HEIGHT = 0.62, 2.0  # in units of the font size, as are all lengths here
_GAP = 2.2  # between boxes, so that an arrow has room
_MAX_INCHES = 24
_STEPS = 300  # of each stage of the layout
_SURE = 0.9  # an edge that is less probable is dashed


def draw_network(ax: Axes | None, names: Sequence[str], edges: Sequence[Edge]) -> Axes:
    """Draw the variables and their edges, with a font that fits the Axes, and return the Axes."""
    labels, index = short_names(names, _NAME_WIDTH), {name: place for place, name in enumerate(names)}
    boxes = np.array([(len(labels[name]) * _CHARACTER_WIDTH + 1, _BOX_HEIGHT) for name in names])
    joined = np.zeros((len(names), len(names)), bool)
    for first, second, *_ in edges:
        joined[index[first], index[second]] = True
    centers, size = layout(joined, boxes.reshape(-1, 2))
    inches = size * min(_FONT_SIZE / 72, _MAX_INCHES / size.max())
    ax = axes(ax, max(4, inches[0] + 0.2), max(2, inches[1] + 0.2))
    font = min(_FONT_SIZE, *(np.array(size_in_points(ax)) / size))
    ax.set(xlim=(0, size[0]), ylim=(size[1], 0))
    ax.set_axis_off()
    box = {"boxstyle": "round,pad=0.4,rounding_size=0.8", "facecolor": "#d6e6f4", "edgecolor": BLUE}
    texts = {
        name: ax.text(x, y, labels[name], ha="center", va="center", size=font, bbox=box, **LITERAL)
        for name, (x, y) in zip(names, centers, strict=True)
    }
    for first, second, probability, directed in edges:
        # An edge is clipped by the boxes at its ends, so it is drawn after them, when they have a size.
        line = FancyArrowPatch(
            tuple(centers[index[first]]),
            tuple(centers[index[second]]),
            arrowstyle="-|>" if directed else "-",
            patchA=texts[first].get_bbox_patch(),
            patchB=texts[second].get_bbox_patch(),
            mutation_scale=1.4 * font,
            linestyle="-" if probability >= _SURE else "--",
            linewidth=0.12 * font,
            color=GRAY,
            zorder=4,
        )
        ax.add_patch(line)
    return ax


def layout(joined: Array, boxes: Array) -> tuple[Array, Array]:
    """Place boxes of these widths and heights apart. Return their centres, and the size of the picture.

    Each connected group is laid out alone, and the groups are set in rows, the largest first.
    """
    count, group_of = csgraph.connected_components(joined, directed=False)
    groups = sorted((np.flatnonzero(group_of == group) for group in range(count)), key=len, reverse=True)
    centers, padded, sizes = np.zeros(boxes.shape), boxes + _GAP, []
    for group in groups:
        points = _spread(_by_distance(joined[np.ix_(group, group)], padded[group]), padded[group])
        centers[group] = points - (points - padded[group] / 2).min(axis=0)
        sizes.append((centers[group] + padded[group] / 2).max(axis=0))
    width = max([1.0, np.sqrt(2 * sum(size.prod() for size in sizes)), *(size[0] for size in sizes)])
    corner, extent = np.zeros(2), np.ones(2)
    for group, size in zip(groups, sizes, strict=True):
        if corner[0] + size[0] > width:
            corner = np.array([0, extent[1]])
        centers[group] += corner
        extent = np.maximum(extent, corner + size)
        corner[0] += size[0]
    return centers, extent


def _by_distance(joined: Array, boxes: Array) -> Array:
    """Place a connected graph so that distances follow the lengths of paths, by stress majorization."""
    count = len(joined)
    if count == 1:
        return np.zeros((1, 2))
    wanted = csgraph.shortest_path(joined, directed=False, unweighted=True)
    squares = wanted**2
    values, vectors = np.linalg.eigh(squares.mean(0) + squares.mean(1)[:, None] - squares - squares.mean())
    # Classical scaling starts it. The jitter parts variables that have the same neighbors.
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]) / 2)
    points += np.random.default_rng(0).normal(0, 0.02, points.shape)
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_STEPS):
        pull = weights * wanted / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points * (1.2 * boxes[:, 0].mean() + _GAP, 1.8 * boxes[:, 1].mean())


def _spread(points: Array, boxes: Array) -> Array:
    """Push overlapping boxes apart, up and down, and widen the picture for as long as some still overlap."""
    room = (boxes[:, None] + boxes) / 2
    order = np.sign(np.subtract.outer(np.arange(len(points)), np.arange(len(points))))
    for _ in range(_STEPS):
        offsets = points[:, None] - points
        overlap = room - np.abs(offsets)
        clash = (overlap > _GAP / 4).all(axis=2) & (order != 0)
        if not clash.any():
            break
        away = np.where(offsets[..., 1] == 0, order, np.sign(offsets[..., 1]))
        points = points * 1.01
        points[:, 1] += (clash * away * overlap[..., 1]).sum(axis=1) / 4
    return points
