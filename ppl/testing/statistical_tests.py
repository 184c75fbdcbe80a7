"""The hypothesis tests with which `check_gpm` judges the values that a GPM simulates.

A goodness-of-fit test compares them with the GPM's density, and a two-sample test compares two batches. Both
take any mix of continuous values, point masses and labels.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import special, stats

from ppl.contract import Array, Columns, StatType, Variable
from ppl.testing.assertions import require

# Of one call of a test. A scenario makes fewer than 45 calls and there are at most 10 scenarios, so the
# union bound is 45 · 10 · 2e-7 = 9e-5, within the 1 in 10,000 that `check_gpm` states.
FALSE_ALARM_RATE = 2e-7
# The remaining constants are judgments, with no tuning recorded. This one allows for the error of quadrature,
# and for point masses too light to be noticed in the draws.
_PROBABILITY_TOLERANCE = 0.01
_TESTED_RANKS = 41  # order statistics that are tested, about one for every 2.5% of probability
_DRAWS_PER_KNOT = 8  # so that an interval holds about 0.2% of the probability of a batch of 4,000
_ENUMERATED_COUNTS = 2000  # values of a count that are summed one by one
_MIN_POINT_MASS_REPEATS = 3  # a continuous value all but never recurs this often
_MAX_BISECTIONS = 20  # resolves a peak a millionth as wide as its interval
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def require_goodness_of_fit(
    draws: Array, logpdf: Callable[[Array], Array], variable: Variable, seen: Array, query: str
) -> None:
    """Require that a density of one variable sums to 1 and that `draws`, of shape (n,), come from it.

    The density is integrated to a cdf F. The k-th smallest of n draws is the quantile of a
    Beta(k, n + 1 - k) variable, which therefore lies between F just below that draw and F at it.

    `seen` is the variable's column of data, whose values may be point masses. `query` names the
    distribution in messages.
    """
    draws, n = np.sort(draws), len(draws)
    ranks = np.linspace(0.005 * n, 0.995 * n, _TESTED_RANKS).astype(int)
    points, knots = _atoms_and_knots(draws, draws[ranks], variable, seen)
    masses = np.exp(logpdf(points)) if len(points) else points
    rounded = np.round if variable.stattype is StatType.COUNTS else np.asarray
    areas = _integrate(lambda x: np.exp(logpdf(rounded(x))), knots)
    total = masses.sum() + areas.sum()
    require(
        abs(total - 1) < 2 * _PROBABILITY_TOLERANCE,
        f"{query} is not normalized: its total probability is {total:.3f}",
    )

    for rank, x in zip(ranks, draws[ranks], strict=True):
        below = masses[points < x].sum() + areas[knots[1:] <= x].sum()
        up_to = below + masses[points == x].sum()
        tail = FALSE_ALARM_RATE / (2 * _TESTED_RANKS)
        lower, upper = special.betaincinv(rank + 1, n - rank, [tail, 1 - tail])
        require(
            up_to > lower - _PROBABILITY_TOLERANCE and below < upper + _PROBABILITY_TOLERANCE,
            f"simulate and logpdf disagree on {query}: {np.mean(draws <= x):.1%} of {n} draws are at most "
            f"{x:.6g}, where the density gives {up_to:.1%}",
        )


def _atoms_and_knots(draws: Array, tested: Array, variable: Variable, seen: Array) -> tuple[Array, Array]:
    """Return the values with a probability of their own, and knots between which to integrate the rest."""
    if variable.stattype.has_labels:
        return np.arange(float(len(variable.labels))), np.empty(0)
    values, repeats = np.unique(draws, return_counts=True)
    steps = (np.ptp(tested) or 1.0) * 2.0 ** np.arange(-12, 10)
    extremes = [values[:_DRAWS_PER_KNOT], values[-_DRAWS_PER_KNOT:], values[-1] + steps]
    knots = np.concatenate([draws[::_DRAWS_PER_KNOT], tested, *extremes])
    if variable.stattype is StatType.COUNTS:
        # Counts too many to list are integrated as a step function.
        points = max(0, values[0] - _ENUMERATED_COUNTS // 2) + np.arange(float(_ENUMERATED_COUNTS))
        return points, np.unique(np.maximum(np.floor(knots), points[-1])) + 0.5
    points = values[(repeats >= _MIN_POINT_MASS_REPEATS) | np.isin(values, seen)]
    left_tail = (
        values[0] * 0.5 ** np.arange(30) if variable.stattype is StatType.MAGNITUDE else values[0] - steps
    )
    return points, np.unique(np.concatenate([left_tail, knots, points]))


def _integrate(density: Callable[[Array], Array], knots: Array) -> Array:
    """Return the area between each knot and the next, (knots - 1,), by adaptive Gauss-Legendre quadrature.

    An interval is bisected until the rule on its two halves agrees with the rule on the whole.
    """

    def rule(low: Array, high: Array) -> Array:
        half = (high - low) / 2
        nodes = (low + half)[:, None] + half[:, None] * _NODES
        return half * (density(nodes.ravel()).reshape(nodes.shape) @ _WEIGHTS)

    low, high = knots[:-1], knots[1:]
    if not len(low):
        return low
    owner, coarse = np.arange(len(low)), rule(low, high)
    areas = coarse.copy()
    for _ in range(_MAX_BISECTIONS):
        middle = low + (high - low) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        halves = rule(low, high)
        correction = halves.reshape(2, -1).sum(axis=0) - coarse
        np.add.at(areas, owner, correction)
        unsettled = np.tile(np.abs(correction) > _PROBABILITY_TOLERANCE / len(knots), 2)
        if not 0 < unsettled.sum() < 20 * len(knots):  # settled, or too erratic ever to settle
            break
        low, high, owner, coarse = (
            low[unsettled],
            high[unsettled],
            np.tile(owner, 2)[unsettled],
            halves[unsettled],
        )
    return areas


def require_same_distribution(first: Columns, second: Columns, message: str) -> None:
    """Require that row i of two independent batches has the same distribution.

    Features are products, over up to three variables, of ranks or of their distance from the middle.
    A feature's differences d between the batches have random signs, so Hoeffding's inequality gives
    P(|Σ d| > t √Σ d²) ≤ 2 exp(-t² / 2).
    """
    features = {}
    for name in first:
        rank = stats.rankdata(np.concatenate([first[name], second[name]]))
        rank -= rank.mean()
        features[name] = (rank, np.abs(rank) - np.abs(rank).mean())
    groups = [group for size in (1, 2, 3) for group in itertools.combinations(first, size)]
    limit = 2 * np.log(2 * sum(2 ** len(group) for group in groups) / FALSE_ALARM_RATE)
    for group in groups:
        for factors in itertools.product(*(features[name] for name in group)):
            differences = np.subtract(*np.prod(factors, axis=0).reshape(2, -1))
            require(
                differences.sum() ** 2 <= limit * (differences @ differences),
                f"{message}, as seen in the distribution of {', '.join(group)}",
            )
