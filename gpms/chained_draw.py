"""Densities and simulations of any outputs given any others, where each output follows from earlier ones."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.special import logsumexp, ndtri

from ppl.plugin import Array, Columns, Draw

# An output that is left out, but has later ones that are not, is integrated over this many values.
_NODES = 512
_VALUES_AT_ONCE = 1 << 16


class Named(Protocol):
    """The distribution of one output."""

    @property
    def name(self) -> str:
        """The output."""


Link = TypeVar("Link", bound=Named)


class ChainedDraw(Draw, Generic[Link]):
    """Independent chains, in which each output follows from the inputs and the outputs before it."""

    _chains: Sequence[Sequence[Link]]

    def blocks(self) -> Sequence[Sequence[str]]:
        return [[link.name for link in chain] for chain in self._chains]

    def logpdf(self, values: Columns, given: Columns) -> Array:
        n = len(next(iter(values.values())))
        result = np.zeros(n)
        for chain in self._chains:
            if any(link.name in values for link in chain):
                joint, known = (self._log_joint(chain, one, n) for one in ({**given, **values}, given))
                result += np.where(joint > -np.inf, joint - np.maximum(known, -1e300), -np.inf)
        return result

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        result = {name: np.empty(n) for name in targets}
        for chain in self._chains:
            if not any(link.name in targets for link in chain):
                continue
            chain = _up_to_last(chain, {*targets, *given})
            copies = _NODES if _has_hidden(_up_to_last(chain, set(given)), given) else 1
            for rows in _batches(n, copies):
                noise = rng.standard_normal((self._width(chain), rows.size * copies))
                drawn, log_weights = self._follow(chain, given, np.repeat(rows, copies), noise, rng)
                noisy = (log_weights + rng.gumbel(size=log_weights.size)).reshape(-1, copies)
                chosen = np.arange(rows.size) * copies + noisy.argmax(axis=1)
                for name in drawn.keys() & result.keys():
                    result[name][rows] = drawn[name][chosen]
        return result

    def _log_joint(self, chain: Sequence[Link], known: Columns, n: int) -> Array:
        """Return the log density of the chain's known outputs, by quadrature over the hidden ones."""
        chain, result = _up_to_last(chain, set(known)), np.zeros(n)
        copies = _NODES if _has_hidden(chain, known) else 1
        for rows in _batches(n if chain else 0, copies):
            hidden = [link for link in chain if link.name not in known]
            noise = np.tile(_nodes(self._width(hidden))[:, :copies], rows.size)
            found = self._follow(chain, known, np.repeat(rows, copies), noise, np.random.default_rng(0))[1]
            result[rows] = logsumexp(found.reshape(-1, copies), axis=1) - np.log(copies)
        return result

    @abstractmethod
    def _follow(
        self, chain: Sequence[Link], known: Columns, rows: Array, noise: Array, rng: np.random.Generator
    ) -> tuple[dict[str, Array], Array]:
        """Draw the outputs that are not known from `noise`. Return them, and the others' log likelihood."""

    @abstractmethod
    def _width(self, chain: Sequence[Link]) -> int:
        """Return the number of standard normals that it takes to draw these outputs."""


def _up_to_last(chain: Sequence[Link], names: set[str]) -> Sequence[Link]:
    """Return the chain as far as the last of the names. Later outputs change nothing."""
    return chain[: max((place + 1 for place, link in enumerate(chain) if link.name in names), default=0)]


def _has_hidden(chain: Sequence[Link], known: Columns) -> bool:
    return any(link.name not in known for link in chain)


def _batches(n: int, copies: int) -> Iterator[Array]:
    size = _VALUES_AT_ONCE // copies
    return (np.arange(start, min(start + size, n)) for start in range(0, n, size))


@cache
def _nodes(dimensions: int) -> Array:
    """Return standard normal quadrature nodes of equal weight, (dimensions, nodes), from Sobol's sequence."""
    from scipy.stats import qmc

    points = qmc.Sobol(max(dimensions, 1), scramble=False).random(_NODES)
    return ndtri(points.T[:dimensions] + 0.5 / _NODES)
