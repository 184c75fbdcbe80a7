"""Tables in which x and y are, or are not, related given the z columns."""

import numpy as np
import pandas as pd

CURVES = [np.tanh, np.abs, lambda u: u * u, lambda u: np.sin(1.5 * u), lambda u: u]
MARGINALS = [lambda u: u, np.exp, lambda u: u**3 + u]
KINDS = ["linear", "curved", "interaction", "spread", "labels", "graded"]


def question(seed: int, kind: str, conditions: int, related: bool, rows: int = 500) -> pd.DataFrame:
    """Return a table in which x and y both depend on `conditions` further columns z0, z1, ...

    `kind` is one of KINDS and sets the form of that dependence. If `related`, y also depends on x's own
    noise, so the two stay related given the z columns.
    """
    rng = np.random.default_rng([seed, KINDS.index(kind), conditions, related])
    z = 0.5 * rng.standard_normal(rows) + 0.87 * rng.standard_normal((conditions, rows))
    if kind == "labels":
        z[0] = rng.integers(4, size=rows)
    weights = rng.uniform(0.5, 1, conditions)

    def unit(u: np.ndarray) -> np.ndarray:
        return (u - u.mean()) / u.std()

    def effect() -> np.ndarray:
        terms = [unit(CURVES[rng.integers(len(CURVES))](u)) if kind == "curved" else u for u in z]
        if kind == "labels":
            terms[0] = rng.permutation([-1.5, -0.5, 0.5, 1.5])[z[0].astype(int)]
        if kind == "interaction":
            terms[0] = 1.5 * z[0] * z[-1]
        return unit(weights @ np.array(terms))

    own, other = rng.standard_normal((2, rows))
    if related:
        link = own if seed % 2 == 0 else unit(np.abs(own))
        other = 0.4 * link + 0.92 * other
    spread = 0.6 * np.exp(0.4 * z[0]) if kind == "spread" else 0.6
    x, y = effect() + spread * own, effect() + spread * other
    if kind == "graded":
        x = np.digitize(x, [-1.2, -0.4, 0.4, 1.2])
    else:
        x = MARGINALS[rng.integers(len(MARGINALS))](unit(x))
    table = pd.DataFrame({"x": x, "y": MARGINALS[rng.integers(len(MARGINALS))](unit(y))})
    for i, u in enumerate(z):
        table[f"z{i}"] = np.array(list("abcd"))[u.astype(int)] if kind == "labels" and i == 0 else u
    return table
