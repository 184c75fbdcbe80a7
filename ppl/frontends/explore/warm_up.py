"""Compile the kernels that `ppl explore` needs on two cores, the first time that it runs.

Numba compiles one function at a time in a process, and keeps the result on disk. So while this process
compiles CrossCat, a second one compiles the other models, by putting them to work on a tiny table.
"""

import gc
import subprocess
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from ppl.contract import GPM, StatType, Variable
from ppl.inference import cores
from ppl.registry import Registry

_ROWS = 40
_CROSSCAT_ROWS = 6  # too few for a transform to be chosen, which leaves those kernels to the helper
_VARIABLES = (
    Variable("x", StatType.NUMERICAL),
    Variable("y", StatType.NUMERICAL),
    Variable("grade", StatType.ORDINAL, ("low", "high")),
    Variable("kind", StatType.NOMINAL, ("a", "b", "c")),
)
_NAMES = [variable.name for variable in _VARIABLES]


def compile_kernels(registry: Registry) -> None:
    """Return when the kernels are ready. If CrossCat's are on disk already, no process is started."""
    if cores() < 2:
        return
    from numba.core import event

    helpers: list[subprocess.Popen[bytes]] = []

    class StartHelper(event.Listener):
        def on_start(self, started: Any) -> None:
            if not helpers and started.data["dispatcher"].py_func.__module__.startswith("gpms."):
                with suppress(OSError):  # then this process compiles everything
                    helpers.append(_start_helper())

        def on_end(self, ended: Any) -> None:
            """Do nothing; Numba requires the method."""

    was_collecting = gc.isenabled()
    gc.disable()  # Numba makes millions of objects, and would spend a tenth of its time on collections
    try:
        with event.install_listener("numba:compile", StartHelper()):
            _run_crosscat(registry)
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
    code = f"import os, {__name__} as warm_up; warm_up._run_other_models(); os._exit(0)"
    quiet = subprocess.DEVNULL
    # With -P, no file in the user's folder is imported by mistake.
    return subprocess.Popen([sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet)


def _run_crosscat(registry: Registry) -> None:
    rng = np.random.default_rng(0)
    gpm = _on_tiny_table(registry, "crosscat", _CROSSCAT_ROWS, dependent=[_NAMES])
    draw = gpm.draw(gpm.initialize(rng)).with_parameters(rng)
    draw.simulate(_NAMES, {}, 1, rng)
    draw.sample_information(_NAMES[:2], np.array([0]), np.array([1]), 1, rng)


def _run_other_models() -> None:
    gc.disable()
    registry, rng = Registry(), np.random.default_rng(0)
    factors = _on_tiny_table(registry, "sparse_factors")
    factors.draw(factors.advance(factors.initialize(rng), rng)).pairwise_information(_NAMES, _NAMES)
    _on_tiny_table(registry, "smooth_regression").focus(["x"], ["kind"], ["y"]).dependence(0)


def _on_tiny_table(registry: Registry, name: str, rows: int = _ROWS, **options: Any) -> GPM:
    x = np.linspace(-1, 1, rows)
    columns = x, x + np.sin(np.arange(rows)) / 4, (x > 0) * 1.0, np.digitize(x, [-0.3, 0.3]) * 1.0
    return registry.get(name).value(_VARIABLES, (), dict(zip(_NAMES, columns, strict=True)), **options)
