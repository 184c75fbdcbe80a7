"""What users touch: the Python interface, the `ppl` command, the IPython magics, plots and the report.

The frontends check arguments and present results; the interpreter does the work.
Start at `api/connection.py`.
"""

from ppl.frontends.api.connection import Connection, connect
from ppl.frontends.api.examples import penguins
from ppl.frontends.api.model import Model
from ppl.frontends.api.posterior import Posterior

__all__ = ["Connection", "Model", "Posterior", "connect", "penguins"]
