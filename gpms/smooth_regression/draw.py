"""One posterior draw of smooth regression, as chains of its outputs."""

from collections.abc import Sequence

import numpy as np

from gpms.chained_draw import ChainedDraw
from gpms.smooth_regression.column import Column
from gpms.smooth_regression.links import OutputFit
from gpms.smooth_regression.posterior import Network
from ppl.plugin import Array, Columns


class SmoothDraw(ChainedDraw[OutputFit]):
    """The regressions of a network. Sides that are independent are chains of their own."""

    def __init__(self, network: Network, inputs: Sequence[Column]) -> None:
        self._inputs = inputs
        sides = (network.first + network.second,) if network.related else (network.first, network.second)
        self._chains = [*filter(None, sides), *((fit,) for fit in network.apart)]

    def _bases(self, columns: Columns, rows: Array | slice = slice(None)) -> dict[object, Array]:
        return {one.name: one.basis(columns[one.name][rows]) for one in self._inputs}

    def _width(self, chain: Sequence[OutputFit]) -> int:
        return sum(fit.column.margin.width for fit in chain)

    def _follow(
        self, chain: Sequence[OutputFit], known: Columns, rows: Array, noise: Array, rng: np.random.Generator
    ) -> tuple[dict[str, Array], Array]:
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
