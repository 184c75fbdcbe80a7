"""The posterior of a quantity such as mutual information."""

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
    """One estimate for each model of an ensemble, in nats."""

    __module__ = "ppl"

    samples: Array
    mc_error: float
    """The standard error that sampling within the models adds to `mean`. It is 0 for an exact answer."""
    _label: str = ""

    @property
    def mean(self) -> float:
        return float(self.samples.mean())

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """The central interval that holds this share of the posterior."""
        if not 0 < level <= 1:
            raise Error(f"The level of an interval is a share between 0 and 1, such as 0.9, not {level!r}.")
        low, high = central_interval(self.samples, level)
        return float(low), float(high)

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """A dot for each model, over the mean and the 90% interval. Each call on one Axes adds a strip."""
        from ppl.frontends.plots.strips import draw_posterior

        return draw_posterior(ax, self.samples, self.interval(), self._label if label is None else str(label))

    def __repr__(self) -> str:
        return f"{self._label} = {self.mean:.3f} nats, {self._details()}"

    def _repr_html_(self) -> str:
        finite = self.samples[np.isfinite(self.samples)]
        highest = np.ceil(max(finite.max(initial=0), 0.1) * 10) / 10
        return render(
            "posterior.html",
            posterior=self,
            label=self._label,
            samples=finite.tolist(),
            highest=highest,
            details=self._details(),
        )

    def _details(self) -> str:
        low, high = self.interval()
        return (
            f"90% in [{low:.3f}, {high:.3f}] ({len(self.samples)} "
            f"model{'s' * (len(self.samples) != 1)}, Monte Carlo error {self.mc_error:.3f})"
        )
