"""Runs all the checks of a table, in an order in which one fault is not taken for another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ppl.analysis.checks.copies import find_copies
from ppl.analysis.checks.cycles import find_cycles
from ppl.analysis.checks.findings import CheckedColumn, Fault, Finding
from ppl.analysis.checks.missing_codes import find_missing_codes
from ppl.analysis.checks.rare_classes import find_rare_classes
from ppl.analysis.checks.row_order import find_row_order
from ppl.analysis.checks.subjects import find_subjects

_MIN_ROWS = 20
# Limits on time. The rows are the first ones, since a sample would part neighbors and a subject's rows.
_MAX_CELLS, _MIN_CHECKED_ROWS, _MAX_CHECKED_ROWS = 4_000_000, 1000, 200_000


def check_table(columns: Sequence[CheckedColumn], knows_subjects: bool = False) -> list[Finding]:
    """Return the table's faults. With `knows_subjects`, its repeated rows have been dealt with."""
    rows = int(np.clip(_MAX_CELLS // max(len(columns), 1), _MIN_CHECKED_ROWS, _MAX_CHECKED_ROWS))
    columns = [replace(one, values=one.values[:rows]) for one in columns]
    columns = [one for one in columns if one.counts.size > 1 and one.counts.sum() >= _MIN_ROWS]
    if sum(one.is_variable for one in columns) < 2:
        return []
    found = find_missing_codes(columns)
    columns = [_without_codes(one, found) for one in columns]
    columns = [one for one in columns if one.counts.size > 1]
    subjects = [] if knows_subjects else find_subjects(columns)
    repeated = {name for finding in subjects for name in (*finding.columns, *finding.remedy_columns)}
    rest = [one for one in columns if one.name not in repeated]
    cycles, without_cycles = find_cycles(rest)
    order = [] if subjects else find_row_order(without_cycles)
    return [*found, *subjects, *cycles, *order, *find_copies(rest), *find_rare_classes(rest)]


def _without_codes(column: CheckedColumn, found: Sequence[Finding]) -> CheckedColumn:
    codes = [
        column.words.index(code) if column.words else code
        for finding in found
        if finding.fault is Fault.MISSING and column.name in finding.columns
        for code in finding.codes
        if not column.words or code in column.words
    ]
    values = np.where(np.isin(column.values, codes), np.nan, column.values)
    return replace(column, values=values) if codes else column
