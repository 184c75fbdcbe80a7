"""What describes a table: the checks for tables that mislead, its rules, correlations and related columns.

It runs no chain. Where it needs information, it takes the answers of `ppl.inference` as they are.
"""

from ppl.analysis.checks.findings import CheckedColumn, Fault, Finding
from ppl.analysis.checks.subjects import counted_once, subject_numbers
from ppl.analysis.checks.table import check_table
from ppl.analysis.correlation import correlate_pairs
from ppl.analysis.grouping import (
    LIKELY,
    SHARE_OF_ENTROPY,
    THRESHOLD,
    clusters,
    components,
    dependence_matrix,
    related_groups,
    symmetric,
)
from ppl.analysis.pairs import DUPLICATE, LEVEL, MIN_OVERLAP, pair_table
from ppl.analysis.rules.rule import RuledTable
from ppl.analysis.rules.rule_book import RuleBook
from ppl.analysis.rules.scales import Scale

__all__ = [
    "DUPLICATE",
    "LEVEL",
    "LIKELY",
    "MIN_OVERLAP",
    "SHARE_OF_ENTROPY",
    "THRESHOLD",
    "CheckedColumn",
    "Fault",
    "Finding",
    "RuleBook",
    "RuledTable",
    "Scale",
    "check_table",
    "clusters",
    "components",
    "correlate_pairs",
    "counted_once",
    "dependence_matrix",
    "pair_table",
    "related_groups",
    "subject_numbers",
    "symmetric",
]
