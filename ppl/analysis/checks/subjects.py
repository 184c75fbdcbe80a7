"""Finds subjects that stand in several rows, as after a join, and counts each of them once."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ppl.analysis.checks.findings import CheckedColumn, Fault, Finding, all_pairs, listed, ranks
from ppl.analysis.correlation import correlate_ranks
from ppl.contract import Array

_KEY_NAME = re.compile(
    r"(?i:(^|[\W_])(id|key|subject|subj|patient|participant|person|respondent|user|customer|student)"
    r"([\W_]?(no|nr|number))?)$|[a-z]I[dD]$"
)
_MIN_SUBJECTS, _MIN_NAMED_SUBJECTS = 10, 20
_MIN_REPEATS = 0.15  # the share of the rows that repeat an earlier subject
_MIN_VALUES = 10  # of a column whose equal values are no coincidence
_CONSTANT = 0.98  # the share of a subject's successive rows that are equal
_MIN_INTRACLASS = 0.3  # the share of a column's variance that lies between subjects
_MAX_ROUGHNESS = 0.1  # von Neumann's ratio, up to which one column is a smooth function of another
_MAX_ROWS_EACH = 20  # larger groups may be places or kinds, whose rows are subjects of their own
_MAX_KEYS, _MAX_COMPARED_ROWS = 20, 2000  # limits on time
_ALIKE = 0.01  # the p-value from which a column's values count as alike within subjects


def find_subjects(columns: Sequence[CheckedColumn]) -> list[Finding]:
    """Return a finding if columns repeat along some key, or repeat together."""
    repeating = [one for one in columns if one.counts.size <= (1 - _MIN_REPEATS) * one.counts.sum()]
    keys = [one for one in repeating if one.counts.size >= _MIN_SUBJECTS and not one.is_time]
    keys.sort(key=lambda one: (not _KEY_NAME.search(one.name), one.is_measurement, -one.counts.size))
    for key in keys[:_MAX_KEYS]:
        if alike := _alike_along(key, columns):
            is_named = not key.is_measurement or bool(_KEY_NAME.search(key.name))
            names = tuple(one.name for one in columns if one in alike or (one is key and not is_named))
            if is_named:
                return [_finding(names, key.name, (key.name,), key.counts)]
            return [
                _finding(
                    names, None, _identifying(key, [one for one in columns if one.name in names]), key.counts
                )
            ]
    together = _repeating_together([one for one in keys if one.is_measurement])
    names = tuple(one.name for one in columns if one in together)
    if not together:
        return []
    return [
        _finding(names, None, names, np.bincount(subject_numbers([one.values for one in together]) + 1)[1:])
    ]


def subject_numbers(keys: Sequence[Array]) -> Array:
    """Number the distinct combinations of the keys from 0. A row in which any is empty gets -1."""
    groups = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))), sort=False).ngroup()
    return groups.fillna(-1).to_numpy(np.intp)


def counted_once(columns: Sequence[Array], has_labels: Sequence[bool], subjects: Array) -> list[Array]:
    """Keep one row of each subject in the columns whose values are alike within subjects, and empty the rest.

    The row is one of the subject's fullest. Other columns tell something new in each row, and stay whole.
    """
    if not columns or (subjects < 0).all():
        return list(columns)
    key, count = np.where(subjects < 0, np.nan, subjects), len(columns)
    p_values = correlate_ranks(
        [key, *columns], [True, *has_labels], np.zeros(count, int), 1 + np.arange(count)
    )[1]
    is_alike = ~(p_values > _ALIKE)
    filled = np.sum(
        [np.zeros(len(key)), *(~np.isnan(x) for x, own in zip(columns, is_alike, strict=True) if own)], 0
    )
    # Not always the first row, which may be the same visit of every subject.
    order = np.lexsort((np.random.default_rng(0).random(len(key)), -filled))
    kept = subjects < 0
    kept[order[np.unique(subjects[order], return_index=True)[1]]] = True
    return [np.where(kept, x, np.nan) if own else x for x, own in zip(columns, is_alike, strict=True)]


def _finding(names: tuple[str, ...], key: str | None, subject: tuple[str, ...], sizes: Array) -> Finding:
    how = f"repeat by the key {key!r}" if key else "repeat together, with no key"
    description = (
        f"{listed(names)} {how}: {sizes.sum():,} rows hold {sizes.size:,} subjects. Counting each row as a "
        "new subject makes such columns look related when they are not."
    )
    is_certain = sizes.mean() <= _MAX_ROWS_EACH or bool(key and _KEY_NAME.search(key))
    return Finding(Fault.SUBJECT, names, description, subject, (), all_pairs(names), bool(is_certain))


def _identifying(key: CheckedColumn, repeating: Sequence[CheckedColumn]) -> tuple[str, ...]:
    """Return a few of the columns that are as full as the key, which two subjects may share by chance."""
    full = [one for one in repeating if one is not key and one.counts.sum() >= key.counts.sum()]
    chosen = [key, *sorted(full, key=lambda one: -one.counts.size)[:2]]
    return tuple(one.name for one in repeating if one in chosen)


def _alike_along(key: CheckedColumn, columns: Sequence[CheckedColumn]) -> list[CheckedColumn]:
    """Return the variables that repeat along the key, or none if that does not show it to name subjects."""
    order = np.argsort(key.codes, kind="stable")
    same = (np.diff(key.codes[order]) == 0) & (key.codes[order][1:] >= 0)
    step = -(-int(same.sum()) // _MAX_COMPARED_ROWS)
    before, after = order[:-1][same][::step], order[1:][same][::step]
    others = [one for one in columns if one.is_variable and one is not key]
    constant = [
        one
        for one in others
        if one.counts.size <= 2 * key.counts.size
        and _is_constant(one.values[before], one.values[after])
        and not (key.is_measurement and _is_smooth_in(key, one))
    ]
    if _KEY_NAME.search(key.name) and key.counts.size >= _MIN_NAMED_SUBJECTS:
        # A name such as patient_id is evidence of its own, so columns need only be alike.
        alike = [one for one in others if one in constant or _is_similar(one, before, after)]
        if len(alike) > 1 and any(one.is_measurement for one in alike):
            return alike
    measured = [one for one in constant if one.is_measurement and one.counts.size >= _MIN_VALUES]
    return constant if len(measured) + key.is_measurement > 1 else []


def _is_constant(before: Array, after: Array) -> bool:
    """Return whether nearly all pairs are equal. Those at the commonest value, often 0, do not count."""
    both = ~np.isnan(before + after)
    before, after = before[both], after[both]
    if len(before) < _MIN_SUBJECTS or np.mean(before == after) < _CONSTANT:
        return False
    values, counts = np.unique(before, return_counts=True)
    telling = (before != values[counts.argmax()]) | (after != values[counts.argmax()])
    return bool(
        telling.sum() >= _MIN_SUBJECTS / 2 and np.mean(before[telling] == after[telling]) >= _CONSTANT
    )


def _is_similar(column: CheckedColumn, before: Array, after: Array) -> bool:
    if not column.is_measurement:
        return False
    scores = ranks(column.values)
    squares = (scores[before] - scores[after]) ** 2
    squares = squares[~np.isnan(squares)]
    # Independent rows give a mean of 2, with a standard deviation of about 2.4 for each.
    return len(squares) > 0 and 1 - squares.mean() / 2 > max(_MIN_INTRACLASS, 6 / np.sqrt(len(squares)))


def _is_smooth_in(key: CheckedColumn, column: CheckedColumn) -> bool:
    both = ~np.isnan(key.values + column.values)
    along = column.values[both][np.unique(key.values[both], return_index=True)[1]]
    return len(along) < 3 or np.mean(np.diff(ranks(along)) ** 2) / 2 < _MAX_ROUGHNESS


def _repeating_together(columns: Sequence[CheckedColumn]) -> list[CheckedColumn]:
    """Return rounded measurements whose combinations recur far more often than those beside them."""
    chosen: list[CheckedColumn] = []
    for one in columns[:_MAX_KEYS]:
        if one.counts.max() < one.counts.sum() / 4 and not any(_is_smooth_in(key, one) for key in chosen):
            chosen.append(one)
    if len(chosen) < 2:
        return []
    places = pd.DataFrame({at: one.values for at, one in enumerate(chosen)}).dropna().rank(method="dense")
    sizes = places.value_counts()
    if len(sizes) > (1 - _MIN_REPEATS) * len(places) or len(sizes) <= max(one.counts.size for one in chosen):
        return []
    beside = max(
        float(sizes.mul(places.add(places.columns == at).value_counts()).sum()) for at in places.columns
    )
    return chosen if (sizes * (sizes - 1)).sum() > 3 * beside else []
