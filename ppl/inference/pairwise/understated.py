"""Check a fit against the data, for pairs whose rows show far more information than the models give them.

Binning can only lose information, so a pair's contingency table bounds it from below. A model of the whole
table can fall short of that bound, with a narrow interval, above all between columns with many labels.
"""

import numpy as np

from ppl.contract import Array
from ppl.errors import warn
from ppl.inference.choice.binned_tables import Bins, count_pairs
from ppl.inference.model_set import ModelSet
from ppl.inference.pairwise.missed_dependence import is_learned

_MAX_PAIRS, _MAX_ROWS, _MAX_NAMED = 100, 20_000, 3  # these keep the check cheap and its warning short
# The rest are judgments, with no tuning recorded. A few rows give too loose a bound, and a small share of the
# table may be unlike the population that the models describe.
_MIN_SHARED_ROWS, _MIN_SHARED_SHARE = 200, 0.5
_STANDARD_ERRORS = 3.0
_MIN_RATIO, _MIN_GAP = 1.5, 0.1  # by which the bound must exceed the models' mean; the gap is in nats


def warn_of_understated_information(models: ModelSet, first: Array, second: Array, values: Array) -> None:
    """Warn if the rows contradict `values`, (pairs, chains). Of many pairs, the strongest are checked."""
    if models.rows < _MIN_SHARED_ROWS:
        return
    names, means, found = models.spec.names, values.mean(axis=1), {}
    # A pair that most chains keep apart is left to `warn_of_missed_dependence`.
    joined = np.flatnonzero(2 * np.count_nonzero(values, axis=1) > values.shape[1])
    for pair in joined[np.argsort(-means[joined], kind="stable")[:_MAX_PAIRS]]:
        a, b = (names[position] for position in sorted((first[pair], second[pair])))
        if (a, b) not in found and is_learned(models.spec, a, b):
            found[a, b] = _lower_bound(models, a, b), means[pair]
    short = [
        (bound - mean, f"{a!r} with {b!r} has at least {bound:.2f} nats, not {mean:.2f}")
        for (a, b), (bound, mean) in found.items()
        if bound > max(_MIN_RATIO * mean, mean + _MIN_GAP)
    ]
    if short:
        named = "; ".join(text for _, text in sorted(short, reverse=True)[:_MAX_NAMED])
        more = f"; and so for {len(short) - _MAX_NAMED} more" * (len(short) > _MAX_NAMED)
        warn(
            f"The rows show more information than the models found: {named}{more}. For such a pair, the "
            "value and its interval are too low. To measure it, ask a FOCUSED generator, such as the "
            "default's p_focused."
        )


def _lower_bound(models: ModelSet, a: str, b: str) -> float:
    """Return what the information is very likely to exceed, or 0 if the rows cannot tell."""
    x, y = (models.data[name][:: -(-models.rows // _MAX_ROWS)] for name in (a, b))
    shared = ~(np.isnan(x) | np.isnan(y))
    if (n := np.count_nonzero(shared)) < max(_MIN_SHARED_ROWS, _MIN_SHARED_SHARE * shared.size):
        return 0.0
    columns = x[shared], y[shared]
    bins = [Bins.of(models.spec.variables[name], one) for name, one in zip((a, b), columns, strict=True)]
    codes = np.array([own.codes(one) for own, one in zip(bins, columns, strict=True)])[:, None]
    shares = count_pairs(codes, np.array([0]), np.array([1]), max(own.size for own in bins)).total[0] / n
    left, right, occupied = shares.sum(axis=1), shares.sum(axis=0), shares > 0
    weights = shares[occupied]
    log_ratios = np.log(weights / np.outer(left, right)[occupied])
    information = weights @ log_ratios
    # Chance adds half a degree of freedom for each row, and in a sparse table up to about twice that.
    bias = (np.count_nonzero(left) - 1) * (np.count_nonzero(right) - 1) / n
    return information - bias - _STANDARD_ERRORS * np.sqrt(weights @ (log_ratios - information) ** 2 / n)
