"""Find which columns of a table are related, how strongly, and given what.

Start with `connect`. It returns a `Connection`, which loads tables and runs statements.
`Connection.model` gives a `Model`, which answers questions from Python. Plugins use `ppl.plugin`.

Examples
--------
Two variables with a correlation of 0.6 share -log(1 - 0.6²) / 2 = 0.22 nats of information.

>>> import ppl
>>> with ppl.connect() as db:
...     _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); y ~ normal(0.6 * x, 0.8))")
...     posterior = db.model("g").mutual_information("x", "y")
>>> round(posterior.mean, 1)
0.2
"""

from typing import Any as _Any

from ppl.errors import Error, Warning
from ppl.frontends import Connection, Model, Posterior, connect, penguins

__all__ = ["Connection", "Error", "Model", "Posterior", "Warning", "connect", "penguins"]


def load_ipython_extension(shell: _Any) -> None:
    """Register the magics `%ppl` and `%%ppl`. IPython calls this for `%load_ext ppl`."""
    from ppl.frontends.ipython.magics import load

    load(shell)
