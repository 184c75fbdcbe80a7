"""Tables in which a cause and an outcome share other causes, each with its true adjusted contrast."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

CONDITIONS = ["z0", "z1", "z2", "z3"]
_POPULATION = 400_000


class Mechanism(NamedTuple):
    """How the conditions z, (4, rows), give the cause x, and both give the outcome's mean."""

    pull: Callable[[np.ndarray], np.ndarray]  # the log odds of x = 1, or the mean of a number x
    mean: Callable[[np.ndarray, np.ndarray], np.ndarray]
    is_dose: bool = False
    noise: str = "normal"

    def draw(self, rows: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return a table of x, y and the conditions."""
        z = rng.standard_normal((len(CONDITIONS), rows))
        x = self.pull(z) + rng.standard_normal(rows) if self.is_dose else rng.binomial(1, expit(self.pull(z)))
        mean = self.mean(x, z)
        y = {
            "normal": lambda: rng.normal(mean),
            "heavy": lambda: mean + rng.standard_t(4, rows),
            "skewed": lambda: mean * rng.gamma(4, 1 / 4, rows),
            "binary": lambda: rng.binomial(1, mean),
            "counts": lambda: rng.poisson(mean),
        }[self.noise]()
        return pd.DataFrame({"x": x, "y": y, **dict(zip(CONDITIONS, z, strict=True))})

    def contrast(self) -> float:
        """Return E[y | x = 1, z] - E[y | x = 0, z], averaged over the population's z."""
        z = np.random.default_rng(0).standard_normal((len(CONDITIONS), _POPULATION))
        return float(np.mean(self.mean(np.ones(_POPULATION), z) - self.mean(np.zeros(_POPULATION), z)))


MECHANISMS = {
    "A square and a wave": Mechanism(
        lambda z: 0.7 * (z[0] ** 2 - 1) + np.sin(2 * z[1]),
        lambda x, z: 0.5 * x + z[0] ** 2 + np.sin(2 * z[1]),
    ),
    "A product, and an effect that varies": Mechanism(
        lambda z: z[0] * z[1] + 0.5 * z[2],
        lambda x, z: x * (1 + 0.5 * z[2]) + z[0] * z[1] + z[2],
        noise="heavy",
    ),
    "A dose with a curved effect": Mechanism(
        lambda z: np.abs(z[0]) - 0.8 + 0.5 * z[1],
        lambda x, z: np.tanh(x) + np.abs(z[0]) + 0.5 * z[1] ** 2,
        True,
    ),
    "No effect, and a weak confounder": Mechanism(
        lambda z: 1.2 * np.cos(2 * z[0]) + z[1],
        lambda x, z: 0.25 * np.cos(2 * z[0]) + 0.1 * z[1] + z[3] + 0 * x,
    ),
    "A probability": Mechanism(
        lambda z: 0.6 * (z[0] ** 2 - 1) + z[1],
        lambda x, z: expit(0.8 * x + 0.6 * (z[0] ** 2 - 1) + np.tanh(2 * z[1]) - 0.5),
        noise="binary",
    ),
}
# Nothing was tuned on these.
HELD_OUT_MECHANISMS = {
    "A step and a bump": Mechanism(
        lambda z: 1.5 * (z[0] > 0.3) - 2 * np.exp(-(z[1] ** 2)),
        lambda x, z: -0.7 * x + (z[0] > 0.3) - 1.5 * np.exp(-(z[1] ** 2)),
    ),
    "A skewed amount": Mechanism(
        lambda z: np.abs(z[0]) + 0.5 * z[1] - 0.8,
        lambda x, z: np.exp(0.3 * x + 0.4 * np.abs(z[0]) + 0.3 * z[1]),
        noise="skewed",
    ),
    "A count of a dose": Mechanism(
        lambda z: np.sin(1.5 * z[0]) + 0.3 * z[2] ** 2,
        lambda x, z: np.exp(0.5 + 0.2 * x + 0.5 * np.sin(1.5 * z[0]) + 0.1 * z[2] ** 2),
        is_dose=True,
        noise="counts",
    ),
    "The greater of two": Mechanism(
        lambda z: 1.5 * np.maximum(z[0], z[1]) - 1, lambda x, z: 0.4 * x + 1.5 * np.maximum(z[0], z[1]) - z[3]
    ),
}
