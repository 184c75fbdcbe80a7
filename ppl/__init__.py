"""Find which columns of a table are related, how strongly, and given what."""

from typing import Any as _Any

from ppl.errors import Error, Warning
from ppl.frontends import Connection, Model, Posterior, connect, penguins

__all__ = ["Connection", "Error", "Model", "Posterior", "Warning", "connect", "penguins"]


def load_ipython_extension(shell: _Any) -> None:
    """What `%load_ext ppl` calls."""
    from ppl.frontends.ipython.magics import load

    load(shell)
