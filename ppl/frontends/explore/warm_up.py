"""Compile the kernels that `ppl explore` needs on two cores, the first time that it runs.

Numba compiles one function at a time in a process, and keeps the result on disk. So while this process
compiles one share of the default's kernels, a second one compiles the rest.
"""

import gc
import subprocess
import sys
from contextlib import suppress
from typing import Any

from ppl.inference import cores
from ppl.registry import Registry


def compile_kernels(registry: Registry) -> None:
    """Return when the kernels are ready. If the first share is on disk already, no process is started."""
    if cores() < 2:
        return
    from numba.core import event

    helpers: list[subprocess.Popen[bytes]] = []

    class StartHelper(event.Listener):
        def on_start(self, started: Any) -> None:
            if not helpers:
                with suppress(OSError):  # then this process compiles everything
                    helpers.append(_start_helper())

        def on_end(self, ended: Any) -> None:
            """Do nothing; Numba requires the method."""

    was_collecting = gc.isenabled()
    gc.disable()  # Numba makes millions of objects, and would spend a tenth of its time on collections
    try:
        with event.install_listener("numba:compile", StartHelper()):
            registry.defaults.warm_ups[0]()
        for helper in helpers:
            helper.wait()
    finally:
        if helpers:
            gc.freeze()  # or the next collection would take seconds to go through them
        if was_collecting:
            gc.enable()
        for helper in helpers:
            helper.kill()
            helper.wait()


def _start_helper() -> "subprocess.Popen[bytes]":
    # An orderly exit would spend seconds on freeing Numba's objects.
    code = f"import os, {__name__} as warm_up; warm_up._run_the_rest(); os._exit(0)"
    quiet = subprocess.DEVNULL
    # With -P, no file in the user's folder is imported by mistake.
    return subprocess.Popen([sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet)


def _run_the_rest() -> None:
    gc.disable()
    for warm_up in Registry().defaults.warm_ups[1:]:
        warm_up()
