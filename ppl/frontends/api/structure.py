"""`Structure`: the network of a generator's direct relations, as a table, a plot or a graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ppl.errors import Error
from ppl.interpreter import FittedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Structure:
    """The direct relations among some variables. `Model.structure` makes it.

    Examples
    --------
    >>> import ppl
    >>> db = ppl.connect()
    >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); y ~ normal(x, 1); z ~ normal(y, 1))")
    >>> db.model("g").structure()
    3 variables, 2 direct relations
    name0 name1  probability  directed
        x     y          1.0     False
        y     z          1.0     False
    >>> db.close()
    """

    variables: tuple[str, ...]
    """The variables that were searched, including those with no edge."""
    edges: pd.DataFrame
    """One row for each direct pair, with the columns `name0`, `name1`, `probability` and `directed`.

    `probability` is the least posterior probability of dependence over the sets tried. If `directed` is
    true, the edge points from `name0` to `name1`. That alone does not show that one causes the other.
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the network. A directed edge is an arrow, and one with a probability below 0.9 is dashed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes with the network.
        """
        from ppl.frontends.plots.network import draw_network

        return draw_network(ax, self.variables, self._rows())

    def to_networkx(self) -> Any:
        """Return the network as a graph of the package `networkx`, which must be installed.

        Returns
        -------
        networkx.DiGraph
            A node for each variable. An edge with no direction is there both ways round. Each edge has the
            attributes `probability` and `directed`.
        """
        try:
            import networkx
        except ImportError:
            raise Error("to_networkx needs the package networkx. Run: pip install networkx") from None
        graph = networkx.DiGraph()
        graph.add_nodes_from(self.variables)
        for first, second, probability, directed in self._rows():
            ends = [(first, second)] if directed else [(first, second), (second, first)]
            graph.add_edges_from(ends, probability=probability, directed=directed)
        return graph

    def __repr__(self) -> str:
        count = len(self.edges)
        title = f"{len(self.variables):,} variables, {count:,} direct relation{'s' * (count != 1)}"
        table = self.edges.to_string(index=False, max_rows=pd.get_option("display.max_rows"))
        return f"{title}\n{table}" if count else title

    def _rows(self) -> list[tuple[str, str, float, bool]]:
        return list(self.edges[list(_COLUMNS)].itertuples(index=False, name=None))


_COLUMNS = {"name0": str, "name1": str, "probability": float, "directed": bool}


def find_structure(fitted: FittedModel, names: Sequence[str]) -> Structure:
    """Search for the direct relations among these variables."""
    if len(names) < 2:
        raise Error(f"A search for direct relations needs at least 2 variables, not {len(names)}.")
    return Structure(
        tuple(names), pd.DataFrame(fitted.network(names), columns=list(_COLUMNS)).astype(_COLUMNS)
    )
