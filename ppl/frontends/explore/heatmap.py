"""Build the report's heatmap, which shows each pair by its strength or by its probability."""

from typing import Any

import numpy as np

from ppl.analysis import THRESHOLD, clusters, symmetric
from ppl.contract import Array
from ppl.frontends.display.text import short_names
from ppl.frontends.explore.exploration import Exploration
from ppl.frontends.explore.images import png_uri, to_base64
from ppl.frontends.plots.heatmap import group_labels

_MAX_COLUMNS, _MAX_PER_GROUP = 150, 10  # if not every pair was estimated
_MAX_OVERVIEW_LABELS = 48  # as many as fit beside the whole heatmap
_LABEL_WIDTH = 48
_STRENGTH_TICKS, _PROBABILITY_TICKS = (0, 0.1, 0.25, 0.5, 1), (0, 0.5, 1)


def build_heatmap(exploration: Exploration) -> dict[str, Any] | None:
    """Build both views with one pixel for each pair. The page scales them, and writes the names beside."""
    names, probability, mi = _matrices(exploration)
    if not names:
        return None
    strength = shade(mi)
    np.fill_diagonal(strength, np.nan)
    # Probabilities tie at 1 inside a group, so strength settles the order there.
    groups = [
        group[np.concatenate(clusters(strength[np.ix_(group, group)]))] for group in clusters(probability)
    ]
    order = np.concatenate(groups)
    cells, short = np.ix_(order, order), list(short_names(names, _LABEL_WIDTH).values())
    return {
        "names": [names[index] for index in order],
        "labels": [short[index] for index in order],
        "overview": group_labels(short, groups, probability, len(names) / _MAX_OVERVIEW_LABELS)
        if len(names) > _MAX_OVERVIEW_LABELS
        else {},
        "images": {"strength": png_uri(strength[cells]), "probability": png_uri(probability[cells])},
        "scale": png_uri(np.linspace(0, 1, 64)[None]),
        "ticks": {
            "strength": dict(zip(_STRENGTH_TICKS, shade(np.array(_STRENGTH_TICKS)), strict=True)),
            "probability": {tick: tick for tick in _PROBABILITY_TICKS},
        },
        "percents": to_base64(np.rint(100 * probability[cells]).astype(np.uint8).tobytes()),
        "centinats": to_base64(np.rint(100 * mi[cells]).clip(0, 2**16 - 1).astype("<u2").tobytes()),
    }


def shade(mi: Array) -> Array:
    """Map nats to 0..1 as the R² of a normal pair, so that one near-duplicate cannot bleach the rest."""
    return -np.expm1(-2 * mi)


def _matrices(exploration: Exploration) -> tuple[list[str], Array, Array]:
    """Return the columns to show, and the probability and the mean mutual information of each pair."""
    if exploration.has_all_pairs:
        names = list(exploration.names)
        first, second, probability, mi = (
            exploration.pairs[key].to_numpy() for key in ("first", "second", "probability", "mi")
        )
    else:
        names = [name for group in exploration.groups for name in group[:_MAX_PER_GROUP]][:_MAX_COLUMNS]
        if not names:
            return names, np.empty((0, 0)), np.empty((0, 0))
        fitted, (first, second) = exploration.fitted, np.triu_indices(len(names), 1)
        positions = fitted.generator.positions(names)
        draws = fitted.ensemble.information(fitted.pairs(positions[first], positions[second])).values
        probability, mi = (draws > THRESHOLD).mean(axis=1), draws.mean(axis=1)
    return names, symmetric(len(names), first, second, probability), symmetric(len(names), first, second, mi)
