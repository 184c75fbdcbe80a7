"""Compute conditional log densities in one chain, for any variables of the graph."""

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import ROW, Graph
from ppl.inference.query.importance import exact_log_value, sampled_log_value
from ppl.inference.query.integrals import Integral, Step, by_missing_pattern, direct_factor, signed_plan
from ppl.inference.query.query_state import QueryState

# From n effective particles, a log density has a standard error of about 1 / √n. The three values are
# judgments on that scale, not tuned. This total is shared among the rows and chains of a query.
_EFFECTIVE_PARTICLES = 100_000
_MIN_WANTED = 64  # for one row in one chain: an error of 0.125
_MIN_TRUSTED = 10  # with fewer, the error exceeds 0.3 and a warning is given

_POOR_DENSITY_WARNING = (
    "For {:.0%} of the rows, a density rests on fewer than ten effective particles and may be far off. "
    "The values are too unlikely, or pin a variable upstream too tightly. "
    "Give that variable a value too, or ask for fewer rows at once."
)


def log_density(
    graph: Graph, query: QueryState, values: Columns, given: Columns, ranges: Ranges, n: int
) -> Array:
    """Return log p(values | given, ranges) for each of n rows, with empty cells integrated out.

    Where `given` is impossible the result is meaningless, and may be NaN.
    """
    relevant = graph.reachable(values)
    given = {name: given[name] for name in (*relevant, ROW) if name in given}
    ranges = {name: ranges[name] for name in relevant if name in ranges}
    if values.keys().isdisjoint(given):
        return _signed_sum(graph, query, {**given, **values}, set(given), ranges, n)
    # A variable that is asked for in some rows is given in others.
    columns = {**given, **{name: np.fmax(column, given.get(name, np.nan)) for name, column in values.items()}}
    with np.errstate(invalid="ignore"):
        return log_evidence(graph, query, columns, ranges, n) - log_evidence(graph, query, given, ranges, n)


def log_evidence(graph: Graph, query: QueryState, given: Columns, ranges: Ranges, n: int) -> Array:
    """Return log p(given, and each range holds) for each of n rows."""
    return _signed_sum(graph, query, given, None, ranges, n)


def _signed_sum(
    graph: Graph, query: QueryState, columns: Columns, given: set[str] | None, ranges: Ranges, n: int
) -> Array:
    """Return log p(columns), less the log marginal density of the variables `given` if that is not None."""
    result, poor = np.zeros(n), np.zeros(n, dtype=bool)
    size = max(_EFFECTIVE_PARTICLES / n / query.n_chains, _MIN_WANTED)
    for rows, present in by_missing_pattern(graph, columns, n):
        observed = present.keys() - {ROW}
        marginals = [(1, observed)] if given is None else [(1, observed), (-1, observed & given)]
        for sign, integral in _as_conditionals(signed_plan(graph, marginals, ranges)):
            if integral.exact:
                value = exact_log_value(graph, integral, present, len(rows), ranges)
            else:
                budget = query.budget * len(rows) / n / 2
                value, reached = sampled_log_value(integral, present, len(rows), ranges, query, size, budget)
                # Evidence that no particle explains is for the ensemble to judge, with all chains in view.
                poor[rows] |= (reached < _MIN_TRUSTED) & ((reached > 0) | (given is not None))
            with np.errstate(invalid="ignore"):
                result[rows] += sign * value
        for name in observed & ranges.keys():
            result[rows[~ranges[name].contains(present[name]) & ~np.isnan(present[name])]] = -np.inf
    if poor.any():
        query.defer_warning(_POOR_DENSITY_WARNING, max(poor.mean(), 0.01))
    return result


def _as_conditionals(terms: list[tuple[int, Integral]]) -> list[tuple[int, Integral]]:
    """Merge p(x, y) / p(y) within one block into one call, which stays precise where p(y) is tiny."""
    above = {term.steps[0].block for sign, term in terms if sign > 0 and not term.hidden}
    below = {
        term.steps[0].block: term.steps[0].observed for sign, term in terms if sign < 0 and not term.hidden
    }
    merged = []
    for sign, term in terms:
        block, observed, _, _ = term.steps[0]
        if term.hidden or block not in above or block not in below:
            merged.append((sign, term))
        elif sign > 0:
            known = set(below[block])
            targets = tuple(name for name in observed if name not in known)
            merged.append((sign, direct_factor(Step(block, targets, given=below[block]))))
    return merged
