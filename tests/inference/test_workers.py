"""The same seed gives the same numbers wherever the chains run."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import ppl
from ppl.inference import fitting, workers
from tests.queries import fit, short_fit

CLAUSES = "* ~ crosscat; PARAMETER s ~ half_normal(2); w ~ normal(sqrt(abs(x)), s)"


def results(executor, seed=7):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(60)
    frame = pd.DataFrame({"x": x, "y": x + rng.standard_normal(60), "c": x > 0, "w": rng.standard_normal(60)})
    frame.loc[::9, "x"] = np.nan
    with ppl.connect(seed=seed, executor=executor) as db, short_fit():
        model = fit(db, frame, CLAUSES, iterations=10)
        return [
            db.execute("DESCRIBE DIAGNOSTICS OF g").to_numpy().tolist(),
            model.mutual_information("y", "w", marginalize="c", samples=50).samples.tolist(),
            db.execute("ESTIMATE MUTUAL INFORMATION FROM PAIRWISE VARIABLES OF g FOR x, y, c")
            .to_numpy()
            .tolist(),
            model.simulate(["x", "c"], {"w": 1.0}, n=20).to_numpy().tolist(),
            *best_of_results(db),
        ]


def best_of_results(db):
    db.execute("""CREATE GENERATOR h FOR p (* ~ dpmm); CREATE GENERATOR best FOR p AS BEST OF (g, h);
        ANALYZE best FOR 8 ITERATIONS""")
    queries = (
        "ESTIMATE MUTUAL INFORMATION FROM PAIRWISE VARIABLES OF best FOR x, y, c",
        "INFER x FROM best",
    )
    return [db.execute(query).to_numpy().tolist() for query in queries]


@pytest.fixture(scope="module")
def expected():
    with ThreadPoolExecutor(1) as one:
        return results(one)


def test_threads(expected):
    with ThreadPoolExecutor(2) as two:
        assert results(two) == expected
    assert results(None) == expected
    assert results(None, seed=8)[0] != expected[0]


def test_processes_get_the_data_once_each(expected, monkeypatch):
    sent, parcel = [], workers._Parcel.__init__
    monkeypatch.setattr(workers._Parcel, "__init__", lambda self, data: sent.append(1) or parcel(self, data))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert results(pool) == expected
    assert len(sent) == 2  # once for each generator that has chains


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_that_loses_a_worker_in_the_middle_of_a_fit(expected, monkeypatch):
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings, silence_logs=50) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]
        completed = workers.Workers.completed

        def with_a_kill(self, task, composite, calls):
            for result in completed(self, task, composite, calls):
                if victims and task is fitting.chain.advance:
                    os.kill(victims.pop(), signal.SIGKILL)
                yield result

        monkeypatch.setattr(workers.Workers, "completed", with_a_kill)
        assert results(client) == expected
        assert not victims


def test_what_is_not_an_executor():
    with pytest.raises(ppl.Error, match="Executor or a Dask client, not int"):
        ppl.connect(executor=4)
