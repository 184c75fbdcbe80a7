"""Finds columns that follow the hour, the weekday or the month of a timestamp.

A model sees a timestamp as a number. It would need a cluster for every peak to follow a cycle, and so finds
no relation.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppl.analysis.checks.findings import CheckedColumn, Fault, Finding, listed
from ppl.analysis.correlation import correlate_ranks
from ppl.contract import Array

_MIN_PERIODS = 2.9  # about three, since a table seldom runs to the very end of its last
_MIN_SHARE = 0.04  # of a column's variance, which is about 0.02 nats
_FAMILYWISE_ERROR = 1e-4
_MAX_TIMES = 10  # columns of timestamps; a limit on time


class Cycle(NamedTuple):
    """A cycle of the calendar, with the attribute of pandas' timestamps that gives its phase."""

    fault: Fault
    days: float
    attribute: str
    phrase: str


_CYCLES = (
    Cycle(Fault.HOUR, 1, "hour", "hour"),
    Cycle(Fault.WEEKDAY, 7, "day_of_week", "weekday"),
    Cycle(Fault.MONTH, 365.25, "month", "month"),
)


def find_cycles(columns: Sequence[CheckedColumn]) -> tuple[list[Finding], list[CheckedColumn]]:
    """Return the cycles that no variable stands for yet, and the columns with all their cycles taken out."""
    found, columns = [], list(columns)
    for time in [one for one in columns if one.is_time and one.is_variable][:_MAX_TIMES]:
        # Half a millisecond makes up for the rounding of a time to a float.
        stamps = pd.DatetimeIndex(np.floor(time.values * 86_400_000 + 0.5).astype("datetime64[ms]"))
        for cycle in _CYCLES:
            phase = CheckedColumn("", getattr(stamps, cycle.attribute).to_numpy(float, na_value=np.nan))
            if (
                phase.counts.size < 2
                or np.nanmax(time.values) - np.nanmin(time.values) < _MIN_PERIODS * cycle.days
            ):
                continue
            copies = [one for one in columns if one.is_variable and np.array_equal(one.codes, phase.codes)]
            columns = [one for one in columns if one not in copies]
            following = _following(
                time, phase, [one for one in columns if one.is_variable and not one.is_time]
            )
            columns = [_less_cycle(one, phase) if one in following else one for one in columns]
            if following and not copies:
                found.append(_finding(time.name, cycle, tuple(one.name for one in following)))
    return found, columns


def _finding(time: str, cycle: Cycle, names: tuple[str, ...]) -> Finding:
    description = (
        f"{listed(names)} {'follows' if len(names) == 1 else 'follow'} the {cycle.phrase} of {time!r}. A "
        "timestamp is modeled as a number, which hides a relation that comes round again and again."
    )
    return Finding(cycle.fault, names, description, (time,), is_certain=True)


def _following(
    time: CheckedColumn, phase: CheckedColumn, columns: list[CheckedColumn]
) -> list[CheckedColumn]:
    """Return the columns whose values go with the phase, as do their changes from one stretch to the next.

    A slow drift also differs from month to month, but its changes do not.
    """

    def goes_with(phases: Array, values: Array, has_labels: bool, level: float) -> tuple[bool, float]:
        share, p_value = correlate_ranks([phases, values], [True, has_labels], np.array([0]), np.array([1]))
        return bool(p_value[0] < level), float(share[0])

    order = np.argsort(time.values, kind="stable")
    stretch = np.cumsum(np.diff(phase.codes[order], prepend=-2) != 0)
    found = []
    for one in columns:
        is_clear, share = goes_with(
            phase.values, one.values, bool(one.words), _FAMILYWISE_ERROR / len(columns)
        )
        if is_clear and share >= _MIN_SHARE:
            frame = pd.DataFrame({"phase": phase.values[order], "value": one.values[order]})
            means = frame.groupby(stretch).mean().dropna()
            if (
                one.words
                or goes_with(means["phase"].to_numpy(), means["value"].diff().to_numpy(), False, 1e-3)[0]
                or _repeats(means)
            ):
                found.append(one)
    return found


def _repeats(means: pd.DataFrame) -> bool:
    """Return whether successive stretches hardly resemble each other beyond their phase, as with no drift."""
    residuals = (means["value"] - means.groupby("phase")["value"].transform("mean")).to_numpy()
    return bool(np.sum(residuals[1:] * residuals[:-1]) < 0.25 * np.sum(residuals**2))


def _less_cycle(column: CheckedColumn, phase: CheckedColumn) -> CheckedColumn:
    if not column.is_measurement:
        return column
    values = pd.Series(column.values)
    return replace(column, values=(values - values.groupby(phase.codes).transform("mean")).to_numpy())
