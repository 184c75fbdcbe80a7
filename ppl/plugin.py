"""All that a plugin may import. This interface is public."""

from ppl.contract import GPM, Array, Columns, Components, Draw, State, StatType, Variable
from ppl.distribution import Distribution, Support
from ppl.errors import Error
from ppl.hooks import hookimpl

__all__ = [
    "GPM",
    "Array",
    "Columns",
    "Components",
    "Distribution",
    "Draw",
    "Error",
    "StatType",
    "State",
    "Support",
    "Variable",
    "hookimpl",
]
