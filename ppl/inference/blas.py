"""Keeps NumPy's linear algebra on one thread while the workers use all the cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limit = threading.Lock(), ExitStack()
_users = 0  # the limit is the whole process's, so the last of them lifts it


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Within the block, BLAS starts no threads of its own, which would spin on the workers' cores."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
