"""Makes tables in which many pairs have a known mutual information, and all are related through three causes.

A pair is drawn from a table of probabilities, whose information is a sum. A continuous variable is spread
evenly over its cell of a fine grid, which changes no information.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

_CAUSES, _LOADING, _BYSTANDERS = 3, 0.7, 3
_GRID = np.linspace(-4, 4, 400)
_COUNTS = np.arange(80)


class KnownPair(NamedTuple):
    """The joint probabilities of x and y, and whether each is a "label", a "count" or a "number"."""

    joint: np.ndarray
    kinds: tuple[str, str]

    @property
    def information(self) -> float:
        margins = stats.entropy(self.joint.sum(axis=0)) + stats.entropy(self.joint.sum(axis=1))
        return max(margins - stats.entropy(self.joint.ravel()), 0.0)


def _pair(x: np.ndarray, y_given_x: np.ndarray, *kinds: str) -> KnownPair:
    return KnownPair(x[:, None] / x.sum() * y_given_x / y_given_x.sum(axis=1, keepdims=True), kinds)


def known_pairs(rng: np.random.Generator) -> dict[str, KnownPair]:
    """Return each kind of pair, by its description."""
    normal, x, k = stats.norm.pdf(_GRID), _GRID[:, None], _COUNTS[:, None]
    zipf, poisson = 1 / np.arange(1, 16), stats.poisson.pmf(_COUNTS, 30)
    means, towns = rng.uniform(-2.5, 2.5, (25, 1)), np.eye(6)[rng.integers(6, size=25)]
    noise = stats.norm.pdf
    return {
        "Normals, correlation 0.7": _pair(normal, noise(_GRID, 0.7 * x, 0.714), "number", "number"),
        "A line with heavy-tailed noise": _pair(normal, stats.t.pdf(_GRID, 1.5, x, 0.2), "number", "number"),
        "A wave": _pair(normal, noise(_GRID, 2 * np.sin(3 * x), 0.6), "number", "number"),
        "A cross": _pair(normal, noise(_GRID, x, 0.25) + noise(_GRID, -x, 0.25), "number", "number"),
        "A changing spread": _pair(normal, noise(_GRID, 0, 0.5 * np.exp(0.6 * x)), "number", "number"),
        "A count and a part of it": _pair(poisson, stats.binom.pmf(_COUNTS, k, 0.9), "count", "count"),
        "A count that is often copied": _pair(poisson, np.eye(80) + poisson, "count", "count"),
        "A label that is often copied": _pair(zipf, np.eye(15) + 0.1 * zipf, "label", "label"),
        "Labels nested in labels": _pair(np.ones(25), towns + 0.02, "label", "label"),
        "A number for each of 25 labels": _pair(np.ones(25), noise(_GRID, means, 0.3), "label", "number"),
        "Unrelated labels": _pair(zipf, np.tile(zipf, (15, 1)), "label", "label"),
        "Unrelated numbers": _pair(normal, np.tile(normal, (400, 1)), "number", "number"),
    }


def known_pair_table(rows: int, seed: int, empty: float = 0.1) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return a table whose columns x{i} and y{i} are the i-th pair, and each pair's information in nats."""
    rng = np.random.default_rng([rows, seed])
    pairs, causes, columns = known_pairs(rng), rng.standard_normal((_CAUSES, rows)), {}

    def effect(number: int) -> np.ndarray:
        return _LOADING * causes[number % _CAUSES] + np.sqrt(1 - _LOADING**2) * rng.standard_normal(rows)

    for number, (joint, kinds) in enumerate(pairs.values()):
        x = np.searchsorted(np.cumsum(joint.sum(axis=1))[:-1], stats.norm.cdf(effect(number)))
        cumulative = np.cumsum(joint, axis=1)[x]
        y = (cumulative < rng.random((rows, 1)) * cumulative[:, -1:]).sum(axis=1)
        for name, cells, kind in zip("xy", (x, y), kinds, strict=True):
            values = {"label": np.char.add("L", cells.astype(str)), "count": cells}
            columns[f"{name}{number}"] = values.get(kind, cells + rng.random(rows))
    columns |= {f"z{number}": effect(number) for number in range(_CAUSES * _BYSTANDERS)}
    table = pd.DataFrame(columns)
    return table.mask(rng.random(table.shape) < empty), {name: one.information for name, one in pairs.items()}
