"""Draw trace plots: the path of each Markov chain over its iterations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ppl.errors import Error
from ppl.frontends.display.text import shorten
from ppl.frontends.plots.canvas import LITERAL, axes, open_frame
from ppl.interpreter import BaseGenerator, traces

_WARM_UP = 0.1  # the first iterations, as a share, which may run off the plot so that the rest is legible


def draw_traces(ax: Axes | None, generator: BaseGenerator, parameter: str | None) -> Axes:
    """Draw each chain's value of `parameter`, or its log joint density if that is None, with R-hat.

    For a BEST OF, the log joint density is the sum of the members', and R-hat is the largest of theirs.
    """
    name = None if parameter is None else generator.parameters[parameter]
    members = [one for one in generator.members if name is None or name in one.parameters.names]
    if name is not None:
        if len(members) > 1:
            raise Error(f"Several members of {generator.name} have a parameter {name!r}. Plot one of them.")
        generator = members[0]
    column = 0 if name is None else 1 + generator.parameters.names.index(name)
    if not generator.learns:
        raise Error(f"{generator.name} has nothing to infer, and so no chains.")
    # After the model's number come the iteration, the log joint and the parameters.
    table = traces(generator).to_numpy()
    chains = [table[table[:, 0] == model][:, [1, 2 + column]] for model in np.unique(table[:, 0])]
    if not chains:
        raise Error(f"{generator.name} has had no iterations on this data. Run ANALYZE {generator.name}.")
    ax = axes(ax, 7, 3.5)
    for chain in chains:
        ax.plot(*chain.T, marker="." * (len(chain) == 1), linewidth=0.7, alpha=0.7)
    settled = np.concatenate([chain[int(_WARM_UP * len(chain)) :, 1] for chain in chains])
    settled = settled[np.isfinite(settled)]
    if len(settled) and (spread := np.ptp(settled)):
        ax.set_ylim(settled.min() - 0.3 * spread, settled.max() + 0.1 * spread)
    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
    ax.set_xlabel("iteration")
    ax.set_ylabel(shorten(name or "log joint density", 40), **LITERAL)
    r_hat = np.fmax.reduce(
        [list(one.ensemble.diagnose().r_hat.values())[column] for one in members if one.count]
    )
    title = f"{len(chains)} chain{'s' * (len(chains) > 1)}" + f", R-hat {r_hat:.2f}" * (not np.isnan(r_hat))
    ax.set_title(title, loc="right", size=9)
    open_frame(ax)
    return ax
