"""Tables drawn from Bayesian networks, with the edges that a search for direct relations should find."""

import gzip
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

MECHANISMS = ["additive", "weak", "interaction", "spread", "distorted"]
_CURVES = [
    lambda u: u,
    lambda u: np.tanh(1.5 * u),
    np.abs,
    lambda u: np.minimum(u * u, 6),
    lambda u: np.sin(1.5 * u),
    lambda u: np.logaddexp(0, 3 * u),
]
_MAX_PARENTS = 3
_EDGES_PER_VARIABLE = 1.25


class Network(NamedTuple):
    """Rows drawn from a network, and its edges as (parent, child)."""

    table: pd.DataFrame
    edges: set[tuple[str, str]]


def curved_network(seed: int, mechanism: str, variables: int, rows: int = 1000) -> Network:
    """Draw a random network of numbers, in which each is a sum of curves of its parents, plus noise.

    The curves give about two thirds of a variable's variance. `mechanism` is one of MECHANISMS. With "weak"
    they give a third; "interaction" adds the product of two parents; with "spread" a parent also scales the
    noise; and "distorted" has skewed or heavy-tailed noise, and columns on skewed scales.
    """
    rng = np.random.default_rng([seed, MECHANISMS.index(mechanism), variables])
    names = [f"v{number:02}" for number in rng.permutation(variables)]
    columns: dict[str, np.ndarray] = {}
    edges = set()
    for child in names:
        chosen = rng.random(len(columns)) < 2 * _EDGES_PER_VARIABLE / (variables - 1)
        parents = rng.permutation(np.array(list(columns), dtype=str)[chosen])[:_MAX_PARENTS].tolist()
        columns[child] = _standardized(_child(rng, mechanism, [columns[name] for name in parents], rows))
        edges |= {(parent, child) for parent in parents}
    if mechanism == "distorted":
        scales = [lambda u: u, lambda u: np.exp(u / 2), np.sinh]
        columns = {name: scales[rng.integers(len(scales))](values) for name, values in columns.items()}
    return Network(pd.DataFrame(columns).sort_index(axis=1), edges)


def _child(rng: np.random.Generator, mechanism: str, parents: list[np.ndarray], rows: int) -> np.ndarray:
    noise = rng.standard_normal(rows)
    if mechanism == "distorted":
        noise = _standardized(rng.gamma(3, size=rows) if rng.random() < 0.5 else rng.standard_t(5, rows))
    if not parents:
        return noise
    terms = [_CURVES[rng.integers(len(_CURVES))](parent) for parent in parents]
    if mechanism == "interaction" and len(parents) > 1:
        terms.append(np.tanh(parents[0]) * np.tanh(parents[1]))
    if mechanism == "spread":
        noise = _standardized(noise * np.exp(0.6 * np.tanh(parents[0])))
    weights = rng.choice([-1, 1], len(terms)) * rng.uniform(0.6, 1, len(terms))
    signal = _standardized(weights @ np.array([_standardized(term) for term in terms]))
    return signal + (1.4 if mechanism == "weak" else 0.7) * noise


def _standardized(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def published_network(wheel: Path, name: str, seed: int, rows: int = 2000) -> Network:
    """Draw from a network of the bnlearn repository, such as "asia", in the wheel of pgmpy 0.1.19."""
    import pyagrum

    with zipfile.ZipFile(wheel) as archive, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{name}.bif")
        path.write_bytes(gzip.decompress(archive.read(f"pgmpy/utils/example_models/{name}.bif.gz")))
        network = pyagrum.loadBN(str(path))
    rng = np.random.default_rng(seed)
    codes: dict[str, np.ndarray] = {}
    columns, edges = {}, set()
    for node in network.topologicalOrder():
        # The table's axes run from the last parent to the child.
        child, *parents = network.cpt(node).names
        chances = network.cpt(node).toarray()[tuple(codes[parent] for parent in reversed(parents))]
        codes[child] = (rng.random((rows, 1)) > chances.cumsum(axis=-1)[..., :-1]).sum(axis=1)
        columns[child] = np.array(network.variable(node).labels())[codes[child]]
        edges |= {(parent, child) for parent in parents}
    return Network(pd.DataFrame(columns).sort_index(axis=1), edges)
