"""One posterior draw of smooth regression: its densities and its simulations."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy.special import logsumexp, ndtri

from gpms.smooth_regression.column import Column
from gpms.smooth_regression.links import OutputFit
from gpms.smooth_regression.posterior import Network
from ppl.plugin import Array, Columns, Draw

# An output that is left out, but has later ones that are not, is integrated over this many values.
_NODES = 512
_VALUES_AT_ONCE = 1 << 16


class SmoothDraw(Draw):
    """A chain of regressions, in which each output follows from the inputs and the outputs before it."""

    def __init__(self, network: Network, inputs: Sequence[Column]) -> None:
        self._inputs = inputs
        sides = (network.first + network.second,) if network.related else (network.first, network.second)
        self._chains: list[Sequence[OutputFit]] = [side for side in sides if side]
        self._chains += [[fit] for fit in network.apart]

    def blocks(self) -> Sequence[Sequence[str]]:
        return [[fit.column.name for fit in chain] for chain in self._chains]

    def logpdf(self, values: Columns, given: Columns) -> Array:
        n = len(next(iter(values.values())))
        result = np.zeros(n)
        for chain in self._chains:
            if any(fit.column.name in values for fit in chain):
                joint, known = (self._log_joint(chain, one, n) for one in ({**given, **values}, given))
                result += np.where(joint > -np.inf, joint - np.maximum(known, -1e300), -np.inf)
        return result

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        result = {name: np.empty(n) for name in targets}
        for chain in self._chains:
            if not any(fit.column.name in targets for fit in chain):
                continue
            chain = _up_to_last(chain, {*targets, *given})
            copies = _NODES if _has_hidden(_up_to_last(chain, set(given)), given) else 1
            for rows in _batches(n, copies):
                noise = rng.standard_normal((_width(chain), rows.size * copies))
                drawn, log_weights = self._follow(chain, given, np.repeat(rows, copies), noise, rng)
                noisy = (log_weights + rng.gumbel(size=log_weights.size)).reshape(-1, copies)
                chosen = np.arange(rows.size) * copies + noisy.argmax(axis=1)
                for name in drawn.keys() & result.keys():
                    result[name][rows] = drawn[name][chosen]
        return result

    def _bases(self, columns: Columns, rows: Array | slice = slice(None)) -> dict[object, Array]:
        return {one.name: one.basis(columns[one.name][rows]) for one in self._inputs}

    def _log_joint(self, chain: Sequence[OutputFit], known: Columns, n: int) -> Array:
        """Return the log density of the chain's known outputs, by quadrature over the hidden ones."""
        chain, result = _up_to_last(chain, set(known)), np.zeros(n)
        copies = _NODES if _has_hidden(chain, known) else 1
        for rows in _batches(n if chain else 0, copies):
            hidden = [fit for fit in chain if fit.column.name not in known]
            noise = np.tile(_nodes(_width(hidden))[:, :copies], rows.size)
            found = self._follow(chain, known, np.repeat(rows, copies), noise, np.random.default_rng(0))[1]
            result[rows] = logsumexp(found.reshape(-1, copies), axis=1) - np.log(copies)
        return result

    def _follow(
        self, chain: Sequence[OutputFit], known: Columns, rows: Array, noise: Array, rng: np.random.Generator
    ) -> tuple[dict[str, Array], Array]:
        """Draw the outputs that are not known from `noise`. Return them, and the others' log likelihood."""
        distinct, copy_of = np.unique(rows, return_inverse=True)
        bases = {key: basis.take(copy_of, axis=1) for key, basis in self._bases(known, distinct).items()}
        drawn, total = {}, np.zeros(rows.size)
        for fit in chain:
            name, width = fit.column.name, fit.column.margin.width
            if name in known:
                targets, log_jacobian = fit.column.encode(known[name][rows])
                total += fit.observe(targets, bases, fit is not chain[-1]) + log_jacobian
            else:
                drawn[name], noise = fit.generate(noise[:width], bases, rng), noise[width:]
                if fit is not chain[-1]:
                    fit.pass_on(drawn[name], bases)
        return drawn, total


def _up_to_last(chain: Sequence[OutputFit], names: set[str]) -> Sequence[OutputFit]:
    """Return the chain as far as the last of the names. Later outputs change nothing."""
    return chain[: max((place + 1 for place, fit in enumerate(chain) if fit.column.name in names), default=0)]


def _has_hidden(chain: Sequence[OutputFit], known: Columns) -> bool:
    return any(fit.column.name not in known for fit in chain)


def _width(chain: Sequence[OutputFit]) -> int:
    return sum(fit.column.margin.width for fit in chain)


def _batches(n: int, copies: int) -> Iterator[Array]:
    size = _VALUES_AT_ONCE // copies
    return (np.arange(start, min(start + size, n)) for start in range(0, n, size))


@cache
def _nodes(dimensions: int) -> Array:
    """Return standard normal quadrature nodes of equal weight, (dimensions, nodes), from Sobol's sequence."""
    from scipy.stats import qmc

    points = qmc.Sobol(max(dimensions, 1), scramble=False).random(_NODES)
    return ndtri(points.T[:dimensions] + 0.5 / _NODES)
