"""Finds related columns that are nearly constant, and so can share only a little information."""

from collections.abc import Sequence

import numpy as np

from ppl.inference.checks.findings import CheckedColumn, Fault, Finding, listed
from ppl.inference.pairwise.grouping import THRESHOLD, entropy, related_threshold

_FAMILYWISE_ERROR = 1e-3
_MAX_COLUMNS = 500  # a limit on time


def find_rare_classes(columns: Sequence[CheckedColumn]) -> list[Finding]:
    """Return a finding if such columns have their rare values in the same rows, by Fisher's exact test."""
    rare = [one for one in columns if one.is_variable and related_threshold(entropy(one.counts)) < THRESHOLD]
    if len(rare := rare[:_MAX_COLUMNS]) < 2:
        return []
    from scipy.stats import hypergeom

    marks = np.array([(one.codes >= 0) & (one.codes != one.counts.argmax()) for one in rare], np.float32)
    shared, (first, second) = marks @ marks.T, np.triu_indices(len(rare), 1)
    own = np.diag(shared)
    p_values = hypergeom.sf(shared[first, second] - 1, marks.shape[1], own[first], own[second])
    related = p_values * len(p_values) < _FAMILYWISE_ERROR
    found = [rare[at] for at in np.union1d(first[related], second[related])]
    if not found:
        return []
    names = tuple(one.name for one in found)
    description = (
        f"{listed(names)} are nearly constant, and have their rare values in the same rows. A column cannot "
        f"share more than its entropy, here as little as {min(entropy(one.counts) for one in found):.3f} "
        f"nats, so the usual threshold of {THRESHOLD} nats can hide their relation."
    )
    return [Finding(Fault.RARE, names, description)]
