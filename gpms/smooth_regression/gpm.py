"""The smooth regression GPM, which puts this package's posterior and draws behind the GPM contract."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ppl.plugin import GPM, Array, Columns, Draw, Error, Focus, State, Variable

if TYPE_CHECKING:
    from gpms.smooth_regression.posterior import SidesPosterior


class SmoothRegression(GPM):
    """Models a few outputs of any types given inputs, with curves, interactions and changing spread.

    Before any row is seen, the first output is as likely as not to be independent of the others, given the
    inputs. `focus` moves that divide to the two sides of a question.
    """

    name = "smooth_regression"
    accepts_ordinal = True

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        # Numba and SciPy take a second to import, which listing the GPMs should not cost.
        from gpms.smooth_regression.posterior import EncodedTable

        super().__init__(outputs, inputs, data)
        if not outputs:
            raise Error(f"{self.name} needs at least one variable to model.")
        self._table = EncodedTable([*outputs, *inputs], data)
        first, *others = (variable.name for variable in outputs)
        given = [variable.name for variable in inputs]
        self._question: tuple[Sequence[str], ...] = ([first], others, given)
        self._fit: SidesPosterior | None = None

    def focus(self, a: Sequence[str], b: Sequence[str], given: Sequence[str]) -> Focus:
        focused = copy.copy(self)
        focused._question, focused._fit = (tuple(a), tuple(b), tuple(given)), None
        posterior = focused._posterior()
        focused.outputs = tuple(one.variable for one in posterior.first + posterior.second)
        focused.inputs = tuple(one.variable for one in posterior.inputs)
        return Focus(focused, posterior.dependence, focused._score)

    def initialize(self, rng: np.random.Generator) -> State:
        """Draw a seed. The posterior needs no chain, so `draw` samples it afresh from that and the data."""
        return {"seed": int(rng.integers(1 << 53))}

    def draw(self, state: State) -> Draw:
        from gpms.smooth_regression.draw import SmoothDraw

        posterior, rng = self._posterior(), np.random.default_rng(state["seed"])
        if rng.random() < posterior.dependence(0):
            networks, weights = posterior.related
            network = networks[rng.choice(len(networks), p=weights)]
        else:
            network = posterior.independent
        return SmoothDraw(network.sample(rng), posterior.inputs)

    def _score(self, values: Columns, inputs: Columns) -> Array:
        """Return the log density at the mode, less each row's share of the coefficients, as Akaike does.

        WAIC would charge twice, since a draw varies the coefficients of both stages, which overlap.
        """
        from gpms.smooth_regression.draw import SmoothDraw

        posterior = self._posterior()
        related = posterior.dependence(0) > 0.5
        network = posterior.related[0][posterior.related[1].argmax()] if related else posterior.independent
        fits = (*network.first, *network.second)
        freedom = sum(one.freedom for fit in fits for one in fit.marginal.regressions)
        # A link's scale and intercept only repeat those of the first stage.
        freedom += sum(max(link.freedom - 2, 0) for fit in fits for link in fit.links)
        rows = min(int(fit.column.is_seen.sum()) for fit in fits)
        return SmoothDraw(network, posterior.inputs).logpdf(values, inputs) - freedom / max(rows, 1)

    def _posterior(self) -> "SidesPosterior":
        from gpms.smooth_regression.posterior import SidesPosterior

        if self._fit is None:
            sides = (tuple(map(self._table.column, names)) for names in self._question)
            self._fit = SidesPosterior(self._table, *sides)
        return self._fit
