"""Draw a generator's clauses as a graph from left to right: parameters, GPMs and variables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ppl.errors import Error
from ppl.frontends.display.text import shorten
from ppl.frontends.plots.canvas import GRAY, LITERAL, axes, size_in_points
from ppl.inference import ConditionalPart, GpmPart
from ppl.interpreter import BaseGenerator, Generator

_STYLES: dict[str, dict[str, Any]] = {
    "model": {"facecolor": "#fde3c0", "edgecolor": "#b8690f"},
    "column": {"facecolor": "#d6e6f4", "edgecolor": "#2166ac"},
    "latent": {"facecolor": "white", "edgecolor": "#2166ac"},
    "parameter": {"facecolor": "white", "edgecolor": GRAY, "linestyle": "--"},
    "generator": {"facecolor": "#e8e8e8", "edgecolor": GRAY},
}
_NAME_WIDTH = 28
_MAX_NAMES_PER_NODE = 6
_FONT_SIZE = 10
_CHARACTER_WIDTH, _LINE_HEIGHT = 0.62, 1.25  # in units of the font size
_GAP = (5.5, 2.2)  # between layers and between nodes, in the same units

_Point = tuple[tuple[float, float], Any]  # with its coordinate system: "data", or a node's text


@dataclass(eq=False)
class _GraphNode:
    """A box in the graph. One with no kind is a bend, which keeps room for an edge that skips a layer."""

    lines: list[str]
    kind: str | None
    parents: list["_GraphNode"] = field(default_factory=list)
    layer: int = 0
    y: float = 0


def draw_graph(ax: Axes | None, generator: BaseGenerator) -> Axes:
    """Draw the generator's graph in layers, with a font that fits the Axes, and return them."""
    if generator.statement.focused:
        raise Error(f"{generator.name} fits a model to each question, so it has no graph of its own.")
    layers = _layers(
        _best_of_nodes(generator) if generator.statement.members else _nodes(generator.members[0])
    )
    widths = np.array([max(len(line) for node in layer for line in node.lines) for layer in layers])
    widths = widths * _CHARACTER_WIDTH + _GAP[0]
    width, height = widths.sum(), max(map(_stack, layers))
    ax = axes(ax, max(4, width * _FONT_SIZE / 72 + 0.3), max(2, height * _FONT_SIZE / 72 + 0.8))
    font = min(_FONT_SIZE, *(1.2 * np.array(size_in_points(ax)) / (width, height)))
    ax.set(xlim=(0, width), ylim=(height / 2, -height / 2))
    ax.set_axis_off()
    entry: _Point
    exits: dict[_GraphNode, _Point] = {}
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
            handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=5, frameon=False, fontsize=8
        )
    return ax


def _best_of_nodes(generator: BaseGenerator) -> list[_GraphNode]:
    """Build each member's graph, lead it into a node with the member's name, and those into the BEST OF."""
    nodes, ends = [], []
    for member in generator.members:
        own = _nodes(member)
        last = [node for node in own if not any(node in other.parents for other in own)]
        ends.append(_GraphNode(_lines([member.name]), "generator", last))
        nodes += [*own, ends[-1]]
    for name, gpm in generator.focused_gpms.items():
        model = _GraphNode(_lines([gpm, "for each question"]), "model")
        ends.append(_GraphNode(_lines([name]), "generator", [model]))
        nodes += [model, ends[-1]]
    return [*nodes, _GraphNode(_lines([generator.name, "best of"]), "generator", ends)]


def _nodes(generator: Generator) -> list[_GraphNode]:
    """Build the nodes, each after its parents. Variables that play the same role share a node."""
    spec, nodes = generator.spec, list[_GraphNode]()
    node_of: dict[str, _GraphNode] = {}
    gpm_parts = [part for part in spec.parts if isinstance(part, GpmPart)]
    readers = [
        *(conditional.variables for conditional in spec.conditionals),
        *(frozenset(part.inputs) for part in gpm_parts),
    ]

    def add(names: list[str], lines: list[str], kind: str, parents: list[_GraphNode]) -> _GraphNode:
        nodes.append(_GraphNode(lines, kind, list(dict.fromkeys(parents))))
        node_of.update(dict.fromkeys(names, nodes[-1]))
        return nodes[-1]

    def kind_of(name: str) -> str:
        if generator.parameters.find(name):
            return "parameter"
        return "column" if name in generator.snapshot.codecs else "latent"

    def add_variables(names: tuple[str, ...], parents: list[_GraphNode]) -> None:
        roles: dict[tuple[Any, ...], list[str]] = {}
        for name in names:
            roles.setdefault((kind_of(name), *(name in read for read in readers)), []).append(name)
        for (kind, *_), alike in roles.items():
            add(alike, _lines(alike), kind, parents)

    add_variables(tuple(name for name in spec.names if name in spec.unmodeled), [])
    for part in (*map(ConditionalPart, spec.priors), *spec.parts):
        if isinstance(part, GpmPart):
            gpm_node = add([], _lines([part.label]), "model", [node_of[name] for name in part.inputs])
            add_variables(part.outputs, [gpm_node])
        else:
            name, parents = (
                part.conditional.name,
                [node_of[name] for name in sorted(part.conditional.variables)],
            )
            add([name], _lines([name, f"~ {part.label}"]), kind_of(name), parents)
    return nodes


def _lines(names: list[str]) -> list[str]:
    shown = names if len(names) <= _MAX_NAMES_PER_NODE else names[: _MAX_NAMES_PER_NODE - 1]
    more = [f"and {len(names) - len(shown):,} more"] * (len(shown) < len(names))
    return [shorten(name, _NAME_WIDTH) for name in shown] + more


def _layers(nodes: list[_GraphNode]) -> list[list[_GraphNode]]:
    """Arrange the nodes in layers, with bends added so that edges join neighbouring layers only."""
    for node in nodes:
        node.layer = max((parent.layer + 1 for parent in node.parents), default=0)
    for node in nodes:
        if not node.parents:
            node.layer = min((child.layer - 1 for child in nodes if node in child.parents), default=0)
    layers: list[list[_GraphNode]] = [[] for _ in range(max(node.layer for node in nodes) + 1)]
    bends: dict[_GraphNode, _GraphNode] = {}
    for node in nodes:
        layers[node.layer].append(node)
        for position, parent in enumerate(node.parents):
            while parent.layer < node.layer - 1:
                if parent not in bends:
                    bends[parent] = _GraphNode([""], None, [parent], parent.layer + 1)
                    layers[parent.layer + 1].append(bends[parent])
                parent = bends[parent]
            node.parents[position] = parent
    _stack(layers[0])
    for layer in layers[1:]:
        layer.sort(key=lambda node: np.mean([parent.y for parent in node.parents] or [np.inf]))
        _stack(layer)
    return layers


def _stack(layer: list[_GraphNode]) -> float:
    """Place the nodes one under another, centred on 0, and return their height."""
    heights = np.array([len(node.lines) * _LINE_HEIGHT + _GAP[1] for node in layer])
    for node, y in zip(layer, np.cumsum(heights) - heights / 2 - heights.sum() / 2, strict=True):
        node.y = y
    return float(heights.sum())


def _edge(ax: Axes, start: _Point, end: _Point, style: str, short: float = 0) -> None:
    arrow = {"arrowstyle": style, "color": GRAY, "shrinkA": 0, "shrinkB": short}
    ax.annotate("", end[0], start[0], xycoords=end[1], textcoords=start[1], arrowprops=arrow, zorder=1)
