"""The colours and the helpers for Axes that all plots share."""

from typing import Any

from matplotlib.axes import Axes

from ppl.errors import Error

BLUE, ORANGE, GRAY = "#2166ac", "#e08214", "#555555"

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For users' text, in which two dollar signs must not start a formula."""


def axes(ax: Axes | None, width: float = 6.0, height: float = 4.0) -> Axes:
    """Return the caller's Axes, or else those of a new pyplot figure with this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise Error(f"ax must be a matplotlib Axes, not {type(ax).__name__}.")
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and height of the Axes in points, the unit of font sizes."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def open_frame(ax: Axes) -> None:
    """Hide the top and right edges of the Axes."""
    ax.spines[["top", "right"]].set_visible(False)
