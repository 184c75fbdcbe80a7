"""Draw the mean of an outcome along a cause, with the band that the models leave open."""

import numpy as np
from matplotlib.axes import Axes

from ppl.contract import Array, StatType
from ppl.errors import Error
from ppl.frontends.display.text import shorten
from ppl.frontends.plots.canvas import BLUE, GRAY, LITERAL, axes, open_frame
from ppl.inference import Effect, adjusted_means, central_interval, sample_rows
from ppl.interpreter import FittedModel

_LEVEL = 0.9
_POINTS, _MAX_LABELS, _MAX_RUG_MARKS = 17, 20, 500
_SHOWN = (0.02, 0.98)  # the quantiles of the cause between which there are rows enough


def draw_effect(ax: Axes | None, fitted: FittedModel, effect: Effect, outcome: str, conditions: str) -> Axes:
    """Draw a curve for a number, and a point for each label. `outcome` and `conditions` are their titles."""
    codec, values = fitted.generator.codecs[effect.cause], _values(fitted, effect.cause)
    settings = _settings(values, codec.variable.stattype)
    means = adjusted_means(fitted.ensemble, effect, settings.tolist())
    center, (low, high), ax = means.mean(axis=1), central_interval(means, _LEVEL), axes(ax, 5, 3.5)
    if codec.variable.stattype.has_labels:
        places = np.arange(settings.size)
        ax.vlines(places, low, high, color=BLUE, linewidth=1.5)
        ax.plot(places, center, "o", color=BLUE)
        ax.set_xticks(places, [shorten(str(label), 20) for label in codec.decode(settings)], **LITERAL)
        ax.set_xlim(-0.5, settings.size - 0.5)
    else:
        marks = values[(values >= settings[0]) & (values <= settings[-1])]
        places, marks = (
            np.asarray(codec.decode(x)) for x in (settings, marks[sample_rows(marks.size, _MAX_RUG_MARKS)])
        )
        ax.fill_between(places, low, high, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(places, center, color=BLUE, linewidth=2)
        ax.plot(
            marks, np.full(marks.size, 0.015), "|", color=GRAY, alpha=0.3, transform=ax.get_xaxis_transform()
        )
    ax.set_xlabel(shorten(effect.cause, 60), **LITERAL)
    ax.set_ylabel(shorten(outcome, 60), **LITERAL)
    title = f"Mean and {_LEVEL:.0%} interval" + f", given {conditions}" * bool(conditions)
    ax.set_title(shorten(title, 70), loc="left", size=9, color=GRAY, **LITERAL)
    open_frame(ax)
    return ax


def _values(fitted: FittedModel, name: str) -> Array:
    """Return a variable's values in the table, or simulated ones if it has none."""
    values = fitted.generator.data.get(name, np.empty(0))
    if np.isnan(values).all():
        values = fitted.ensemble.simulate((name,), {}, {}, _MAX_RUG_MARKS, "plot")[name]
    if np.isnan(values).all():
        raise Error(f"{name!r} has no values to plot along.")
    return values[~np.isnan(values)]


def _settings(values: Array, stattype: StatType) -> Array:
    distinct, counts = np.unique(values, return_counts=True)
    if stattype.has_labels or distinct.size <= _POINTS:
        return np.sort(distinct[np.argsort(-counts, kind="stable")[:_MAX_LABELS]])
    low, high = np.quantile(values, _SHOWN)
    even = np.linspace(low, high, _POINTS) if low < high else np.linspace(distinct[0], distinct[-1], _POINTS)
    return np.unique(even.round()) if stattype is StatType.COUNTS else even
