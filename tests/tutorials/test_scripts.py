"""Each tutorial runs, and shows what its text says, as far as a small fit can."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ppl.frontends.command import main
from tests.shared_data import shared_file
from tests.tutorials.folder import TUTORIALS


def test_first_look(run_tutorial):
    found = run_tutorial("1_first_look")
    nats = {label: posterior.mean for label, posterior in found["posteriors"].items()}
    birds = found["penguins"].dropna(subset="bill_length_mm").groupby("species")
    correlations = birds["bill_length_mm"].corr(found["penguins"]["bill_depth_mm"])
    if_normal = np.average(-np.log1p(-(correlations**2)) / 2, weights=birds.size())
    # Each answer is a mean of 8 models that differ by about 0.03 nats. These margins are 3 standard errors.
    assert nats["given species"] == pytest.approx(if_normal, abs=0.03)
    assert nats["overall"] > if_normal + 0.03
    assert nats["given species and sex"] < nats["given species"] / 2
    filled = found["filled"]
    unmeasured = filled["body_mass_g"].isna()
    assert unmeasured.sum() == 2 and filled["confidence"][unmeasured].max() < 0.7
    assert filled["confidence"][~unmeasured].median() > 0.8


def test_penguins_script(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(TUTORIALS / "penguins.ppl"), "--format", "csv"]) == 0
    weight, bill = (pd.read_csv(io.StringIO(text)) for text in capsys.readouterr().out.split("\n\n"))
    assert weight["name"][0] == "flipper_length_mm"
    assert bill["overall"][0] > bill["given_species"][0] > bill["given_both"][0]


def test_networks(run_tutorial):
    found = run_tutorial("2_networks")
    effect, cause = found["effect_with_more_rows"], found["cause"]
    coupled = effect.index.isin(["a : b | c = 2", "a : b | c = -2", "a : b | c"])
    assert effect["truth"].to_numpy() == pytest.approx(np.log(2) * coupled, abs=0.03)
    assert effect["mean"][coupled].min() > 0.2 > effect["mean"][~coupled].max()
    assert found["effect"]["high"]["a : b | c"] < np.log(2)

    entropy = stats.bernoulli.entropy
    assert cause["truth"]["a : b"] == pytest.approx(entropy(0.45) - (entropy(0.85) + entropy(0.05)) / 2)
    assert cause["truth"]["b : c | a"] == 0
    assert cause["mean"]["b : c | a"] < cause["mean"]["b : c"] / 2


def test_correlation(run_tutorial):
    found = run_tutorial("3_correlation")
    curves, shapes = found["curves"], found["uncorrelated"]
    probabilities = curves[["bound", "> 0.05", "> 0.1", "> 0.2", "> 0.3"]]
    assert (np.diff(probabilities, axis=1) <= 0).all()
    assert probabilities.loc[0.0, "> 0.1"] == 0 and (probabilities.loc[0.9] == 1).all()
    assert -0.12 < (curves["nats"] - curves["true nats"]).mean() < 0
    assert shapes["r2"].max() < 0.1
    assert shapes["nats"].drop("noise").min() > 0.05 > shapes["nats"]["noise"]


def test_marks(run_tutorial):
    found = run_tutorial("4_marks", shared_file("data/marks.csv"))
    assert found["partial"]["vectors"].to_numpy() == pytest.approx([0.33, 1, 0.28, 0.08, 0.02], abs=0.01)
    assert (found["draws"].median() > 0.02).all()  # upright clusters leave a relation, whatever algebra is
    means = found["means"]
    assert (means.idxmax() == "algebra unknown").all()
    assert means["tilted"]["algebra = 60"] < means["upright"]["algebra = 60"]
    explained = {frozenset(row[:2]): row[3] for row in found["direct"].itertuples(index=False)}
    for pair in itertools.product(["mechanics", "vectors"], ["analysis", "statistics"]):
        assert explained[frozenset(pair)] == ["algebra"]


def test_gapminder(run_tutorial):
    found = run_tutorial("5_gapminder", shared_file("data/gapminder.csv"))
    pairs, paper = found["pairs"], pd.read_csv(shared_file("data/gapminder_pairs.csv"))
    assert pairs["paper"].to_numpy() == pytest.approx(paper["paper_probability"], abs=0.005)
    assert np.nanmax(np.abs(pairs["R²"].to_numpy() - paper["paper_r2"].to_numpy())) < 1e-5
    assert pairs["here"]["spurious"].mean() < 0.5
    assert found["imports"]["tilted"][0.5] == pytest.approx(120, abs=5)
    means = found["means"]
    assert (means.loc["averaged over both"] < means.loc["nothing known"]).all()


def test_kepler(run_tutorial, monkeypatch):
    monkeypatch.setenv("SATELLITES_CSV", str(shared_file("data/satellites.csv")))
    found = run_tutorial("6_kepler")
    scores, errors = found["scores"], found["errors"]
    assert len(scores) == len(errors) == len(found["hidden"])
    assert scores["kepler"].median() > scores["alone"].median() + np.log(5)
    assert errors["kepler"].median() < errors["alone"].median()
    assert found["at_5000_km"]["kepler"][0.5] == pytest.approx(201.3, abs=0.1)
    assert found["leftover"]["kepler"] == 0
    suspects = found["suspects"].astype({"perigee_km": float, "apogee_km": float})
    axis = (suspects["perigee_km"] + suspects["apogee_km"]) / 2 + 6378
    assert (suspects["period_minutes"] < 2 * np.pi * np.sqrt(axis**3 / 398600.4) / 60 / 5).all()


def test_plugin(run_tutorial):
    found = run_tutorial("7_plugin")
    assert "simulate and logpdf disagree" in found["complaint"]
    # The estimate from 2,000 tosses has a standard error of 0.015.
    assert found["learned"].mean == pytest.approx(np.log(2) - stats.bernoulli.entropy(0.1), abs=0.06)
    assert found["learned"].mc_error == 0
    assert (found["torgersen"]["species"] == "Adelie").mean() > 0.9
    assert found["information"]["overall"][0] > 0.1 and found["information"]["given_species"][0] == 0


def test_effects(run_tutorial, tmp_path):
    """A made-up table with the same columns stands in for NHEFS. Age hides 1.5 kg of a gain of 3.5."""
    rng, rows = np.random.default_rng(0), 1000
    table = pd.DataFrame(
        rng.integers(0, 2, (rows, 5)), columns=["sex", "race", "education", "exercise", "active"]
    )
    table[["age", "smokeintensity", "smokeyrs", "wt71"]] = rng.normal([45, 20, 25, 70], 10, (rows, 4))
    table["qsmk"] = (rng.normal(table["age"], 10) > 50).astype(int)
    table["wt82_71"] = rng.normal(3.5 * table["qsmk"] - 0.13 * (table["age"] - 45), 4)
    table.to_csv(tmp_path / "nhefs.csv", index=False)
    found = run_tutorial("8_effects", tmp_path / "nhefs.csv")
    assert found["adjusted"].mean == pytest.approx(3.5, abs=4 * 0.32)  # least squares has that standard error
    assert found["crude"].mean < found["adjusted"].mean and found["survives"].mean > 0.02
    [(risk, low, high)] = found["risk"].to_numpy()
    truth = np.subtract(*stats.norm.sf(10, [3.5, 0], np.hypot(4, 1.3)))
    assert low < risk < high and risk == pytest.approx(truth, abs=4 * np.sqrt(0.06 / 380 + 0.01 / 620))
