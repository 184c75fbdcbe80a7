"""Convergence diagnostics: whether the chains have run long enough, and whether they agree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppl.contract import Array
from ppl.errors import Concern
from ppl.inference.mcmc.chain import Chain

# The values here are judgments, with no tuning recorded. A chain gives one draw, so it need only forget its
# start. The usual limits near 1.01 are for averages along a chain.
_MAX_PARAMETER_R_HAT = 1.3
# R-hat² from few draws can be high by chance, so its limit is raised by this number divided by the draws.
_R_HAT_ALLOWANCE = 60
# The fewest with which each half of a chain's second half has two draws, and so a variance.
_MIN_ITERATIONS = 8
_LOG_JOINT = "the log joint"


class Convergence(NamedTuple):
    """The diagnostics of an ensemble. `rising` says that the log joint is still climbing."""

    iterations: int  # of the chain that has had the fewest
    rising: bool
    r_hat: dict[str, float]  # of the log joint and of each parameter; NaN if the traces cannot tell
    draws: int = 1  # that R-hat rests on

    @property
    def disputed_parameters(self) -> list[str]:
        """The names of the PARAMETERs whose R-hat is over its limit.

        The log joint has no limit. Chains that cluster a table in different ways settle at different log
        joints, and mostly give the same answers. `agreement.py` judges the answers themselves.
        """
        limit = _MAX_PARAMETER_R_HAT**2 + _R_HAT_ALLOWANCE / self.draws
        return [name for name, value in self.r_hat.items() if name != _LOG_JOINT and value**2 > limit]

    @property
    def worth_extending(self) -> bool:
        """Whether more iterations should help. They seldom unite chains in different modes of a table."""
        return self.rising or bool(self.disputed_parameters)

    def concern(self, name: str) -> Concern | None:
        """Return a warning of the worst problem with the generator `name`, or None if there is none."""
        if self.disputed_parameters:
            worst = max(self.disputed_parameters, key=self.r_hat.__getitem__)
            return Concern.unsettled(
                "The chains of ",
                name,
                f" disagree on {worst} (R-hat {self.r_hat[worst]:.1f}), so its answers may be wrong. ",
                "Run ANALYZE again. If that does not help, the data fit several values: narrow the priors to "
                "tell them apart.",
            )
        if self.rising:
            return Concern.unsettled(
                "", name, f" was still improving after {self.iterations} iterations. ", "Run ANALYZE again."
            )
        return None


def diagnose(chains: Sequence[Chain], parameters: Sequence[str]) -> Convergence:
    """Compute the diagnostics from the second half of each chain's trace."""
    iterations = min(chain.iterations for chain in chains)
    names = [_LOG_JOINT, *parameters]
    length = min(len(chain.trace) for chain in chains) // 4 * 2
    if 2 * length < _MIN_ITERATIONS:
        return Convergence(iterations, False, dict.fromkeys(names, np.nan))
    recent = np.array([chain.trace[-length:] for chain in chains])
    with np.errstate(all="ignore"):
        r_hat = {name: split_r_hat(recent[:, :, column]) for column, name in enumerate(names)}
        if not np.ptp(recent[:, :, 0]):  # a trace that is flat everywhere shows nothing
            r_hat[_LOG_JOINT] = np.nan
        return Convergence(iterations, _is_rising(recent[:, :, 0]), r_hat, length * len(chains))


def too_short(chains: Sequence[Chain], needed: int, name: str) -> Concern | None:
    """Return a warning if the chains have barely run, in all or since the data changed, or else None."""
    iterations = min(chain.iterations for chain in chains)
    if any(chain.owed for chain in chains):
        had = f"{min(len(chain.trace) for chain in chains)} iterations since the data changed"
    elif iterations < min(needed, _MIN_ITERATIONS) and needed > 1:
        had = f"{iterations} iterations"
    else:
        return None
    text = f" have had {had}, which is too little to trust their answers. "
    return Concern.unsettled("The models of ", name, text, f"Run ANALYZE {name} with no limit.")


def split_r_hat(traces: Array) -> float:
    """Return split R-hat (Gelman et al. 2013, section 11.4) of traces of shape (chains, 2n).

    Over the halves of all chains, R-hat² = (n - 1) / n + (variance of the means) / (mean of the variances).
    """
    halves = traces.reshape(2 * len(traces), -1)
    n = halves.shape[1]
    within, between = halves.var(axis=1, ddof=1).mean(), halves.mean(axis=1).var(ddof=1)
    if within <= 1e-20 * np.abs(halves).max() ** 2:
        return 1.0 if np.ptp(halves) <= 1e-9 * np.abs(halves).max() else np.inf
    return float(np.sqrt((n - 1) / n + between / within))


def _is_rising(traces: Array) -> bool:
    """Test whether the later half gains more than its own spread, 3 standard errors, and 1 nat."""
    earlier, later = np.split(traces, 2, axis=1)
    gains = later.mean(axis=1) - earlier.mean(axis=1)
    standard_error = gains.std(ddof=1) / np.sqrt(len(gains)) if len(gains) > 1 else later.std()
    return bool(gains.mean() > max(later.std(), 3 * standard_error, 1.0))
