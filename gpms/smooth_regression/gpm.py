"""The smooth regression GPM, which puts this package's posterior and draws behind the GPM contract."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpms.validation import check_has_outputs
from ppl.plugin import GPM, Array, Columns, Draw, Focus, State, Variable

if TYPE_CHECKING:
    from gpms.smooth_regression.posterior import SidesPosterior
    from gpms.smooth_regression.terms import Bases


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
        check_has_outputs(self.name, outputs)
        self._table = EncodedTable([*outputs, *inputs], data)
        first, *others = (variable.name for variable in outputs)
        given = [variable.name for variable in inputs]
        self._question: tuple[Sequence[str], ...] = ([first], others, given)
        self._fit: SidesPosterior | None = None

    def focus(self, a: Sequence[str], b: Sequence[str], given: Sequence[str]) -> Focus:
        focused = self._narrowed(a, b, given)
        return Focus(focused, focused._posterior().dependence, focused._score, focused._information)

    def focus_effect(self, targets: Sequence[str], cause: str, given: Sequence[str]) -> GPM:
        from gpms.smooth_regression.effects import effect_posterior

        focused = self._narrowed(targets, (), (cause, *given))
        focused._fit = effect_posterior(self._table, targets, cause, given)
        return focused

    def initialize(self, rng: np.random.Generator) -> State:
        """Draw a seed. The posterior needs no chain, so `draw` samples it afresh from that and the data."""
        return {"seed": int(rng.integers(1 << 53))}

    def draw(self, state: State) -> Draw:
        from gpms.smooth_regression.draw import SmoothDraw

        posterior, rng = self._posterior(), np.random.default_rng(state["seed"])
        return SmoothDraw(posterior.sample(rng.random(), rng), posterior.inputs)

    def _narrowed(self, a: Sequence[str], b: Sequence[str], given: Sequence[str]) -> "SmoothRegression":
        focused, variables = copy.copy(self), {one.name: one for one in self.outputs}
        focused._question, focused._fit = (tuple(a), tuple(b), tuple(given)), None
        focused.outputs = tuple(variables[name] for name in (*a, *b))
        focused.inputs = tuple(variables[name] for name in given)
        return focused

    def _information(self, level: float, inputs: Columns, rng: np.random.Generator) -> tuple[float, float]:
        from gpms.smooth_regression.information import INPUT_ROWS, side_information

        posterior = self._posterior()
        if level < 1 - posterior.dependence(0):
            return 0.0, 0.0
        network = posterior.sample(level, rng)
        bases: Bases = {one.name: one.basis(inputs[one.name][:INPUT_ROWS]) for one in posterior.inputs}
        return side_information(network.first, network.second, bases, self._table.rows, rng)

    def _score(self, values: Columns, inputs: Columns) -> Array:
        """Return the log density at the likelier mode, less its optimism."""
        from gpms.smooth_regression.draw import SmoothDraw

        posterior = self._posterior()
        related = posterior.dependence(0) > 0.5
        network = posterior.related[0][posterior.related[1].argmax()] if related else posterior.independent
        return SmoothDraw(network, posterior.inputs).logpdf(values, inputs) - network.optimism()

    def _posterior(self) -> "SidesPosterior":
        from gpms.smooth_regression.posterior import SidesPosterior

        if self._fit is None:
            sides = (tuple(map(self._table.column, names)) for names in self._question)
            self._fit = SidesPosterior.of(self._table, *sides)
        return self._fit
