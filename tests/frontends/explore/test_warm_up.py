"""The helper process is silent about its errors, so its work is run here."""

import gc
import subprocess
import sys

from ppl.frontends.explore import warm_up
from ppl.registry import Registry

LOADED = """
import sys
from ppl.frontends.explore import warm_up
warm_up.{call}
for name, module in list(sys.modules.items()):
    for one in vars(module).values() if name.startswith("gpms.") else ():
        if getattr(one, "signatures", 0) and one.__module__ != "gpms.columns.warp_kernel":  # which both need
            print(one.__module__.split(".")[1])
"""


def packages_run_by(call):
    command = [sys.executable, "-c", LOADED.format(call=call)]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_the_two_processes_share_the_kernels_of_every_model_of_the_default():
    main, helper = map(packages_run_by, ["Registry().defaults.warm_ups[0]()", "_run_the_rest()"])
    assert {"sparse_factors", "smooth_regression"} <= helper
    assert {"mixture", "log_linear"} <= main and not main & helper


def test_no_process_is_started_once_the_kernels_are_compiled(monkeypatch):
    Registry().defaults.warm_ups[0]()
    started = []
    monkeypatch.setattr(warm_up, "_start_helper", lambda: started.append("helper"))
    warm_up.compile_kernels(Registry())
    assert not started
    assert gc.isenabled()
