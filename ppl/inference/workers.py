"""Run the tasks of the chains: on this process's threads, on any executor, or on a Dask cluster."""

import os
import sys
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from ppl.errors import Error
from ppl.inference.blas import single_threaded_blas
from ppl.inference.forks import Forks
from ppl.inference.mcmc.composite import Composite

Result = TypeVar("Result")

_COMPOSITES_PER_WORKER = 4
_MAX_RETRIES = 3
_MAX_FORKS = 8  # each keeps fits of its own, so this is a limit on memory


class Workers:
    """Runs tasks on threads, which share one copy of the data. Subclasses send it to other processes."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._owned = executor is None
        self._executor = executor or ThreadPoolExecutor(cores(), thread_name_prefix="ppl")
        self._may_fork = False
        self._forks: Forks | None = None

    def close(self) -> None:
        """Shut down the executor, unless it belongs to the caller."""
        if self._owned:
            self._executor.shutdown(wait=False, cancel_futures=True)

    def map(
        self,
        task: Callable[..., Result],
        composite: Composite,
        calls: Sequence[tuple[Any, ...]],
        brief: bool = False,
    ) -> list[Result]:
        """Return `task(composite, *call)` for each call, in order.

        `brief` tasks are mostly Python. Our own threads would only contend for the GIL, so these run on the
        calling thread instead.
        """
        if brief and self._owned:
            return [task(composite, *call) for call in calls]
        results = dict(self.completed(task, composite, calls))
        return [results[index] for index in range(len(calls))]

    @contextmanager
    def forking(self) -> Iterator[None]:
        """Within the block, `map_apart` may copy this process. See `forks.py` for who may allow that."""
        self._may_fork = self._owned and sys.platform == "linux" and cores() > 1
        try:
            yield
        finally:
            self._stop_forking()

    def map_apart(
        self, task: Callable[..., Result], composite: Composite, calls: Sequence[tuple[Any, ...]], brief: bool
    ) -> list[Result]:
        """Do as `map`, but within `forking` use copies of this process. What they remember stays in them."""
        if self._may_fork:
            try:
                self._forks = self._forks or Forks(composite, min(cores(), _MAX_FORKS))
                if self._forks.composite is composite:
                    return self._forks.map(task, calls)
            except (OSError, NotImplementedError, BrokenExecutor):  # as for lack of memory or of semaphores
                self._stop_forking()
        return self.map(task, composite, calls, brief)

    def _stop_forking(self) -> None:
        if self._forks:
            self._forks.close()
        self._may_fork, self._forks = False, None

    def map_here(
        self,
        function: Callable[[Any], Result],
        items: Iterable[Any],
        meanwhile: Callable[[], object] = object,
    ) -> list[Result]:
        """Return `function(item)` for each item, without leaving this process. It should release the GIL.

        The calling thread runs `meanwhile`, which need not.
        """
        with single_threaded_blas():
            results = (self._executor.map if self._owned else map)(function, items)
            meanwhile()
            return list(results)

    def completed(
        self, task: Callable[..., Result], composite: Composite, calls: Sequence[tuple[Any, ...]]
    ) -> Generator[tuple[int, Result], None, None]:
        """Run `task(composite, *call)` for each call, and yield its position and result as each finishes."""
        return self.completed_jobs(task, [(composite, call) for call in calls])

    def completed_jobs(
        self, task: Callable[..., Result], jobs: Sequence[tuple[Composite, tuple[Any, ...]]]
    ) -> Generator[tuple[int, Result], None, None]:
        """Do as `completed`, where each call comes with a composite of its own."""
        waiting = deque((index, 0) for index in range(len(jobs)))
        running: dict[Future[Any], tuple[int, int]] = {}
        stack = ExitStack()
        try:
            if self._owned:
                stack.enter_context(single_threaded_blas())
            while waiting or running:
                while waiting and len(running) < self._window():
                    index, retries = waiting.popleft()
                    running[self._submit(task, *jobs[index], retries)] = index, retries
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    index, retries = running.pop(future)
                    if not self._lost_data(future, jobs[index][0]):
                        yield index, future.result()
                    elif retries < _MAX_RETRIES:
                        waiting.appendleft((index, retries + 1))
                    else:
                        raise Error("The workers keep losing the data. Check that they have enough memory.")
        except BrokenExecutor as error:
            raise Error(f"The executor broke down: {error}") from error
        finally:
            for future in running:
                future.cancel()
            stack.close()

    def _window(self) -> int:
        """Return how many tasks to keep in flight, which bounds the results that wait in memory."""
        return 2 * getattr(self._executor, "_max_workers", cores())

    def _submit(
        self, task: Callable[..., Any], composite: Composite, call: tuple[Any, ...], retries: int
    ) -> Future[Any]:
        return self._executor.submit(task, composite, *call)

    def _lost_data(self, future: Future[Any], composite: Composite) -> bool:
        return False


class _Processes(Workers):
    """Runs tasks on a process pool. The data is sent only after a worker reports that it lacks it."""

    def _window(self) -> int:
        # With no task queued, the retry lands on the worker that asked: it is the idle one.
        return super()._window() // 2

    def _submit(
        self, task: Callable[..., Any], composite: Composite, call: tuple[Any, ...], retries: int
    ) -> Future[Any]:
        parcel = _Parcel(composite) if retries else None
        return self._executor.submit(_run_remotely, task, composite.token, parcel, _Call(call))

    def _lost_data(self, future: Future[Any], composite: Composite) -> bool:
        return isinstance(future.exception(), _NoData)


class _Cluster(Workers):
    """Runs tasks on Dask, which gets the data once and reruns the tasks of a worker that dies."""

    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False))
        self._client = client
        self._scattered: OrderedDict[str, Any] = OrderedDict()

    def _window(self) -> int:
        return 256

    def _submit(
        self, task: Callable[..., Any], composite: Composite, call: tuple[Any, ...], retries: int
    ) -> Future[Any]:
        parcel = self._scattered.get(composite.token)
        if parcel is None or parcel.status != "finished":
            parcel = self._client.scatter([_Parcel(composite)], broadcast=True, hash=False)[0]
            _remember(self._scattered, composite.token, parcel)
        return self._executor.submit(_run_remotely, task, composite.token, parcel, _Call(call))

    def _lost_data(self, future: Future[Any], composite: Composite) -> bool:
        return future.cancelled() or isinstance(future.exception(), CancelledError)


def workers_for(executor: Any) -> Workers:
    """Wrap an executor or a Dask client as `Workers`. None gives a thread for each core."""
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return Workers(executor)
    if isinstance(executor, Executor):
        return _Processes(executor)
    if hasattr(executor, "get_executor") and hasattr(executor, "scatter"):
        return _Cluster(executor)
    raise Error(
        f"executor must be a concurrent.futures.Executor or a Dask client, not {type(executor).__name__}."
    )


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Parcel:
    """What a worker needs to build a composite. Building waits until a task needs it."""

    def __init__(self, composite: Composite) -> None:
        self.spec, self.data = composite.spec, dict(composite.data)


class _Call:
    """Arguments that Dask must not search for tasks of its own."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


class _NoData(Exception):
    """Raised by a worker that does not hold the composite of its task."""

    pass


_composites: OrderedDict[str, Composite] = OrderedDict()
_composites_lock = threading.Lock()


def _run_remotely(task: Callable[..., Result], token: str, parcel: _Parcel | None, call: _Call) -> Result:
    with _composites_lock:
        if token not in _composites:
            if parcel is None:
                raise _NoData
            _remember(_composites, token, Composite(parcel.spec, parcel.data))
        _composites.move_to_end(token)
        composite = _composites[token]
    return task(composite, *call.arguments)


def _remember(recent: OrderedDict[str, Any], token: str, value: Any) -> None:
    recent[token] = value
    while len(recent) > _COMPOSITES_PER_WORKER:
        recent.popitem(last=False)
