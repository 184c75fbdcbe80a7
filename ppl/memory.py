"""Turns a request that is too large for this machine's memory into an `Error`."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from ppl.errors import Error

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Where a Linux container states its limit, in versions 2 and 1 of control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Return the bytes of memory that the machine or the container has, or infinity if that is unknown.

    Linux kills a process that goes past this, and raises no MemoryError first.
    """
    limit = math.inf
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def refusing_beyond_memory(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a function so that running out of memory raises an `Error` that says what to do."""

    @wraps(function)
    def guarded(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        try:
            return function(*arguments, **options)
        except MemoryError:
            pass  # raised below, so that the traceback no longer holds the large arrays
        raise Error(
            "There is not enough memory for this. Ask for fewer rows, variables or models at a time, or use "
            "a sample of the table."
        )

    return guarded
