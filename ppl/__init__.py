"""Find which columns of a table are related, how strongly, and given what."""

from typing import Any as _Any

from ppl.errors import Error, Warning
from ppl.frontends.connection import Connection, connect
from ppl.frontends.model import Model
from ppl.frontends.posterior import Posterior

__all__ = ["Connection", "Error", "Model", "Posterior", "Warning", "connect"]


def load_ipython_extension(shell: _Any) -> None:
    """What `%load_ext ppl` calls."""
    from ppl.frontends.ipython.magics import load

    load(shell)
