"""The DPMM GPM, which passes each call to the mixture that its option `covariance` selects."""

from collections.abc import Sequence
from typing import Literal

from numpy.random import Generator

from gpms.crosscat import CrossCat
from gpms.validation import check_outputs_only
from ppl.plugin import GPM, Array, Columns, Draw, Error, State, Variable


class DPMM(GPM):
    """One clustering of the rows for all the variables.

    Within a cluster they are independent, unless `covariance` is 'full'. The numerical ones are then jointly
    normal, which is the model for asking whether a relation vanishes given other variables.
    """

    name = "dpmm"

    def __init__(
        self,
        outputs: Sequence[Variable],
        inputs: Sequence[Variable],
        data: Columns,
        *,
        covariance: Literal["diagonal", "full"] = "diagonal",
    ) -> None:
        super().__init__(outputs, inputs, data)
        check_outputs_only(self.name, outputs, inputs)
        self._mixture: GPM
        if covariance == "diagonal":
            self._mixture = CrossCat(outputs, (), data, dependent=[[variable.name for variable in outputs]])
        elif covariance == "full":
            from gpms.full_covariance.gpm import FullCovarianceMixture  # it loads numba

            self._mixture = FullCovarianceMixture(outputs, (), data)
        else:
            raise Error(f"dpmm's option covariance must be 'diagonal' or 'full', but is {covariance!r}.")

    def initialize(self, rng: Generator) -> State:
        return self._mixture.initialize(rng)

    def advance(self, state: State, rng: Generator) -> State:
        return self._mixture.advance(state, rng)

    def draw(self, state: State) -> Draw:
        return self._mixture.draw(state)

    def iterations(self) -> int:
        return self._mixture.iterations()

    def log_joint(self, state: State) -> float | None:
        return self._mixture.log_joint(state)

    def carry_over(self, state: State, earlier_rows: Array, rng: Generator) -> State:
        return self._mixture.carry_over(state, earlier_rows, rng)
