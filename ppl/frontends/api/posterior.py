"""`Posterior`: the posterior draws of an information or a contrast, with their summaries and their plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ppl.contract import Array
from ppl.errors import Error
from ppl.frontends.display.markup import render
from ppl.inference import central_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior of a mutual information, in nats, or of a contrast, in its outcome's units.

    `Model.mutual_information` and `Model.contrast` make it.

    The spread of `samples` shows how uncertain the data leave the answer. `mc_error` shows how precisely
    the answer was computed.

    Examples
    --------
    >>> import numpy as np
    >>> import ppl
    >>> posterior = ppl.Posterior(np.linspace(0.01, 0.19, 19), mc_error=0.002)
    >>> round(posterior.mean, 3), len(posterior.samples)
    (0.1, 19)
    """

    __module__ = "ppl"

    samples: Array
    """One estimate for each posterior draw."""
    mc_error: float
    """The standard error that Monte Carlo integration adds to `mean`. It is 0 for an exact answer."""
    _label: str = ""
    _is_mostly_noise: bool = False
    _outcome: str | None = None  # of a contrast

    @property
    def mean(self) -> float:
        """The posterior mean: the average of `samples`."""
        return float(self.samples.mean())

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """Return the central credible interval, which leaves equal shares out at both ends.

        With fewer than 19 samples the 90% interval is just their range, and is too narrow.

        Parameters
        ----------
        level : float
            The share of the posterior that the interval holds: above 0, and at most 1.

        Returns
        -------
        low : float
            The (1 - level) / 2 quantile.
        high : float
            The (1 + level) / 2 quantile.

        Examples
        --------
        >>> import numpy as np
        >>> import ppl
        >>> posterior = ppl.Posterior(np.linspace(0.01, 0.19, 19), mc_error=0.002)
        >>> [round(end, 3) for end in posterior.interval(0.5)]
        [0.05, 0.15]
        """
        if not 0 < level <= 1:
            raise Error(f"The level of an interval is a share between 0 and 1, such as 0.9, not {level!r}.")
        low, high = central_interval(self.samples, level)
        return float(low), float(high)

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw a strip with a dot for each sample, above the mean and the 90% interval.

        Each call on the same Axes adds a strip, so that posteriors can be compared.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        label : str, optional
            The name of the strip. By default the question, such as "I(a : b | c)".

        Returns
        -------
        matplotlib.axes.Axes
            The Axes with the strip.

        Examples
        --------
        >>> import ppl
        >>> from matplotlib.figure import Figure
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); a ~ normal(x, 1); b ~ normal(x, 1))")
        >>> ax = db.model("g").mutual_information("a", "x").plot(Figure().subplots())
        >>> ax = db.model("g").mutual_information("a", "b", marginalize="x").plot(ax)
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['I(a : x)', 'I(a : b | x)']
        >>> db.close()
        """
        from ppl.frontends.plots.strips import draw_posterior

        label = self._label if label is None else str(label)
        return draw_posterior(ax, self.samples, self.interval(), label, self._outcome)

    def __repr__(self) -> str:
        return f"{self._label} = {self._text(self.mean)}{self._unit}, {self._details()}"

    def _repr_html_(self) -> str:
        finite = self.samples[np.isfinite(self.samples)]
        lowest, highest = 0.0, np.ceil(max(finite.max(initial=0), 0.1) * 10) / 10
        if self._outcome and finite.any():
            lowest, highest = finite.min(initial=0), finite.max(initial=0)
        return render(
            "posterior.html",
            mean=self._text(self.mean),
            unit=self._unit,
            lowest=lowest,
            label=self._label,
            samples=finite.tolist(),
            highest=highest,
            details=self._details(),
        )

    @property
    def _unit(self) -> str:
        return "" if self._outcome else " nats"

    def _text(self, value: float) -> str:
        """Write a number to a thousandth of a nat, or to three digits of the largest contrast."""
        size = np.abs(self.samples).max() if self._outcome else 0
        decimals = int(np.clip(2 - np.floor(np.log10(size)), 0, 20)) if 0 < size < np.inf else 3
        return f"{value:.{decimals}f}"

    def _details(self) -> str:
        low, high = self.interval()
        return (
            f"90% in [{self._text(low)}, {self._text(high)}] ({len(self.samples)} "
            f"model{'s' * (len(self.samples) != 1)}, Monte Carlo error {self._text(self.mc_error)}"
            f"{'; the interval is mostly Monte Carlo noise' * self._is_mostly_noise})"
        )


# The class claims the module `ppl`, so doctest would not otherwise find the examples of its methods.
__test__ = {"Posterior": Posterior}
