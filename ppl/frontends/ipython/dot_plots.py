"""The dot commands that plot the result of a query."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ppl.errors import Error

_OPTION = re.compile(r"--([\w-]+)(?:=(\S*))?\s*")


def plot_result(name: str, arguments: str, run: Callable[[str], pd.DataFrame | None]) -> Any:
    """Run the query after any options, such as --xlog=1 or --ymax=5, and return the Axes of its plot."""
    import matplotlib.pyplot as plt

    options = {}
    while found := _OPTION.match(arguments):
        options[found[1]], arguments = found[2] or "1", arguments[found.end() :]
    draw, widths, columns = PLOTS[name]
    frame = run(arguments)
    if frame is None or frame.shape[1] not in widths or frame.dropna().empty:
        raise Error(f".{name} takes a query that gives some rows of {columns}.")
    figure, ax = plt.subplots(layout="constrained")
    try:
        draw(frame.dropna(), ax)
        for axis in "xy":
            if options.get(f"{axis}log", "0").lower() not in ("0", "false"):
                ax.set(**{f"{axis}scale": "log"})
            if any(ends := [options.get(f"{axis}{end}") for end in ("min", "max")]):
                ax.set(**{f"{axis}lim": [float(end) if end else None for end in ends]})
    except (TypeError, ValueError) as cause:
        plt.close(figure)
        raise Error(f".{name} takes a query of {columns}, and numbers as limits: {cause}") from None
    return ax


def _groups(frame: pd.DataFrame, width: int) -> list[tuple[Any, pd.DataFrame]]:
    """Split the rows by the column after the first `width`, if there is one."""
    return list(frame.groupby(frame.iloc[:, width])) if frame.shape[1] > width else [(None, frame)]


def _scatter(frame: pd.DataFrame, ax: Any) -> None:
    for label, rows in _groups(frame, 2):
        ax.scatter(rows.iloc[:, 0], rows.iloc[:, 1], s=12, label=label)
    ax.set(xlabel=frame.columns[0], ylabel=frame.columns[1])
    if frame.shape[1] > 2:
        ax.legend()


def _bar(frame: pd.DataFrame, ax: Any) -> None:
    ax.barh(frame.iloc[::-1, 0].astype(str), frame.iloc[::-1, 1].astype(float))
    ax.set(xlabel=frame.columns[1], ylabel=frame.columns[0])


def _histogram(frame: pd.DataFrame, ax: Any, density: bool = False) -> None:
    labels, parts = zip(*_groups(frame, 1), strict=True)
    if frame.iloc[:, 0].dtype.kind in "iuf":
        ax.hist([rows.iloc[:, 0] for rows in parts], bins=20, density=density, label=list(map(str, labels)))
    else:
        counts = {
            label: rows.iloc[:, 0].value_counts(density) for label, rows in zip(labels, parts, strict=True)
        }
        pd.DataFrame(counts).plot.bar(ax=ax, legend=False)
    ax.set(xlabel=frame.columns[0])
    if frame.shape[1] > 1:
        ax.legend()


def _density(frame: pd.DataFrame, ax: Any) -> None:
    _histogram(frame, ax, density=True)


def _heatmap(frame: pd.DataFrame, ax: Any) -> None:
    """Draw a square of pairs with alike rows side by side, and any other table in the order of its labels."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    rows, columns, values = (frame.iloc[:, at] for at in (-3, -2, -1))
    table = pd.crosstab(rows, columns, values.astype(float), aggfunc="mean")
    if len(table) > 2 and table.index.equals(table.columns):
        order = leaves_list(linkage(np.nan_to_num(table, posinf=0), "average"))
        table = table.iloc[order, order]
    ax.figure.colorbar(ax.imshow(table, cmap="Blues"), label=values.name)
    ax.set_xticks(range(table.shape[1]), table.columns, rotation=90)
    ax.set_yticks(range(table.shape[0]), table.index)


_ONE = ((1, 2), "a value, and optionally a group")
PLOTS: dict[str, tuple[Callable[[pd.DataFrame, Any], None], tuple[int, ...], str]] = {
    "scatter": (_scatter, (2, 3), "x, y and optionally a group"),
    **dict.fromkeys(["bar", "barh"], (_bar, (2,), "a label and a number")),
    **dict.fromkeys(["hist", "histogram", "histogram_numerical", "histogram_nominal"], (_histogram, *_ONE)),
    **dict.fromkeys(["histn", "histogramn", "density"], (_density, *_ONE)),
    **dict.fromkeys(["heatmap", "clustermap"], (_heatmap, (3, 4), "two names and a number")),
}
"""For each command, what draws it, the numbers of columns that it takes, and what those are."""
