"""The sequential GPM, which puts this package's conditional distributions behind the GPM contract."""

from collections.abc import Sequence

import numpy as np

from gpms.validation import check_has_outputs
from ppl.plugin import GPM, Columns, Draw, State, Variable


class Sequential(GPM):
    """Predicts each output from the inputs and the outputs before it, by ridge regression and a forest."""

    name = "sequential"
    accepts_ordinal = True

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        # Numba and SciPy take a second to import, which listing the GPMs should not cost.
        from gpms.sequential.draw import Conditionals

        super().__init__(outputs, inputs, data)
        check_has_outputs(self.name, outputs)
        self._conditionals = Conditionals([*inputs, *outputs], data)

    def initialize(self, rng: np.random.Generator) -> State:
        """Keep nothing. The fit follows from the data, and `with_parameters` draws from its posterior."""
        return {}

    def draw(self, state: State) -> Draw:
        from gpms.sequential.draw import JointDraw

        outputs, inputs = ([one.name for one in side] for side in (self.outputs, self.inputs))
        return JointDraw(self._conditionals.chain(outputs, inputs))

    def conditional(self, targets: Sequence[str], given: Sequence[str]) -> Draw:
        from gpms.sequential.draw import QuestionDraw

        return QuestionDraw(self._conditionals.chain(targets, given))
