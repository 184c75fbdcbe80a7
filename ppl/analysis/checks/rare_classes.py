"""Finds related columns that are nearly constant, and so can share only a little information."""

from collections.abc import Sequence

import numpy as np

from ppl.analysis.checks.findings import CheckedColumn, Fault, Finding, listed
from ppl.analysis.grouping import THRESHOLD, entropy, related_threshold
from ppl.contract import Array

_FAMILYWISE_ERROR = 1e-3
_MAX_COLUMNS = 500  # a limit on time


def find_rare_classes(columns: Sequence[CheckedColumn]) -> list[Finding]:
    """Return a finding if such columns have their rare values in the same rows, by Fisher's exact test."""
    rare = [one for one in columns if one.is_variable and related_threshold(entropy(one.counts)) < THRESHOLD]
    if len(rare := rare[:_MAX_COLUMNS]) < 2:
        return []
    marks = np.array([(one.codes >= 0) & (one.codes != one.counts.argmax()) for one in rare], np.float32)
    shared, (first, second) = marks @ marks.T, np.triu_indices(len(rare), 1)
    own = np.diag(shared).astype(float)
    p_values = _overlap_p_values(shared[first, second].astype(float), own[first], own[second], marks.shape[1])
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


def _overlap_p_values(shared: Array, left: Array, right: Array, rows: int) -> Array:
    """Bound the chance that random sets of `left` and `right` rows share so many, closely where it is small.

    The terms of the hypergeometric tail fall ever faster, so a geometric series bounds their sum. SciPy has
    the exact sum, but importing `scipy.stats` would add half a second to a fit.
    """
    from scipy.special import betaln

    def log_choose(n: Array | int, k: Array) -> Array:
        return -np.log1p(n) - betaln(k + 1, n - k + 1)

    log_term = log_choose(left, shared) + log_choose(rows - left, right - shared) - log_choose(rows, right)
    ratio = (left - shared) * (right - shared) / ((shared + 1) * (rows - left - right + shared + 1))
    return np.divide(np.exp(log_term), 1 - ratio, out=np.ones_like(ratio), where=ratio < 1)
