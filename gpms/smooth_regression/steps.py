"""Steps: a number passes a threshold, and the level and the slopes of the regression change at once.

Smooth terms cannot follow such a break. What they leave of it is in both sides' residuals, and looks like a
relation between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
        self._orders = [np.argsort(bases[span.key][span.start]) for span in self._switches]

    def best(self, scores: Array, curvature: Array) -> tuple[StepTerm, float] | None:
        """Return the likeliest step, and its χ² less its degrees of freedom. Both arrays are (rows,)."""
        n, best = scores.size, None
        if not self._switches or n < 4 * _MIN_WINDOW_ROWS:
            return None
        lines = np.vstack([np.ones(n), *(self.bases[key][start:stop] for key, start, stop in self._lines)])
        weighted = np.array([lines * scores, lines**2 * curvature])
        for switch, order in zip(self._switches, self._orders, strict=True):
            x = self.bases[switch.key][switch.start][order]
            sums = np.zeros((*weighted.shape[:2], n + 1))
            np.cumsum(weighted.take(order, axis=2), axis=2, out=sums[:, :, 1:])
            for width in {max(int(share * n), _MIN_WINDOW_ROWS) for share in _WINDOWS}:
                windows = sums[:, :, width:] - sums[:, :, :-width]
                below, above = windows[:, :, :-width], windows[:, :, width:]
                squares = ((above[0] - below[0]) ** 2 / (above[1] + below[1] + 1e-9)).sum(axis=0)
                squares *= x[width : n - width + 1] > x[width - 1 : n - width]
                place = int(squares.argmax())
                if best is None or squares[place] - len(lines) > best[1]:
                    threshold = float(x[place + width - 1 : place + width + 1].mean())
                    step = StepTerm((switch, *self._lines), waits=False, threshold=threshold)
                    best = step, float(squares[place] - len(lines))
        return best
