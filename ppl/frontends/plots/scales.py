"""Choose how a variable lies along an axis: as labels, as dates, or on a linear or logarithmic scale."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from ppl.contract import Array, StatType
from ppl.data import Codec
from ppl.frontends.display.text import short_names, shorten
from ppl.frontends.plots.canvas import LITERAL

_MAX_LABELS = 10
_LABEL_WIDTH = 16
_TITLE_WIDTH = 38
_SLANTED: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
_JITTER = 0.3
_MAX_BINS = 40
# An axis turns logarithmic if the middle half of the values fills less than _CROWDED_SHARE of a linear one,
# and would fill _MIN_LOG_GAIN times as much. Both are judgments of what is legible, with no tuning recorded.
_CROWDED_SHARE, _MIN_LOG_GAIN = 0.08, 3


class AxisScale:
    """The axis of one variable, chosen to suit `values`, which are encoded and have no NaN."""

    def __init__(self, codec: Codec, values: Array) -> None:
        self._codec, self._values = codec, values
        self.has_labels = codec.variable.stattype.has_labels
        if codec.variable.stattype is StatType.ORDINAL:
            self._shown = np.arange(len(codec.variable.labels))  # pooling the rarest would break the order
        elif self.has_labels:
            counts = np.bincount(values.astype(np.intp), minlength=len(codec.variable.labels))
            self._shown = np.sort(np.argsort(-counts, kind="stable")[:_MAX_LABELS])

    def positions(self, values: Array) -> Array:
        """Convert encoded values to coordinates on the axis. Rare nominal labels share the last place."""
        if self.has_labels:
            places = np.full(len(self._codec.variable.labels), len(self._shown), dtype=float)
            places[self._shown] = np.arange(len(self._shown))
            return places[values.astype(np.intp)]
        return values + dates.date2num(np.datetime64("1970-01-01")) if self._codec.time_step else values

    def jittered_positions(self, values: Array, rng: np.random.Generator) -> Array:
        """Return `positions`, with jitter added if the variable has so few values that points coincide."""
        is_coarse = self.has_labels or (self._is_whole and np.ptp(self._values) < _MAX_LABELS)
        return self.positions(values) + is_coarse * rng.uniform(-_JITTER, _JITTER, len(values))

    def bins(self, ax: Axes, rows: int) -> Array:
        """Return the edges of a histogram of `rows` rows, evenly spaced on the x axis after `set_up`.

        On a linear axis, no edge falls on a value of a variable that has only whole numbers.
        """
        low, high = self.positions(self._values).min(), self.positions(self._values).max()
        count = min(_MAX_BINS, 5 + int(rows**0.5))
        if self.has_labels:
            return np.arange(len(self._labels()) + 1) - 0.5
        if low == high or (self._is_whole and ax.get_xscale() == "linear"):
            step = 1 if high - low < _MAX_BINS else np.ceil((high - low) / count)
            return low - 0.5 + step * np.arange((high - low) // step + 2)
        transform = ax.xaxis.get_transform()
        start, end = transform.transform(np.array([low, high]))
        edges = transform.inverted().transform(np.linspace(start, end, count + 1))
        return np.concatenate([[low], edges[1:-1], [high]])

    def set_up(self, ax: Axes, side: str) -> None:
        """Set the title, scale and ticks of the axis that `side` names: "x" or "y"."""
        axis = ax.xaxis if side == "x" else ax.yaxis
        title = textwrap.fill(shorten(self._codec.variable.name, 2 * _TITLE_WIDTH), _TITLE_WIDTH)
        axis.set_label_text(title, **LITERAL)
        if self.has_labels:
            labels = self._labels()
            step = 1 + (len(labels) - 1) // (_MAX_LABELS + 1)  # above 1 only for a long order
            slanted = side == "x" and sum(map(len, labels[::step])) > 30
            axis.set_ticks(
                range(0, len(labels), step), labels[::step], **(_SLANTED if slanted else {}), **LITERAL
            )
        elif self._codec.time_step:
            locator = dates.AutoDateLocator(minticks=3, maxticks=7)
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif (unit := self._linear_unit()) is not None:
            set_scale = ax.set_xscale if side == "x" else ax.set_yscale
            if self._values.min() > 0:
                set_scale("log")
            else:
                set_scale("symlog", linthresh=unit)
            axis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
        else:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=self._is_whole))

    @property
    def _is_whole(self) -> bool:
        return not self._codec.time_step and bool((self._values == np.round(self._values)).all())

    def _labels(self) -> list[str]:
        labels = self._codec.variable.labels
        texts = [str(labels[code]) for code in self._shown]
        short, others = short_names(texts, _LABEL_WIDTH), len(labels) - len(texts)
        return [short[text] for text in texts] + [f"({others:,} more)"] * (others > 0)

    def _linear_unit(self) -> float | None:
        """Return the size below which a logarithmic scale turns linear, or None if it would not help."""
        distinct = np.unique(self._values)
        sizes = np.abs(distinct[distinct != 0])
        if len(distinct) < _MAX_LABELS or sizes.max() < 30 * sizes.min():
            return None
        unit = 10 ** np.floor(np.log10(np.quantile(sizes, 0.05 if distinct[0] >= 0 else 0.4)))
        plain, warped = (
            np.ptp(np.quantile(values, [0.25, 0.75])) / np.ptp(values)
            for values in (distinct, np.arcsinh(distinct / unit))
        )
        return float(unit) if plain < _CROWDED_SHARE and warped > _MIN_LOG_GAIN * plain else None
