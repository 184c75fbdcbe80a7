"""Steps: a number passes a threshold, and the level and the slopes of the regression change at once.

Smooth terms cannot follow such a break. What they leave of it is in both sides' residuals, and looks like a
relation between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpms.compiled import kernel
from gpms.numerics import simd
from gpms.numerics.simd import WIDTH, load, store
from gpms.smooth_regression.terms import Bases, BasisRange, RegressionTerm, Tiers
from ppl.plugin import Array

# Judgments. The rows on either side of a threshold are compared in windows of these shares of the table. The
# narrow ones find a break that smooth terms have mostly absorbed.
_WINDOWS = (1 / 64, 1 / 16, 1 / 4)
_MIN_WINDOW_ROWS, _MAX_SLOPES = 6, 12


@dataclass(frozen=True)
class StepTerm(RegressionTerm):
    """Whether the first span's line is above the threshold, alone and times each of the other spans."""

    threshold: float = 0.0

    def features(self, bases: Bases) -> Array:
        switch, *lines = self.spans
        side = np.where(bases[switch.key][switch.start] > self.threshold, 1.0, -1.0)
        return np.vstack([side, *(bases[key][start:stop] * side for key, start, stop in lines)])

    def combined(self, bases: Bases, coefficients: Array) -> Array:
        return coefficients @ self.features(bases)


class StepFinder:
    """Looks for the threshold across which a regression's residuals differ most."""

    def __init__(self, inputs: Sequence[Tiers], bases: Bases) -> None:
        self._switches = [one.leading for one in inputs if one.is_number]
        self._lines: list[BasisRange] = []
        for one in inputs if self._switches else ():
            if sum(span.size for span in self._lines) + one.leading.size <= _MAX_SLOPES:
                self._lines.append(one.leading)
        self.bases = bases
        if self._switches:
            self._values = np.array([bases[span.key][span.start] for span in self._switches])
            self._orders = self._values.argsort(axis=1)
            lines = [
                np.ones(self._values.shape[1]),
                *(bases[key][start:stop] for key, start, stop in self._lines),
            ]
            self._count = 1 + sum(span.size for span in self._lines)
            self._by_row = np.zeros((self._values.shape[1], self._count + -self._count % WIDTH))
            self._by_row[:, : self._count] = np.vstack(lines).T

    def best(self, scores: Array, curvature: Array) -> tuple[StepTerm, float] | None:
        """Return the likeliest step, and its χ² less its degrees of freedom. Both arrays are (rows,)."""
        if not self._switches or scores.size < 4 * _MIN_WINDOW_ROWS:
            return None
        sums = np.zeros((2, scores.size + 1, self._by_row.shape[1]))
        switch, threshold, chi_squared = _scan(
            self._values, self._orders, self._by_row, scores, curvature, sums
        )
        step = StepTerm((self._switches[switch], *self._lines), waits=False, threshold=threshold)
        return step, chi_squared - self._count


@kernel
def _scan(
    values: Array, orders: Array, lines: Array, scores: Array, curvature: Array, sums: Array
) -> tuple[int, float, float]:
    """Return the switch and the threshold across which the lines' scores differ most, and that χ².

    `values` and `orders` are (switches, rows), and `lines` is (rows, whole vectors). `sums` is scratch space
    for the running sums of the scores and of the information, which start at 0.
    """
    (n, size), best = lines.shape, (0, 0.0, 0.0)
    totals, information = sums[0], sums[1]
    for switch in range(len(values)):
        x, order = values[switch], orders[switch]
        for place in range(n):
            row = order[place]
            for j in range(0, size, WIDTH):
                line, at = load(lines, row * size + j), place * size + j
                store(totals, at + size, load(totals, at) + line * scores[row])
                store(information, at + size, load(information, at) + line * line * curvature[row])
        for share in _WINDOWS:
            width = max(int(share * n), _MIN_WINDOW_ROWS)
            for place in range(width, n - width + 1):
                squares = simd.repeat(0.0)
                for at in range(place * size, (place + 1) * size, WIDTH):
                    below, above = at - width * size, at + width * size
                    change = load(totals, above) - 2.0 * load(totals, at) + load(totals, below)
                    squares += change * change / (load(information, above) - load(information, below) + 1e-9)
                if simd.total(squares) > best[2] and x[order[place]] > x[order[place - 1]]:
                    best = switch, (x[order[place]] + x[order[place - 1]]) / 2, simd.total(squares)
    return best
