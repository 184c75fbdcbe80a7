"""A composite as a graph that runs from left to right: parameters, models and their variables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ppl.frontends.display.text import shortened
from ppl.frontends.plots.canvas import GRAY, LITERAL, axes, size_in_points
from ppl.inference import ConditionalPart, GpmPart
from ppl.interpreter import Generator

_STYLES: dict[str, dict[str, Any]] = {
    "model": {"facecolor": "#fde3c0", "edgecolor": "#b8690f"},
    "column": {"facecolor": "#d6e6f4", "edgecolor": "#2166ac"},
    "latent": {"facecolor": "white", "edgecolor": "#2166ac"},
    "parameter": {"facecolor": "white", "edgecolor": GRAY, "linestyle": "--"},
}
_NAME_WIDTH = 28
_NAMES_IN_A_NODE = 6
_FONT = 10
_CHARACTER, _LINE = 0.62, 1.25  # width and height, in units of the font size
_GAP = (5.5, 2.2)  # between layers and between nodes, in the same units

_Point = tuple[tuple[float, float], Any]  # with its coordinate system: "data", or a node's text


@dataclass(eq=False)
class _Node:
    """One with no kind is a bend, which keeps a lane free for an edge that skips a layer."""

    lines: list[str]
    kind: str | None
    parents: list["_Node"] = field(default_factory=list)
    layer: int = 0
    y: float = 0


def draw_graph(ax: Axes | None, generator: Generator) -> Axes:
    layers = _layers(_nodes(generator))
    widths = np.array([max(len(line) for node in layer for line in node.lines) for layer in layers])
    widths = widths * _CHARACTER + _GAP[0]
    width, height = widths.sum(), max(map(_stack, layers))
    ax = axes(ax, max(4, width * _FONT / 72 + 0.3), max(2, height * _FONT / 72 + 0.8))
    font = min(_FONT, *(1.2 * np.array(size_in_points(ax)) / (width, height)))
    ax.set(xlim=(0, width), ylim=(height / 2, -height / 2))
    ax.set_axis_off()
    entry: _Point
    exits: dict[_Node, _Point] = {}
    for layer, x, room in zip(layers, np.cumsum(widths) - widths / 2, widths, strict=True):
        for node in layer:
            if node.kind is None:
                reach = (room - _GAP[0]) / 2
                entry, exits[node] = ((x - reach, node.y), "data"), ((x + reach, node.y), "data")
                _edge(ax, entry, exits[node], "-")
            else:
                shape = "square,pad=0.45" if node.kind == "model" else "round,pad=0.45,rounding_size=0.8"
                box = {"boxstyle": shape, **_STYLES[node.kind]}
                text = ax.text(
                    x, node.y, "\n".join(node.lines), ha="center", va="center", size=font, bbox=box, **LITERAL
                )
                entry, exits[node] = ((0, 0.5), text), ((1, 0.5), text)
            for parent in node.parents:
                _edge(ax, exits[parent], entry, "-|>" if node.kind else "-", 0.7 * font * bool(node.kind))
    kinds = {node.kind for layer in layers for node in layer}
    key = [Patch(label=kind, **style) for kind, style in _STYLES.items() if kind in kinds]
    if len(key) > 1:
        ax.legend(
            handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize=8
        )
    return ax


def _nodes(generator: Generator) -> list[_Node]:
    """Each after its parents. Variables that play the same role share a node."""
    spec, nodes = generator.spec, list[_Node]()
    holder: dict[str, _Node] = {}
    models = [part for part in spec.parts if isinstance(part, GpmPart)]
    readers = [
        *(conditional.variables for conditional in spec.conditionals),
        *(frozenset(part.inputs) for part in models),
    ]

    def add(names: list[str], lines: list[str], kind: str, parents: list[_Node]) -> _Node:
        nodes.append(_Node(lines, kind, list(dict.fromkeys(parents))))
        holder.update(dict.fromkeys(names, nodes[-1]))
        return nodes[-1]

    def kind_of(name: str) -> str:
        if generator.parameters.find(name):
            return "parameter"
        return "column" if name in generator.snapshot.codecs else "latent"

    def add_variables(names: tuple[str, ...], parents: list[_Node]) -> None:
        roles: dict[tuple[Any, ...], list[str]] = {}
        for name in names:
            roles.setdefault((kind_of(name), *(name in read for read in readers)), []).append(name)
        for (kind, *_), alike in roles.items():
            add(alike, _lines(alike), kind, parents)

    add_variables(tuple(name for name in spec.names if name in spec.unmodeled), [])
    for part in (*map(ConditionalPart, spec.priors), *spec.parts):
        if isinstance(part, GpmPart):
            model = add([], _lines([part.label]), "model", [holder[name] for name in part.inputs])
            add_variables(part.outputs, [model])
        else:
            name, parents = (
                part.conditional.name,
                [holder[name] for name in sorted(part.conditional.variables)],
            )
            add([name], _lines([name, f"~ {part.label}"]), kind_of(name), parents)
    return nodes


def _lines(names: list[str]) -> list[str]:
    shown = names if len(names) <= _NAMES_IN_A_NODE else names[: _NAMES_IN_A_NODE - 1]
    more = [f"and {len(names) - len(shown):,} more"] * (len(shown) < len(names))
    return [shortened(name, _NAME_WIDTH) for name in shown] + more


def _layers(nodes: list[_Node]) -> list[list[_Node]]:
    """Edges join neighbouring layers only. A node with no parents waits until it is needed."""
    for node in nodes:
        node.layer = max((parent.layer + 1 for parent in node.parents), default=0)
    for node in nodes:
        if not node.parents:
            node.layer = min((child.layer - 1 for child in nodes if node in child.parents), default=0)
    layers: list[list[_Node]] = [[] for _ in range(max(node.layer for node in nodes) + 1)]
    bends: dict[_Node, _Node] = {}
    for node in nodes:
        layers[node.layer].append(node)
        for position, parent in enumerate(node.parents):
            while parent.layer < node.layer - 1:
                if parent not in bends:
                    bends[parent] = _Node([""], None, [parent], parent.layer + 1)
                    layers[parent.layer + 1].append(bends[parent])
                parent = bends[parent]
            node.parents[position] = parent
    _stack(layers[0])
    for layer in layers[1:]:
        layer.sort(key=lambda node: np.mean([parent.y for parent in node.parents] or [np.inf]))
        _stack(layer)
    return layers


def _stack(layer: list[_Node]) -> float:
    """Place the nodes one under another, centred on 0, and return their height."""
    heights = np.array([len(node.lines) * _LINE + _GAP[1] for node in layer])
    for node, y in zip(layer, np.cumsum(heights) - heights / 2 - heights.sum() / 2, strict=True):
        node.y = y
    return float(heights.sum())


def _edge(ax: Axes, start: _Point, end: _Point, style: str, short: float = 0) -> None:
    arrow = {"arrowstyle": style, "color": GRAY, "shrinkA": 0, "shrinkB": short}
    ax.annotate("", end[0], start[0], xycoords=end[1], textcoords=start[1], arrowprops=arrow, zorder=1)
