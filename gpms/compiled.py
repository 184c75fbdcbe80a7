"""Decorators that compile numerical code with Numba, to run without the GIL and be cached on disk.

Python calls a `kernel`, and a kernel calls the other kinds of function. Only those that are called
`allocating` may make arrays. A kernel is compiled again only when a file changes in its own folder or in
`gpms/numerics/`, so the compiled functions and the constants that it uses must be in one of those.
"""

import sys
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

# Products and sums may be fused, but NaN (an empty cell), infinities and rounding keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing. Counting references to the shared data would make threads contend.
    "_nrt": False,
    "forceinline": False,
}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_INLINED: dict[str, Any] = _INTERNAL | {"forceinline": True}
_VECTORIZED: dict[str, Any] = _INTERNAL | {"fastmath": {"contract", "reassoc", "nsz"}}
_ALLOCATING: dict[str, Any] = {"_nrt": True, "fastmath": _VECTORIZED["fastmath"]}
_per_thread = threading.local()
_SHARED = Path(__file__).parent / "numerics"


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It works in arrays that the caller provides."""
    return _cached(function, _OPTIONS)


def allocating_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel whose arrays depend in size on what it finds, and whose sums may be reordered."""
    return _cached(function, _OPTIONS | _ALLOCATING)


def allocating(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper of an `allocating_kernel`."""
    return numba.njit(**_INTERNAL | _ALLOCATING)(function)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    # Numba's cache watches only the function's own file, and not those of the functions it calls.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent):08x}"
    try:
        return numba.njit(nogil=True, cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(nogil=True, **options)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(**_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper of an inner loop into the body of its callers."""
    return numba.njit(**_INLINED)(function)


def pasted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Paste a function into its one caller before either is compiled.

    Each compiled function costs the time of optimizing again all that it calls. This saves that time for a
    function that only steers others.
    """
    return numba.njit(inline="always", **_INTERNAL)(function)


def vectorized(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper whose sums may be reordered, so that its loops can use SIMD instructions."""
    return numba.njit(**_VECTORIZED)(function)


def for_one_call(rng: np.random.Generator) -> np.random.Generator:
    """Return a generator that is seeded from `rng`, to be passed straight to a kernel and not kept.

    Numba takes longer to meet a new generator than a small kernel takes to run, so each thread reuses one.
    """
    if not hasattr(_per_thread, "rng"):
        _per_thread.rng = np.random.Generator(np.random.PCG64(0))
    high, low = rng.bit_generator.random_raw(2).tolist()
    words = {"state": high << 64 | low, "inc": 1}
    _per_thread.rng.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": words,
        "has_uint32": 0,
        "uinteger": 0,
    }
    return _per_thread.rng


@cache
def _fingerprint(folder: Path) -> int:
    """Return a checksum of the Python files in `folder`, and of those that all kernels share."""
    paths = [path for each in (folder, _SHARED) for path in sorted(each.glob("*.py"))]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


class _Announcer(event.Listener):
    """Tells the user why there is a wait. Numba sends the event only when its cache has no answer."""

    announced = False

    def on_start(self, started: Any) -> None:
        """Print the notice, the first time that one of these kernels is compiled."""
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("gpms."):
            self.announced = True
            print("Compiling the models for this machine (once; up to a minute).", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Do nothing; Numba requires the method."""


event.register("numba:compile", _Announcer())
