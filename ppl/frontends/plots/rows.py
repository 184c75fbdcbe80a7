"""Draw the table's rows and simulated rows: histograms of one variable, or a scatter plot of two."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ppl.contract import Array, Columns
from ppl.data import Codec
from ppl.errors import Error
from ppl.frontends.plots.canvas import BLUE, ORANGE, axes, open_frame
from ppl.frontends.plots.scales import AxisScale
from ppl.inference import Conditions
from ppl.interpreter import FittedModel

# These shape only the picture. They are judgments of what is legible, with no tuning recorded.
_MIN_POINTS, _MAX_POINTS = 300, 1500  # of a scatter plot: enough to show a shape, and too few to blot it out
_HISTOGRAM_DRAWS = 4000  # a bin's share then has a standard error below 0.01
_NEAREST_SHARE = 0.2  # of the rows, which stand in for those that meet a continuous condition
_FAR_TAIL = 0.005  # simulated values far beyond this quantile, at either end, do not widen the axes


class Layer(NamedTuple):
    """A set of rows that is drawn in one colour, under one label of the legend."""

    label: str
    values: Array  # (variables, rows), encoded, with no NaN
    is_data: bool = True

    @property
    def color(self) -> str:
        """Blue for the table's rows, and orange for simulated ones."""
        return BLUE if self.is_data else ORANGE


def draw_data(ax: Axes, fitted: FittedModel, names: Sequence[str]) -> Axes:
    """Draw the table's rows that have a value for each of the one or two variables in `names`."""
    codecs = [fitted.generator.codecs[name] for name in names]
    return _draw(ax, codecs, [Layer("data", _complete_rows(fitted.cells, names))])


def draw_simulation(
    ax: Axes | None, fitted: FittedModel, names: Sequence[str], given: Conditions, row: int | None
) -> Axes:
    """Draw rows simulated under the conditions, over the table's rows that meet them.

    `row` is the position of a row of the table whose other cells are conditions too.
    """
    layers = [] if fitted.generator.population is None else [_matching_rows(fitted, names, given)]
    layers = [layer for layer in layers if layer.values.size]
    seen = layers[0].values.shape[1] if layers else _MAX_POINTS
    n = _HISTOGRAM_DRAWS if len(names) == 1 else int(np.clip(seen, _MIN_POINTS, _MAX_POINTS))
    targets = tuple(dict.fromkeys(names))
    # A stream of its own, so that drawing a picture changes no later simulation.
    drawn = fitted.draws(targets, given, n, row, "plot")
    if empty := [name for name in names if not np.isfinite(drawn[name]).any()]:
        raise Error(f"{empty[0]!r} has no values to plot.")
    layers.append(Layer("simulated", _complete_rows(drawn, names), is_data=False))
    ax = _draw(axes(ax), [fitted.generator.codecs[name] for name in names], layers)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0, fontsize=9)
    return ax


def _matching_rows(fitted: FittedModel, names: Sequence[str], given: Conditions) -> Layer:
    """Select the rows that meet the conditions. For a continuous condition, the nearest rows stand in."""
    values = _complete_rows(fitted.cells, [*names, *given.fixed])
    kept, distances = np.ones(values.shape[1], dtype=bool), []
    for column, (name, value) in zip(values[len(names) :], given.fixed.items(), strict=True):
        if name in fitted.spec.discrete:
            kept &= column == value
        else:
            ranks = np.searchsorted(np.sort(column), np.append(column, value))
            distances.append(np.abs(ranks[:-1] - ranks[-1]))
    label = "matching data" if given.fixed else "data"
    if distances and kept.any():
        distance = np.linalg.norm(distances, axis=0)
        kept &= distance <= np.quantile(distance[kept], _NEAREST_SHARE)
        label = (
            f"nearest {_NEAREST_SHARE:.0%} of the {label if len(distances) < len(given.fixed) else 'data'}"
        )
    return Layer(label, values[: len(names), kept])


def _complete_rows(columns: Columns, names: Sequence[str]) -> Array:
    rows = len(next(iter(columns.values())))
    values = np.array([columns.get(name, np.full(rows, np.nan)) for name in names])
    return values[:, np.isfinite(values).all(axis=0)]


def _draw(ax: Axes, codecs: Sequence[Codec], layers: Sequence[Layer]) -> Axes:
    # A few wild draws must not squeeze all else into a corner. The table's own outliers are all shown.
    shown = [layer.values if layer.is_data else _without_far_tails(layer.values) for layer in layers]
    scales = [AxisScale(codec, values) for codec, values in zip(codecs, np.hstack(shown), strict=True)]
    for side, scale in zip("xy", scales, strict=False):
        scale.set_up(ax, side)
    rng = np.random.default_rng(0)
    for layer, values in zip(layers, shown, strict=True):
        if len(scales) == 1:
            _histogram(ax, scales[0], layer, layers[0].values.shape[1])
            continue
        values = rng.permutation(values, axis=1)[:, :_MAX_POINTS]
        x, y = (scale.jittered_positions(column, rng) for scale, column in zip(scales, values, strict=True))
        size = np.clip(250 / len(x) ** 0.5, 6, 22)
        ax.scatter(x, y, s=size, color=layer.color, alpha=0.55, linewidths=0, label=layer.label)
    open_frame(ax)
    return ax


def _without_far_tails(values: Array) -> Array:
    low, high = np.quantile(values, [_FAR_TAIL, 1 - _FAR_TAIL], axis=1, keepdims=True, method="nearest")
    return values[:, ((values >= low - (high - low) / 4) & (values <= high + (high - low) / 4)).all(axis=0)]


def _histogram(ax: Axes, scale: AxisScale, layer: Layer, rows: int) -> None:
    edges = scale.bins(ax, rows)
    shares = np.histogram(scale.positions(layer.values[0]), edges)[0] / layer.values.shape[1]
    if scale.has_labels:
        width = -0.4 if layer.is_data else 0.4
        ax.bar(edges[:-1] + 0.5, shares, width, align="edge", color=layer.color, alpha=0.7, label=layer.label)
    elif layer.is_data:
        ax.stairs(shares, edges, fill=True, color=layer.color, alpha=0.4, label=layer.label)
    else:
        ax.stairs(shares, edges, color=layer.color, linewidth=2, label=layer.label)
    ax.set_ylabel("share of rows")
