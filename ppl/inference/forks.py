"""Run tasks that are mostly Python in copies of this process, where they need not take turns at the GIL.

A copy starts in milliseconds, with the modules and the table in place. But it is safe only on Linux, and
while no other thread is at work. So only a program that owns its process, like the command, may ask for it.
"""

import gc
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from ppl.inference.blas import single_threaded_blas
from ppl.inference.mcmc.composite import Composite

Result = TypeVar("Result")

_inherited: list[Composite] = []  # in a copy, the composite of its tasks


class Forks:
    """Some copies of this process, made when they are first needed, that work on one composite."""

    def __init__(self, composite: Composite, count: int) -> None:
        self.composite = composite
        context = multiprocessing.get_context("fork")
        self._lifeline = context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(count, context, _start, (composite, *self._lifeline))

    def map(self, task: Callable[..., Result], calls: Sequence[tuple[Any, ...]]) -> list[Result]:
        """Return `task(composite, *call)` for each call, in order."""
        with single_threaded_blas(), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Python warns even of threads that are idle
            futures = [self._pool.submit(_run, task, call) for call in calls]
        return [future.result() for future in futures]

    def close(self) -> None:
        """End the copies at once, even in the middle of a task."""
        for end in self._lifeline:
            end.close()
        self._pool.shutdown()


def _start(composite: Composite, receiver: Any, sender: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    gc.freeze()  # the parent's garbage may own threads, which are not here to be joined
    _inherited.append(composite)
    sender.close()
    threading.Thread(target=_end_with_parent, args=(receiver,), daemon=True).start()


def _end_with_parent(receiver: Any) -> None:
    """Wait until the parent closes its end of the pipe, or dies."""
    receiver.poll(None)
    os._exit(0)


def _run(task: Callable[..., Result], call: tuple[Any, ...]) -> Result:
    return task(_inherited[-1], *call)
