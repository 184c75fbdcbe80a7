"""Convergence diagnostics on made-up traces, and the warnings that they lead to."""

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.inference.mcmc.chain import Chain
from ppl.inference.mcmc.diagnostics import diagnose

NOISE = np.random.default_rng(0).standard_normal((8, 100, 2))


def diagnosis(traces):
    return diagnose([Chain(number, {}, trace, len(trace)) for number, trace in enumerate(traces)], ["slope"])


def test_chains_that_agree():
    found = diagnosis(NOISE)
    assert found.concern("g") is None
    assert list(found.r_hat.values()) == pytest.approx([1, 1], abs=0.03)


def test_chains_in_different_modes():
    found = diagnosis(NOISE + np.arange(8)[:, None, None] * [0, 1])
    assert "disagree on slope" in str(found.concern("g"))
    # The spread of the sixteen halves' means is 5.6, against 1 within them.
    assert found.r_hat["slope"] == pytest.approx(np.sqrt(6.6), rel=0.1)


def test_chains_that_still_climb():
    found = diagnosis(NOISE + np.arange(100)[:, None] * [0.5, 0])
    assert "still improving" in str(found.concern("g"))
    assert found.worth_extending


def test_analyze_warns_when_chains_disagree(db):
    """The sign of m cannot be told, and the latent values hold each chain in its own mode."""
    db.load("t", pd.DataFrame({"x": 2500 + NOISE[0, :, 0]}))
    db.execute("""CREATE POPULATION p FOR t;
        CREATE GENERATOR g FOR p (PARAMETER m ~ normal(0, 50); z ~ normal(m, 0.01); x ~ normal(z * z, 1));
        INITIALIZE 12 MODELS FOR g""")
    with pytest.warns(ppl.Warning, match="chains of g disagree on m"):
        db.execute("ANALYZE g FOR 20 ITERATIONS")
    with pytest.warns(ppl.Warning, match="answers may be wrong"):
        db.execute("SIMULATE x FROM g LIMIT 1")
    traces = db.execute("DESCRIBE DIAGNOSTICS OF g")
    assert traces.columns.tolist() == ["model", "iteration", "log_joint", "m"]
    assert traces.groupby("model")["iteration"].max().tolist() == [20] * 12
