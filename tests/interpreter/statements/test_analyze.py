"""ANALYZE's budgets, interruptions and checkpoints."""

import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.inference import fitting
from ppl.interpreter.statements import analyze
from ppl.plugin import GPM
from tests.queries import ensemble_of, fit, short_fit
from tests.toys import Views

COMPOSITE = """* ~ crosscat; PARAMETER noise ~ half_normal(2); z ~ normal(x, 1); w ~ normal(z, noise);
    v ~ linear_regression GIVEN x, kind"""


def table():
    rng = np.random.default_rng(0)
    x, *noise = rng.standard_normal((4, 50))
    frame = pd.DataFrame(
        {"x": x, "kind": np.where(x > 0, "up", "down"), "w": x + noise[0], "v": x + noise[1]}
    )
    return frame.mask(rng.random(frame.shape) < 0.1)


def answers(db):
    queries = ["DESCRIBE DIAGNOSTICS OF g", "SIMULATE * FROM g LIMIT 5", "INFER x FROM g"]
    queries.append("SIMULATE MUTUAL INFORMATION OF w WITH v GIVEN (kind) USING 20 SAMPLES FROM MODELS OF g")
    return [db.execute(query).to_numpy().tolist() for query in queries]


class Counting(Views):
    """Each iteration runs `on_advance`, which a test sets."""

    name = "counting"
    seen: list

    def __init__(self, outputs, inputs, data):
        super().__init__(outputs, inputs, data)
        self.seen.append(data)

    def initialize(self, rng):
        return {"count": 0}

    def advance(self, state, rng):
        self.on_advance(state)
        return {"count": state["count"] + 1}


def counting(db, on_advance=lambda state: None, models=6):
    kind = type("Counting", (Counting,), {"on_advance": staticmethod(on_advance), "seen": []})
    db.register(kind)
    return fit(db, pd.DataFrame({"a": [0.5, 1.5, 2.5]}), "a ~ counting", models=models, iterations=0), kind


def counts(model):
    return [next(iter(chain.state["parts"].values()))["count"] for chain in ensemble_of(model).chains]


def test_a_time_budget_advances_all_models_alike(db, monkeypatch):
    """On a clock that only the iterations move, by 10 ms each."""
    ticks = []
    clock = SimpleNamespace(monotonic=lambda: 0.01 * len(ticks))
    for module in (fitting, analyze):
        monkeypatch.setattr(module, "time", clock)
    model, _ = counting(db, ticks.append)
    db.execute("ANALYZE g FOR 2 SECONDS")
    assert counts(model) == [33] * 6


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interruption_keeps_the_finished_sweeps(tmp_path, interruptible):
    def interrupt(state):
        if state["count"] == 1 and armed:
            armed.clear()
            signal.raise_signal(signal.SIGINT)
            time.sleep(0.2)  # so that the main thread sees it in the middle of this round

    armed = [True]
    with ppl.connect(tmp_path / "fit.db") as db:
        model, kind = counting(db, interrupt)
        with pytest.raises(KeyboardInterrupt):
            db.execute("ANALYZE g FOR 1000 ITERATIONS")
        kept = counts(model)
    assert min(kept) == 1
    with ppl.connect(tmp_path / "fit.db") as db:
        db.register(kind)
        db.execute("ANALYZE g FOR 3 ITERATIONS")
        assert counts(db.model("g")) == [count + 3 for count in kept]


def with_a_second_member(db):
    db.execute("CREATE GENERATOR h FOR p (a ~ counting); CREATE GENERATOR best FOR p AS BEST OF (g, h)")


def test_the_members_of_a_best_of_share_a_time_budget(db, monkeypatch):
    ticks = []
    clock = SimpleNamespace(monotonic=lambda: 0.01 * len(ticks))
    for module in (fitting, analyze):
        monkeypatch.setattr(module, "time", clock)
    model, _ = counting(db, ticks.append)
    with_a_second_member(db)
    db.execute("ANALYZE best FOR 6 SECONDS")
    first, second = counts(model), counts(db.model("h"))
    assert len(second) == 6 and first[0] + second[0] == 100 and min(first + second) >= 40


def test_an_interrupted_best_of_has_saved_every_member(tmp_path, monkeypatch):
    def interrupt(state):
        if state["count"] == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "_SECONDS_PER_ROUND", 0)
    with ppl.connect(tmp_path / "fit.db") as db:
        counting(db, interrupt)
        with_a_second_member(db)
        with pytest.raises(KeyboardInterrupt):
            db.execute("ANALYZE best FOR 1000 ITERATIONS")
    with ppl.connect(tmp_path / "fit.db") as db:
        assert db.execute("SHOW GENERATORS")["iterations"].tolist() == [3, 3, 3]


def test_the_data_is_not_copied_for_each_model(db):
    _, kind = counting(db, models=16)
    db.execute("ANALYZE g FOR 2 ITERATIONS; SIMULATE a FROM g LIMIT 100")
    assert len(kind.seen) == 1


def test_a_model_that_draws_exactly_is_not_refitted(db):
    starts = []
    db.register(type("Once", (Views,), {"initialize": lambda self, rng: starts.append(1) or {}}))
    assert Views.advance is GPM.advance
    fit(db, pd.DataFrame({"a": [0.5, 1.5, 2.5]}), "a ~ views", models=3)
    assert len(starts) == 3


def test_closing_between_two_fits_changes_nothing(tmp_path):
    with ppl.connect(seed=3) as db, short_fit():
        fit(db, table(), COMPOSITE, models=2)
        db.execute("ANALYZE g FOR 20 ITERATIONS")
        expected = answers(db)
    with ppl.connect(tmp_path / "fit.db", seed=3) as db:
        fit(db, table(), COMPOSITE, models=2)
    with ppl.connect(tmp_path / "fit.db") as db, short_fit():
        db.execute("ANALYZE g FOR 20 ITERATIONS")
        assert answers(db) == expected


def test_a_reopened_fit_says_that_it_is_too_short(tmp_path):
    with ppl.connect(tmp_path / "fit.db") as db:
        fit(db, table(), iterations=2)
    with ppl.connect(tmp_path / "fit.db") as db:
        with pytest.warns(ppl.Warning, match="2 iterations, which is too little"):
            summary = db.execute("DESCRIBE g").iloc[0]
        assert summary[["rows", "models", "iterations"]].tolist() == [50, 4, 2]
        assert "too little" in repr(db.model("p"))
        with pytest.warns(ppl.Warning, match="too little"):
            db.execute("SIMULATE x FROM p LIMIT 1")


def test_a_missing_plugin_is_named_and_harms_nothing(tmp_path):
    with ppl.connect(tmp_path / "fit.db") as db:
        _, kind = counting(db)
    saved = (tmp_path / "fit.db").read_bytes()
    with ppl.connect(tmp_path / "fit.db") as db:
        assert db.execute("SHOW GENERATORS")["models"].tolist() == [6]
        for statement in ("SIMULATE a FROM g LIMIT 1", "ANALYZE g"):
            with pytest.raises(
                ppl.Error, match=r"Cannot open the generator 'g'.*'counting'.*install or register"
            ):
                db.execute(statement)
    assert (tmp_path / "fit.db").read_bytes() == saved
    with ppl.connect(tmp_path / "fit.db") as db:
        db.register(kind)
        assert len(db.execute("SIMULATE a FROM g LIMIT 1")) == 1


KILLED = """
import os, sys, ppl
from ppl.inference import fitting
from ppl.interpreter import Catalog

fitting._SECONDS_PER_ROUND = fitting._SECONDS_PER_CHECKPOINT = 0
fitting._CHECKPOINT_SHARE = 1  # so that most kills land in the middle of writing one
save = Catalog.save_chains

def save_and_tell(self, generator):
    save(self, generator)
    os.write(1, b"%d\\n" % generator.ensemble.chains[0].iterations)  # in one piece, which no kill can split

Catalog.save_chains = save_and_tell
for line in sys.stdin:
    if not os.fork():  # imports are paid for once
        print(os.getpid(), flush=True)
        ppl.connect(sys.argv[1]).execute("ANALYZE g FOR 1 HOURS")
    os.wait()
    print("dead", flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")
def test_a_killed_fit_reopens_at_its_last_checkpoint(tmp_path):
    path, clauses = tmp_path / "fit.db", "PARAMETER m ~ normal(0, 1); x ~ normal(m, 1)"
    with ppl.connect(path) as db:
        fit(db, table(), clauses, models=2, iterations=8)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLED, path], **pipes) as parent:
        for delay in np.random.default_rng(0).uniform(0, 0.05, 20):
            print(file=parent.stdin, flush=True)
            child, told = int(parent.stdout.readline()), [int(parent.stdout.readline())]
            time.sleep(delay)
            os.kill(child, signal.SIGKILL)
            told += map(int, iter(parent.stdout.readline, "dead\n"))
            with ppl.connect(path) as db:
                traces = db.execute("DESCRIBE DIAGNOSTICS OF g")
            assert len(traces) // 2 in (told[-1], told[-1] + 1)
    with ppl.connect() as db:
        fit(db, table(), clauses, models=2, iterations=len(traces) // 2)
        assert db.execute("DESCRIBE DIAGNOSTICS OF g").equals(traces)
