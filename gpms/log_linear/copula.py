"""A fitted table as a copula: a density on the unit square that is constant within each cell."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax, xlogy

from gpms.log_linear.posterior import PairPosteriors
from gpms.log_linear.table import fitted_pairs
from ppl.plugin import Array

_MAX_SCALINGS, _SETTLED = 2000, 1e-7
_MAX_POWER, _HALVINGS = 4.0, 10
_FLOOR = 1e-5  # of the density, which keeps the scaling quick


class Copula(NamedTuple):
    """The density that joins two sides."""

    names: tuple[str, str]
    cuts: tuple[Array, Array]  # the edges of each side's cells, from 0 to 1
    density: Array  # (cells of the first, cells of the second)

    @property
    def information(self) -> float:
        """The mutual information of the two sides."""
        return float(np.diff(self.cuts[0]) @ xlogy(self.density, self.density) @ np.diff(self.cuts[1]))


class Points(NamedTuple):
    """One side in some training rows: its levels, and where the rows lie in the unit interval."""

    name: str
    is_nominal: bool
    levels: Array
    low: Array
    high: Array

    def take(self, rows: Array) -> "Points":
        """Return only these rows."""
        return self._replace(levels=self.levels[rows], low=self.low[rows], high=self.high[rows])

    def cuts(self, bin_of_level: Array) -> Array:
        """Return the edges of the bins, each halfway between its neighbors' rows."""
        bins = bin_of_level[np.unique(self.levels, return_inverse=True)[1]]
        starts, stops = np.ones(bins.max() + 1), np.zeros(bins.max() + 1)
        np.minimum.at(starts, bins, self.low)
        np.maximum.at(stops, bins, self.high)
        edges = np.maximum.accumulate(np.concatenate([[0], (starts[1:] + stops[:-1]) / 2, [1]]))
        return (1 - 1e-9) * edges + 1e-9 * np.linspace(0, 1, edges.size)


class PairFit:
    """The posterior of one pair in some rows, none of them empty, with the tables behind it."""

    def __init__(self, first: Points, second: Points, prior: float, ceiling: float) -> None:
        self._sides, levels = (first, second), np.array([first.levels, second.levels])
        is_nominal = np.array([first.is_nominal, second.is_nominal])
        accounts, _, self._accounts = fitted_pairs(levels, is_nominal, np.array([0]), np.array([1]))
        self.posterior, self.rows = (
            PairPosteriors(accounts, np.array([prior]), np.array([ceiling])),
            first.levels.size,
        )
        self.related = float(self.posterior.related[0])
        self.log_evidence = float(
            np.logaddexp(self.posterior.log_factors[0] + np.log(prior), np.log1p(-prior))
        )

    def mode(self) -> tuple[list[Copula], float]:
        """Return the likeliest account's copula, if a relation is likely, and its optimism in each row."""
        if self.related < 0.5 or not self._accounts:
            return [], 0.0
        number = int(self.posterior.accounts[0, 0].argmax())
        return [self._copula(number, 1.0)], self._accounts[number].fit.freedom / self.rows

    def sample(self, rng: np.random.Generator, is_related: bool = False) -> list[Copula]:
        """Draw the copula, if the pair is related: an account's mode, raised to fit a draw of information."""
        level = 1 - rng.random() * (self.related if is_related else 1)
        [[information]] = self.posterior.information(np.array([[level]]))
        if not information:
            return []
        if not self._accounts:
            whole = np.array([0.0, 1.0])
            return [Copula((self._sides[0].name, self._sides[1].name), (whole, whole), np.ones((1, 1)))]
        stretches = 1 - self.related * (1 - softmax(self.posterior.accounts[0, 0]).cumsum())
        number, low, high = (
            min(int(np.searchsorted(stretches, level)), len(self._accounts) - 1),
            0.0,
            _MAX_POWER,
        )
        scale = max(np.sqrt(information / max(self._copula(number, 1.0).information, 1e-12)), 1.0)
        for _ in range(_HALVINGS):
            copula = self._copula(number, (low + high) / 2 * scale)
            low, high = (
                ((low + high) / 2, high) if copula.information < information else (low, (low + high) / 2)
            )
        return [copula]

    def _copula(self, number: int, power: float) -> Copula:
        (first, second), (rows, columns, fit) = self._sides, self._accounts[number]
        cuts = first.cuts(rows.bin_of_level), second.cuts(columns.bin_of_level)
        heights, widths = map(np.diff, cuts)
        density = np.exp(power * (fit.log_ratios - fit.log_ratios.max(axis=1, keepdims=True)))
        density, across = density / (density @ widths)[:, None] + _FLOOR, np.ones(widths.size)
        for _ in range(_MAX_SCALINGS):
            down = 1 / (density @ (across * widths))
            before, across = across, 1 / ((down * heights) @ density)
            if np.abs(across / before - 1).max() < _SETTLED:
                break
        return Copula((first.name, second.name), cuts, density * down[:, None] * across)
