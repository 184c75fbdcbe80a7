"""One posterior draw: margins that are joined by copulas, which may differ between strata of the inputs."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gpms.log_linear.copula import Copula
from gpms.log_linear.sides import Shares, Side
from gpms.log_linear.strata import Stratum
from ppl.plugin import Array, Columns, Draw

_ROWS_AT_ONCE = 2048


class Forest:
    """Copulas that form no cycle. Each variable's cells are those that all its copulas cut it into."""

    def __init__(self, names: Sequence[str], copulas: Sequence[Copula]) -> None:
        self.cuts = {name: np.array([0.0, 1.0]) for name in names}
        for copula in copulas:
            for name, cuts in zip(copula.names, copula.cuts, strict=True):
                self.cuts[name] = np.union1d(self.cuts[name], cuts)
        self._neighbors: dict[str, dict[str, Array]] = {name: {} for name in names}
        for (first, second), both, density in copulas:
            down, across = (
                np.searchsorted(own, self.cuts[name][:-1], "right") - 1
                for name, own in zip((first, second), both, strict=True)
            )
            self._neighbors[first][second] = density[np.ix_(down, across)]
            self._neighbors[second][first] = self._neighbors[first][second].T
        # Each variable after its parent. A root has None.
        self.parents: dict[str, str | None] = {}
        for root in names:
            waiting: list[tuple[str, str | None]] = [(root, None)]
            while waiting:
                name, parent = waiting.pop()
                if name not in self.parents:
                    self.parents[name] = parent
                    waiting += [(child, name) for child in self._neighbors[name]]

    def log_density(self, known: Mapping[str, Shares], n: int) -> Array:
        """Return the log of the copulas' mean density where the known variables lie."""
        return self._beliefs(known, n)[1]

    def sample(self, known: Mapping[str, Shares], n: int, rng: np.random.Generator) -> dict[str, Array]:
        """Draw a point of the unit interval for each variable. Those of the known ones mean nothing."""
        beliefs, cells, points = self._beliefs(known, n)[0], dict[str, Array](), {}
        for name, parent in self.parents.items():
            weights = beliefs[name] * (1 if parent is None else self._neighbors[parent][name][cells[parent]])
            sums, cuts = weights.cumsum(axis=1), self.cuts[name]
            cells[name] = (sums[:, :-1] < rng.random((n, 1)) * sums[:, -1:]).sum(axis=1)
            points[name] = cuts[cells[name]] + rng.random(n) * np.diff(cuts)[cells[name]]
        return points

    def _beliefs(self, known: Mapping[str, Shares], n: int) -> tuple[dict[str, Array], Array]:
        """Return each variable's chance of each cell given what is known below it, and the log evidence."""
        beliefs = {name: _cell_chances(cuts, known.get(name), n) for name, cuts in self.cuts.items()}
        log_evidence = np.zeros(n)
        for name, parent in reversed(self.parents.items()):
            mass = beliefs[name].sum(axis=1, keepdims=True)
            beliefs[name], log_evidence = beliefs[name] / mass, log_evidence + np.log(mass[:, 0])
            if parent is not None:
                beliefs[parent] = beliefs[parent] * (beliefs[name] @ self._neighbors[name][parent])
        return beliefs, log_evidence


class CopulaDraw(Draw):
    """Sides, and for each stratum the forest that joins them."""

    def __init__(self, sides: Sequence[Side], strata: Sequence[tuple[Stratum, Sequence[Copula]]]) -> None:
        self._sides = {side.name: side for side in sides}
        self._forests = [(stratum, Forest(list(self._sides), copulas)) for stratum, copulas in strata]

    def blocks(self) -> Sequence[Sequence[str]]:
        # Strata differ at most in whether their one pair is joined.
        parents = max(
            (forest.parents for _, forest in self._forests), key=lambda one: sum(map(bool, one.values()))
        )
        blocks: list[list[str]] = []
        for name, parent in parents.items():
            blocks += [[]] * (parent is None)
            blocks[-1].append(name)
        return blocks

    def logpdf(self, values: Columns, given: Columns) -> Array:
        result = np.empty(len(next(iter(values.values()))))
        for rows, forest, conditions in self._batches(given, result.size):
            own = self._shares({name: column[rows] for name, column in values.items()}, conditions)
            known = self._shares(conditions, conditions)
            result[rows] = forest.log_density(own | known, rows.size) - forest.log_density(known, rows.size)
            result[rows] += sum(shares.log_density for shares in own.values())
        return result

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        result = {name: np.empty(n) for name in targets}
        for rows, forest, conditions in self._batches(given, n):
            points = forest.sample(self._shares(conditions, conditions), rows.size, rng)
            for name in filter(result.__contains__, self._sides):
                result[name][rows] = self._sides[name].values(points[name], conditions, rng)
        return result

    def _shares(self, values: Columns, given: Columns) -> dict[str, Shares]:
        return {
            name: side.shares(values[name], given) for name, side in self._sides.items() if name in values
        }

    def _batches(self, given: Columns, n: int) -> Iterator[tuple[Array, Forest, Columns]]:
        for stratum, forest in self._forests:
            inside = np.flatnonzero(stratum.holds(given, n))
            for start in range(0, inside.size, _ROWS_AT_ONCE):
                rows = inside[start : start + _ROWS_AT_ONCE]
                yield rows, forest, {name: column[rows] for name, column in given.items()}


def _cell_chances(cuts: Array, shares: Shares | None, n: int) -> Array:
    """Return the share of each row's stretch that lies in each cell, (rows, cells)."""
    if shares is None:
        return np.tile(np.diff(cuts), (n, 1))
    low = np.minimum(shares.low, 1 - 1e-13)[:, None]
    width = np.maximum(shares.high - shares.low, 1e-14)[:, None]
    return np.diff(((cuts - low) / width).clip(0, 1), axis=1)
