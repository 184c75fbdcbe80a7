"""Advance all chains in short rounds, so that a fit can be watched, checkpointed and interrupted."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import closing

from tqdm import tqdm

from ppl.inference.ensemble import Ensemble
from ppl.inference.mcmc import chain

_SECONDS_PER_ROUND = 2.0
_SECONDS_PER_CHECKPOINT = 2.0
_CHECKPOINT_SHARE = 0.05  # of the time, at most
# Each adds half the default iterations, so a fit takes at most three times as long. A judgment, not tuned.
_MAX_EXTENSIONS = 4


class Fit:
    """A run of ANALYZE, which advances `ensemble.chains` in place.

    It calls `checkpoint` periodically, and once more at the end, even after an error or an interrupt.
    """

    def __init__(self, ensemble: Ensemble, checkpoint: Callable[[], None]) -> None:
        self._ensemble, self._checkpoint = ensemble, checkpoint
        self._pace = math.inf  # seconds for one iteration of all chains
        self._next_checkpoint = time.monotonic() + _SECONDS_PER_CHECKPOINT

    def run(self, iterations: int | None = None, deadline: float | None = None) -> None:
        """Advance the chains for a number of iterations, or until a deadline on the monotonic clock.

        With neither, run the default number of iterations, and more while the diagnostics say it would help.
        """
        ensemble = self._ensemble
        budget = iterations if iterations is not None else ensemble.needed_iterations
        total = None if deadline is not None else budget * len(ensemble.chains)
        try:
            with _progress("ANALYZE", total, "sweeps") as bar:
                if deadline is not None:
                    self._run_until(deadline, bar)
                    return
                self._run_for(budget, bar)
                for _ in range(_MAX_EXTENSIONS if iterations is None else 0):
                    if not ensemble.diagnose().worth_extending:
                        break
                    bar.total = (bar.total or 0) + budget // 2 * len(ensemble.chains)
                    self._run_for(budget // 2, bar)
        finally:
            self._checkpoint()

    def _run_for(self, iterations: int, bar: tqdm) -> None:
        while iterations > 0:
            steps = min(iterations, self._steps_in(_SECONDS_PER_ROUND))
            self._round(steps, bar)
            iterations -= steps

    def _run_until(self, deadline: float, bar: tqdm) -> None:
        self._round(1, bar)
        while (left := deadline - time.monotonic()) > self._pace / 2:
            self._round(self._steps_in(min(left / 2, _SECONDS_PER_ROUND)), bar)

    def _steps_in(self, seconds: float) -> int:
        return max(1, int(seconds / self._pace))

    def _round(self, steps: int, bar: tqdm) -> None:
        ensemble, started = self._ensemble, time.monotonic()
        calls = [(ensemble.seed, one, steps) for one in ensemble.chains]
        with closing(ensemble.workers.completed(chain.advance, ensemble.composite, calls)) as results:
            for index, moved in results:
                ensemble.chains[index] = moved
                bar.update(steps)
        now = time.monotonic()
        self._pace = max(now - started, 1e-6) / steps
        if now >= self._next_checkpoint:
            self._checkpoint()
            self._next_checkpoint = now + max(
                _SECONDS_PER_CHECKPOINT, (time.monotonic() - now) / _CHECKPOINT_SHARE
            )


def start_chains(ensemble: Ensemble, count: int) -> None:
    """Add chains until the ensemble has `count`. If one fails to start, none is added."""
    calls = [(ensemble.seed, number) for number in range(len(ensemble.chains), count)]
    started = {}
    with (
        _progress("INITIALIZE", len(calls), "models") as bar,
        closing(ensemble.workers.completed(chain.start, ensemble.composite, calls)) as results,
    ):
        for index, fresh in results:
            started[index] = fresh
            bar.update()
    ensemble.chains.extend(started[index] for index in range(len(calls)))


def _progress(title: str, total: int | None, unit: str) -> tqdm:
    """Make a progress bar that shows only in a terminal or a notebook, since it would flood a log file."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(total=total, desc=title, unit=f" {unit}", delay=1, leave=False, disable=not watched)
