"""More tables in which x and y are, or are not, related given the z columns, by other mechanisms.

Each mechanism makes one variable from the conditions and from standard normal noise. Two such noises are
either independent or related, so x and y are independent given z exactly when their noises are.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

Mechanism = Callable[[np.ndarray, np.ndarray, Generator], np.ndarray]


def _unit(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def _index(z: np.ndarray, rng: Generator) -> np.ndarray:
    return _unit(rng.uniform(0.3, 1, len(z)) @ z)


def _network(z: np.ndarray, rng: Generator) -> np.ndarray:
    """A random neural network with one layer of three units, which x and y share up to their weights."""
    shared = np.random.default_rng(len(z)).standard_normal((3, len(z) + 1))
    return _unit(rng.uniform(0.5, 1, 3) @ np.tanh(1.5 * shared[:, 1:] @ z / len(z) ** 0.5 + shared[:, :1]))


def _labels(z: np.ndarray, noise: np.ndarray, rng: Generator) -> np.ndarray:
    return np.array(list("cadb"))[np.digitize(_index(z, rng) + noise, [-1.2, 0, 0.9])]


def _regimes(z: np.ndarray, noise: np.ndarray, rng: Generator) -> np.ndarray:
    return np.where(z[0] > 0.3, 1.5 - _index(z, rng), _index(z, rng)) + 0.6 * noise


# These were looked at while the focused model was designed.
TUNING: dict[str, Mechanism] = {
    "post-nonlinear": lambda z, e, rng: np.tanh(0.6 * (_index(z, rng) + 0.7 * e)) ** 3,
    "heavy tails": lambda z, e, rng: _index(z, rng) + 0.5 * stats.t.ppf(stats.norm.cdf(e), 2),
    "little noise": lambda z, e, rng: np.sin(_index(z, rng)) + _index(z**2, rng) / 2 + 0.1 * e,
    "multiplicative": lambda z, e, rng: _index(z, rng) * (1 + 0.5 * e),
    "neural network": lambda z, e, rng: _network(z, rng) + 0.5 * e,
    "oscillating": lambda z, e, rng: np.sin(4 * z[0]) + _index(z, rng) / 2 + 0.5 * e,
    "labels": _labels,
    "regimes": _regimes,
    "ratio": lambda z, e, rng: np.exp(0.4 * e) * (3 + np.abs(z[0])) / (1 + np.exp(_index(z, rng))),
    "steps": lambda z, e, rng: _index(np.floor(z), rng) + 0.6 * e,
    "maximum": lambda z, e, rng: _unit(np.abs(z).max(axis=0)) + 0.6 * e,
    "many zeros": lambda z, e, rng: np.maximum(np.expm1(0.7 * _index(z, rng) + 0.6 * e), 0),
    "two modes": lambda z, e, rng: _index(z, rng) + np.sign(e) * 0.7 + 0.2 * e,
    "radius": lambda z, e, rng: (
        _unit(np.cos(np.sqrt((z**2).sum(axis=0)))) + 0.7 * stats.expon.ppf(stats.norm.cdf(e))
    ),
}
# These are kept out of all tuning.
HELD_OUT: dict[str, Mechanism] = {
    "saturating": lambda z, e, rng: (dose := np.exp(1.5 * _index(z, rng))) / (1 + dose) + 0.1 * e,
    "cosine of a sum": lambda z, e, rng: np.cos(1.5 * _index(z, rng)) + 0.4 * e,
    "bounded noise": lambda z, e, rng: np.abs(_index(z, rng)) + 1.5 * stats.norm.cdf(e),
    "counts": lambda z, e, rng: stats.poisson.ppf(stats.norm.cdf(e), np.exp(2 + 0.6 * _index(z, rng))),
    "outliers": lambda z, e, rng: _index(np.tanh(z), rng) + 0.5 * e * (1 + 7 * (np.abs(e) > 2)),
    "rounded": lambda z, e, rng: np.round(3 * _index(np.abs(z), rng) + 2 * e) * 5,
}
MECHANISMS = TUNING | HELD_OUT


def question(seed: int, mechanism: str, conditions: int, related: bool, rows: int = 500) -> pd.DataFrame:
    """Draw x, y and z0, z1, ... If `related`, the noises of x and y have a correlation of 0.3: 0.047 nats."""
    rng = np.random.default_rng([seed, list(MECHANISMS).index(mechanism), conditions, related])
    z = 0.4 * rng.standard_normal(rows) + _unit(rng.gamma(6, size=(conditions, rows))) * 0.9
    own, other = rng.standard_normal((2, rows))
    other = 0.3 * own + np.sqrt(1 - 0.3**2) * other if related else other
    x, y = (MECHANISMS[mechanism](z, noise, rng) for noise in (own, other))
    return pd.DataFrame({"x": x, "y": y} | {f"z{number}": column for number, column in enumerate(z)})
