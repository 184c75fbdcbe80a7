"""Advance all chains in short rounds, so that a fit can be watched, checkpointed and interrupted."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing

from tqdm import tqdm

from ppl.inference.convergence.settling import have_answers_settled
from ppl.inference.ensemble import Ensemble
from ppl.inference.mcmc import chain
from ppl.inference.model_set import ModelSet

_SECONDS_PER_ROUND = 2.0
_SECONDS_PER_CHECKPOINT = 2.0
_CHECKPOINT_SHARE = 0.05  # of the time, at most
# Each doubles the iterations, so that the state before it is the halfway one. A judgment, not tuned.
_MAX_EXTENSIONS = 2


def fit(
    runs: Sequence[tuple[Ensemble, Callable[[], None]]],
    iterations: int | None,
    deadline: float | None,
    combined: Callable[[], ModelSet] | None = None,
) -> None:
    """Advance each ensemble in place, for a number of iterations or until a deadline on the monotonic clock.

    With both, the first to be reached holds. With neither, each runs its default number of iterations, and
    more while its diagnostics say it would help. The ensembles take turns, so that they share the time and an
    interrupt leaves none far behind. The function beside each is its checkpoint: it is called periodically,
    and once more at the end, even after an error or an interrupt.

    If only the pairs' information is wanted, `combined` returns the models that give it from all the
    ensembles, which must have the same variables. Once that has settled, none is extended.
    """
    with ExitStack() as stack:
        for _, checkpoint in runs:
            stack.callback(checkpoint)
        bar = stack.enter_context(progress_bar("ANALYZE", None, "sweeps"))
        fits = [_Fit(ensemble, checkpoint, bar) for ensemble, checkpoint in runs]
        if deadline is not None:
            _take_turns([one.rounds_until(deadline, len(fits), iterations) for one in fits])
        elif iterations is not None:
            _take_turns([one.rounds_for(iterations) for one in fits])
        else:
            _fit_until_settled(fits, combined)


def _take_turns(turns: list[Iterator[int]]) -> None:
    while turns:
        turns = [rounds for rounds in turns if next(rounds, 0)]


def _fit_until_settled(fits: Sequence["_Fit"], combined: Callable[[], ModelSet] | None) -> None:
    unsettled = fits
    for stage in range(1 + _MAX_EXTENSIONS):
        _take_turns(
            [one.rounds_for(one.ensemble.needed_iterations << max(stage - 1, 0)) for one in unsettled]
        )
        rising = [one.ensemble for one in unsettled if one.ensemble.diagnose().rising]
        if rising and combined and have_answers_settled(combined(), rising, was_extended=stage > 0):
            for ensemble in rising:
                ensemble.take_as_settled()
        if stage < _MAX_EXTENSIONS:
            unsettled = [one for one in unsettled if one.ensemble.convergence().worth_extending]


class _Fit:
    """One ensemble's part in a run of ANALYZE. It yields the number of iterations after each round."""

    def __init__(self, ensemble: Ensemble, checkpoint: Callable[[], None], bar: tqdm) -> None:
        self.ensemble, self._checkpoint, self._bar = ensemble, checkpoint, bar
        self._pace = math.inf  # seconds for one iteration of all chains
        self._next_checkpoint = time.monotonic() + _SECONDS_PER_CHECKPOINT

    def rounds_until(self, deadline: float, sharers: int, iterations: int | None) -> Iterator[int]:
        """Run until the deadline, in rounds short enough for all the `sharers` of the time to have one."""
        steps, allowed = 1, sys.maxsize if iterations is None else iterations
        while steps := min(steps, allowed):
            yield self._round(steps)
            allowed, left = allowed - steps, deadline - time.monotonic()
            steps = self._steps_in(min(left / 2 / sharers, _SECONDS_PER_ROUND)) * (left > self._pace / 2)

    def rounds_for(self, iterations: int) -> Iterator[int]:
        """Run this many iterations."""
        self._bar.total = (self._bar.total or 0) + iterations * self.ensemble.count
        while iterations > 0:
            steps = self._round(min(iterations, self._steps_in(_SECONDS_PER_ROUND)), iterations)
            iterations -= steps
            yield steps

    def _steps_in(self, seconds: float) -> int:
        return max(1, int(seconds / self._pace))

    def _round(self, steps: int, planned: int = 0) -> int:
        ensemble, started = self.ensemble, time.monotonic()
        calls = [(ensemble.seed, one, steps, planned) for one in ensemble.chains]
        with closing(ensemble.workers.completed(chain.advance, ensemble.composite, calls)) as results:
            for index, moved in results:
                ensemble.chains[index] = moved
                self._bar.update(steps)
        now = time.monotonic()
        self._pace = max(now - started, 1e-6) / steps
        if now >= self._next_checkpoint:
            self._checkpoint()
            self._next_checkpoint = now + max(
                _SECONDS_PER_CHECKPOINT, (time.monotonic() - now) / _CHECKPOINT_SHARE
            )
        return steps


def start_chains(wanted: Sequence[tuple[Ensemble, int]]) -> None:
    """Add chains to each ensemble until it has the count beside it.

    Each gets its first chain before any gets a second, and a chain is added once it and those before it are
    ready. So after an interrupt, all have some. The ensembles must have the same workers.
    """
    # A chain's number names its random streams, so after some were dropped it is not its position.
    numbers = [max((one.number + 1 for one in ensemble.chains), default=0) for ensemble, _ in wanted]
    lacking = [
        (place, numbers[place] + later)
        for place, (ensemble, count) in enumerate(wanted)
        for later in range(count - ensemble.count)
    ]
    if not lacking:
        return
    # A first chain often prepares what the others share, and they would only wait for it. So those of the
    # earliest ensemble come last.
    lacking.sort(key=lambda new: (0, new[0]) if new[1] == numbers[new[0]] else (1, -new[0]))
    jobs = [(wanted[place][0].composite, (wanted[place][0].seed, number)) for place, number in lacking]
    results, ready = wanted[0][0].workers.completed_jobs(chain.start, jobs), {}
    with progress_bar("INITIALIZE", len(jobs), "models") as bar, closing(results):
        for index, fresh in results:
            place, ready[lacking[index]] = lacking[index][0], fresh
            while (place, numbers[place]) in ready:
                wanted[place][0].chains.append(ready.pop((place, numbers[place])))
                numbers[place] += 1
            bar.update()


def progress_bar(title: str, total: int | None, unit: str) -> tqdm:
    """Make a progress bar that shows only in a terminal or a notebook, since it would flood a log file."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(total=total, desc=title, unit=f" {unit}", delay=1, leave=False, disable=not watched)
