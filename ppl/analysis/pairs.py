"""A table of all pairs of variables: the posterior of their information beside classical correlations."""

import numpy as np
import pandas as pd

from ppl.analysis.checks.copies import is_relabelling
from ppl.analysis.correlation import correlate_pairs, correlate_ranks
from ppl.analysis.grouping import LIKELY, THRESHOLD, pair_thresholds
from ppl.inference import ModelSet, Pairs, central_interval, overlaps

# These only sort pairs into the lists of a report, and change no estimate. They are conventions, not tuned.
LEVEL = 0.9  # of the credible intervals
MIN_OVERLAP = 20  # rows in common, below which a pair is marked as resting on few
DUPLICATE = 0.95  # the rank correlation from which two numerical columns are near-duplicates
_UNLIKELY = 0.25
_CLEAR_R_SQUARED, _WEAK_R_SQUARED = 0.25, 0.15  # correlations of 0.5 and about 0.4
_FAMILYWISE_ERROR = 0.05

_MAX_PAIRS = 200_000
_MAX_UNSHARED_VALUES = 0.25  # of a column and its relabelling, whose empty cells may differ; saves time


def pair_table(ensemble: ModelSet, target: int | None = None) -> pd.DataFrame:
    """Describe each unordered pair, the most probable first. A very wide table gets its most promising ones.

    With `target`, those are the pairs of the variable at that position.

    | Columns | Meaning |
    | first, second, name0, name1 | the two variables, by position and by name |
    | probability, mi, low, high | P(MI > `pair_thresholds`), and the posterior mean and interval of MI |
    | rare | whether a column is so nearly constant that the pair's threshold is lowered |
    | member | in a BEST OF, the member that gives most of the pair's draws; otherwise empty |
    | rows | the number of rows in which both are present |
    | r_squared, p_value, rank_r_squared, rank_p_value | the correlation of the values and of their ranks |
    | beyond_linear | the R² of a Gaussian pair with this MI, less the observed R² |
    | duplicate, nonlinear, fragile | see `_classified` |
    """
    spec, data = ensemble.spec, ensemble.data
    names = np.array(spec.names, dtype=object)
    if len(names) * (len(names) - 1) // 2 <= _MAX_PAIRS:
        first, second = np.triu_indices(len(names), 1)
    elif target is not None:
        second = np.delete(np.arange(len(names)), target)
        first = np.full(len(second), target)
    else:
        found = ensemble.candidates(np.arange(len(names)), THRESHOLD, LIKELY, joined=False)
        first, second = found.first[:_MAX_PAIRS], found.second[:_MAX_PAIRS]
    answers = ensemble.information(Pairs(spec.names, first, second))
    samples = answers.values
    columns = [data[name] for name in names]
    nominal = np.array([bool(variable.labels) for variable in spec.variables.values()])
    pairs = pd.DataFrame({"first": first, "second": second, "name0": names[first], "name1": names[second]})
    thresholds = pair_thresholds(ensemble, first, second)
    related, pairs["rare"] = samples > thresholds[:, None], thresholds < THRESHOLD
    pairs["probability"], pairs["mi"] = related.mean(axis=1), samples.mean(axis=1)
    pairs["low"], pairs["high"] = central_interval(samples, LEVEL)
    draws = [(answers.sources == number).sum(axis=1) for number in range(len(ensemble.sources))]
    pairs["member"] = np.array(ensemble.sources, object)[np.argmax(draws, axis=0)] if draws else ""
    pairs["rows"] = overlaps(columns, first, second)
    pairs["r_squared"], pairs["p_value"] = correlate_pairs(columns, nominal, first, second)
    of_ranks = pairs[["r_squared", "p_value"]].to_numpy().T.copy()  # ranks leave labels as they are
    ranked = ~(nominal[first] & nominal[second])
    of_ranks[:, ranked] = correlate_ranks(columns, nominal, first[ranked], second[ranked])
    pairs["rank_r_squared"], pairs["rank_p_value"] = of_ranks
    pairs["beyond_linear"] = 1 - np.exp(-2 * pairs["mi"]) - pairs["r_squared"]
    pairs = _classified(pairs, nominal)
    distinct = np.array([pd.Series(column).nunique() for column in columns])
    alike = np.abs(distinct[first] - distinct[second]) <= _MAX_UNSHARED_VALUES * distinct[first]
    for pair in np.flatnonzero(
        alike & (3 * distinct[first] <= pairs["rows"]) & (pairs["probability"] >= LIKELY)
    ):
        if pairs.at[pair, "rows"] >= MIN_OVERLAP and is_relabelling(
            columns[first[pair]], columns[second[pair]]
        ):
            pairs.at[pair, "duplicate"] = True
    return pairs.sort_values(["probability", "mi"], ascending=False, kind="stable", ignore_index=True)


def _classified(pairs: pd.DataFrame, nominal: np.ndarray) -> pd.DataFrame:
    """Mark the pairs on which mutual information and correlation tell different stories."""
    enough = pairs["rows"] >= MIN_OVERLAP
    numerical = ~nominal[pairs["first"]] & ~nominal[pairs["second"]]
    correlated = (pairs["r_squared"] >= _CLEAR_R_SQUARED) & (
        pairs["p_value"] * len(pairs) < _FAMILYWISE_ERROR
    )
    return pairs.assign(
        duplicate=enough & numerical & (pairs["rank_r_squared"] >= DUPLICATE**2),
        # Very likely related, though a straight line explains little.
        nonlinear=enough
        & (pairs["probability"] >= 1 - _UNLIKELY)
        & (pairs["r_squared"] < _WEAK_R_SQUARED)
        & (pairs["beyond_linear"] > _WEAK_R_SQUARED),
        # Unlikely to be related, with a correlation that the ranks do not share: outliers make it.
        fragile=enough
        & (pairs["probability"] <= _UNLIKELY)
        & correlated
        & (pairs["rank_r_squared"] < _WEAK_R_SQUARED),
    )
