"""The helper process is silent about its errors, so its work is run here."""

import gc
import subprocess
import sys

from ppl.frontends.explore import warm_up
from ppl.registry import Registry

LOADED = """
import sys
from ppl.frontends.explore import warm_up
warm_up._run_other_models()
for name, module in list(sys.modules.items()):
    if name.startswith("gpms.") and any(getattr(one, "signatures", 0) for one in vars(module).values()):
        print(name.split(".")[1])
"""


def test_the_helper_runs_the_kernels_of_the_models_other_than_crosscat():
    done = subprocess.run([sys.executable, "-c", LOADED], capture_output=True, text=True, check=True)
    compiled = set(done.stdout.split())
    assert {"sparse_factors", "smooth_regression"} <= compiled
    assert "mixture" not in compiled  # the main process compiles that meanwhile


def test_no_process_is_started_once_the_kernels_are_compiled(monkeypatch):
    warm_up._run_crosscat(Registry())
    started = []
    monkeypatch.setattr(warm_up, "_start_helper", lambda: started.append("helper"))
    warm_up.compile_kernels(Registry())
    assert not started
    assert gc.isenabled()
