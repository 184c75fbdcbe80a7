"""The Dirichlet process mixture model."""

from collections.abc import Sequence

from gpms.crosscat import CrossCat
from ppl.plugin import Columns, Variable


class DPMM(CrossCat):
    """One clustering of the rows for all the variables, which are independent within each cluster."""

    name = "dpmm"

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        super().__init__(outputs, inputs, data, dependent=[[variable.name for variable in outputs]])
