"""Draw posteriors for comparison: a horizontal strip for each, with a dot for each posterior draw."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from ppl.contract import Array
from ppl.frontends.display.text import shorten
from ppl.frontends.plots.canvas import GRAY, LITERAL, axes, open_frame

_STRIP = "ppl-posterior"
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples spread neighbours evenly, with no random numbers


def draw_posterior(
    ax: Axes | None, samples: Array, interval: tuple[float, float], label: str, outcome: str | None
) -> Axes:
    """Add a strip of `samples`, with their mean and `interval`, below any that the Axes already have.

    A contrast has an `outcome`, and an information has none.
    """
    ax = axes(ax, 8, 3)
    row = sum(artist.get_gid() == _STRIP for artist in ax.collections)
    labels = [text.get_text() for text in ax.get_yticklabels()][:row]
    finite, color = np.sort(samples[np.isfinite(samples)]), f"C{row}"
    heights = row + 0.4 * ((np.arange(len(finite)) * _GOLDEN_RATIO + 0.5) % 1 - 0.5)
    ax.scatter(finite, heights, s=22, color=color, alpha=0.55, linewidths=0, gid=_STRIP)
    if len(finite) == len(samples) > 1:
        ax.plot(interval, [row + 0.3] * 2, color=color, linewidth=2)
        ax.plot(finite.mean(), row + 0.3, "D", color=color, markersize=5)
    place = ax.get_yaxis_transform()
    ax.text(
        1.01,
        row,
        _remark(samples, ".3g" if outcome else ".3f"),
        transform=place,
        va="center",
        size=8,
        color=GRAY,
    )
    ax.set_yticks(range(row + 1), [*labels, textwrap.fill(shorten(label, 100), 34)], **LITERAL)
    ax.set_ylim(row + 0.55, -0.55)
    # It shows 0, and in nats is never so narrow that Monte Carlo noise fills the picture.
    lowest, highest = min(0, ax.dataLim.x0), max(0 if outcome else 0.05, ax.dataLim.x1)
    span = highest - lowest or 1
    ax.set_xlim(lowest - 0.03 * span, highest + 0.05 * span)
    ax.set_xlabel(
        f"difference in {shorten(outcome, 60)}" if outcome else "mutual information (nats)", **LITERAL
    )
    ax.grid(axis="x", alpha=0.3)
    open_frame(ax)
    return ax


def _remark(samples: Array, style: str) -> str:
    """Word the mean, and the numbers of dots that coincide at 0 or are infinite and so not drawn."""
    remarks = [f"mean {samples.mean():{style}}"] if np.isfinite(samples).all() and samples.any() else []
    for value, word in ((0, "exactly 0"), (np.inf, "infinite")):
        if count := np.count_nonzero(samples == value):
            remarks.append(f"{word} in {count} of {len(samples)}" if len(samples) > 1 else word)
    return "\n".join(remarks)
