"""The public interface for plugins, and the only module of `ppl` that a plugin may import.

A plugin adds any of three things to generator clauses:

- a model that is fitted to data: subclass `GPM` and `Draw`;
- a family of distributions with a known density: subclass `Distribution`;
- a function of arrays, for use in expressions.

Pass one to `Connection.register`, or announce it from an installed package with a `hookimpl`.
`ppl.testing.check_gpm` tests that a GPM keeps the contract.
"""

from ppl.contract import GPM, Array, Columns, Components, Draw, Focus, State, StatType, Variable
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
    "Focus",
    "StatType",
    "State",
    "Support",
    "Variable",
    "hookimpl",
]
