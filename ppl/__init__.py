"""Find which columns of a table are related, how strongly, and given what."""

from ppl.errors import Error, Warning
from ppl.frontends.connection import Connection, connect
from ppl.frontends.model import Model
from ppl.frontends.posterior import Posterior

__all__ = ["Connection", "Error", "Model", "Posterior", "Warning", "connect"]
