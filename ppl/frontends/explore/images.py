"""Encode pictures and bytes as text, so that the report can hold them inside its one file."""

import base64
import io
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.image import imsave

from ppl.contract import Array
from ppl.frontends.plots.heatmap import COLORS


def svg_uri(draw: Callable[[Any], Any], width: float, height: float) -> str:
    """Call `draw` on new Axes of this size in inches, and return the picture as a data URI."""
    figure = Figure((width, height), layout="constrained")
    ax = draw(figure.subplots())
    for points in ax.collections:
        points.set_rasterized(True)
    figure.savefig(
        image := io.BytesIO(), format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator", "Type"])
    )
    return f"data:image/svg+xml;base64,{to_base64(image.getvalue())}"


def png_uri(shades: Array) -> str:
    """Return a data URI with a pixel for each number: white for 0, dark blue for 1, transparent for NaN."""
    imsave(image := io.BytesIO(), shades, cmap=COLORS, vmin=0, vmax=1, format="png", origin="upper")
    return f"data:image/png;base64,{to_base64(image.getvalue())}"


def to_base64(data: bytes) -> str:
    """Return the bytes as Base64 text."""
    return base64.b64encode(data).decode()
