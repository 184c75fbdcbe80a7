"""The scores of a BEST OF, against closed forms. The members are written, so their densities are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from ppl.inference import ROW, Pairs
from ppl.inference.choice import scoring
from ppl.inference.choice.track_record import log_prior_odds
from ppl.inference.choice.weights import resampled, weighed
from ppl.inference.tables import EMPTY, Bins, count_pairs
from ppl.plugin import GPM, Draw, StatType, Variable
from tests.queries import Z, best_of, ensemble_of, question


def scorer_of(db, frame, schema="GUESS STATTYPES OF (*)", **members):
    return ensemble_of(best_of(db, frame, schema, **members))._scorer


def pair_scores(db, frame, **members):
    """Score the first two columns by the shortcut for pairs, which a written member would decline."""
    choice = ensemble_of(best_of(db, frame, **members))
    choice._scorer._pairs._is_written[:] = False
    for member in choice.members:
        member.is_written[:] = False
    return choice._scorer.pairs(Pairs(choice.spec.names, *np.triu_indices(frame.shape[1], 1))).scores


def gaussian_pair(correlation, rows):
    x, noise = np.random.default_rng(0).normal(size=(2, rows))
    return pd.DataFrame({"x": x, "y": correlation * x + np.sqrt(1 - correlation**2) * noise})


def correlated(correlation):
    return f"x ~ normal(0, 1); y ~ normal({correlation} * x, {np.sqrt(1 - correlation**2)})"


@pytest.mark.parametrize("pairs", [3, 400], ids=["counted", "multiplied"])
def test_both_ways_of_counting_agree_with_a_histogram(pairs):
    rng = np.random.default_rng(0)
    codes = rng.choice([0, 1, 2, EMPTY], size=(12, 2, 50)).astype(np.uint8)
    first, second = rng.integers(12, size=(2, pairs))
    found, edges = count_pairs(codes, first, second, 3), np.arange(4) - 0.5
    for pair, (a, b) in enumerate(zip(first, second, strict=True)):
        tables = np.array([np.histogram2d(x, y, edges)[0] for x, y in zip(codes[a], codes[b], strict=True)])
        np.testing.assert_array_equal(found.total[pair], tables.sum(axis=0))
        np.testing.assert_array_equal(found.squares[pair], (tables**2).sum(axis=0))


def test_counts_stay_exact_when_one_bin_holds_every_row_of_a_long_table():
    codes = np.broadcast_to(np.arange(4, dtype=np.uint8)[:, None, None], (4, 1, 10_001))
    first, second = np.indices((4, 4)).reshape(2, -1)
    found = count_pairs(codes, first, second, 4).total
    np.testing.assert_array_equal(found, 10_001 * np.eye(16).reshape(16, 4, 4))


def test_bins_keep_a_tie_whole_and_pool_rare_labels():
    column = np.r_[np.zeros(950), np.arange(1.0, 51)]
    assert Bins.of(Variable("x"), column).codes(np.array([0, 1, np.nan])).tolist() == [0, 1, EMPTY]
    labels = np.repeat(np.arange(30.0), np.arange(30, 0, -1))
    bins = Bins.of(Variable("c", StatType.NOMINAL, tuple(range(30))), labels)
    assert bins.codes(np.arange(30.0)).tolist() == [*range(15), *[15] * 15]


def test_the_score_of_a_pair_is_its_likelihood_ratio(db):
    counts = np.array([[120, 30], [30, 120]])
    frame = pd.DataFrame(
        np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], counts.ravel(), axis=0), columns=["x", "y"]
    )
    related, apart = (
        "x ~ bernoulli(0.5); y ~ bernoulli(0.2 + 0.6 * x)",
        "x ~ bernoulli(0.5); y ~ bernoulli(0.5)",
    )
    scores = pair_scores(db, frame, a=related, b=apart).scores[0]
    # The data have the member's own frequencies, so errors in its table cancel to first order.
    assert scores == pytest.approx([240 * np.log(1.6) + 60 * np.log(0.4), 0], abs=0.1)


@pytest.mark.parametrize("wrong", [0.3, 0.9])
def test_a_member_that_misjudges_the_size_loses(db, wrong):
    found = pair_scores(db, gaussian_pair(0.6, 2000), a=correlated(wrong), b=correlated(0.6))
    assert found.weights[0, 1] > 0.999


def test_a_member_that_understates_a_relation_gets_what_its_density_earns(db):
    """With a correlation of 0.2, it finds -½ log(0.96) + 0.2 (0.8 - 0.2) / 0.96 = 0.145 nats a row."""
    rows = 5000
    score = pair_scores(db, gaussian_pair(0.8, rows), a=correlated(0.2), b=correlated(0)).scores[0, 0]
    # A row's log ratio has a standard deviation of about 0.2, and the simulation's noise adds as much again.
    assert score / rows == pytest.approx(0.145, abs=Z * 0.4 / np.sqrt(rows))


def test_members_that_the_rows_cannot_tell_apart_share_the_weight():
    """A lead of 3 nats gives odds of 20 if every row agrees on it, and far less if it is within the noise."""
    differences = np.random.default_rng(0).standard_normal(400)
    row_scores = np.zeros((2, 2, 400))
    row_scores[:, 0] = 3 / 400 + np.array([0 * differences, (differences - differences.mean()) / 2])
    found = weighed(resampled(row_scores), np.ones((2, 2), bool), np.zeros(2))
    assert found.scores == pytest.approx(np.array([[3, 0], [3, 0]]), abs=1e-3)
    noisy = stats.norm.expect(special.expit, loc=3, scale=10)
    assert found.weights[:, 0] == pytest.approx([special.expit(3), noisy], abs=Z * 0.5 / np.sqrt(64))
    assert found.weights[0, 0] > 0.94 > found.weights[1, 0]


def test_a_record_of_finding_rare_relations_raises_the_odds():
    def odds(related, unrelated):
        clear = np.tile([20.0, 0.0, 25.0], (related, 1))
        return np.exp(log_prior_odds(np.vstack([clear, np.zeros((unrelated, 3))]), np.arange(3) == 2))

    (finds, misses, focused), (among_many, *_) = odds(30, 2000), odds(30, 0)
    assert finds > 10 and focused == 1 and max(misses, among_many) < 0.1


def test_a_pair_has_the_same_score_alone_and_among_all(db):
    frame = gaussian_pair(0.3, 200).assign(w=np.random.default_rng(1).normal(size=200))
    members = {name: f"{correlated(r)}; w ~ normal(0.1 * x, 1)" for name, r in (("a", 0.25), ("b", 0.35))}
    together, choice = pair_scores(db, frame, **members), ensemble_of(db.model("g"))
    alone = choice._scorer.pairs(Pairs(choice.spec.names, np.array([0]), np.array([1]))).scores
    np.testing.assert_allclose(np.array(alone)[:, 0], np.array(together)[:, 0], atol=1e-4)


def test_sets_are_scored_by_the_density_of_both_sides(db):
    frame = gaussian_pair(0.6, 300).assign(w=np.random.default_rng(1).normal(size=300))
    members = {name: f"{correlated(r)}; w ~ normal(0, 1)" for name, r in (("a", 0.6), ("b", 0))}
    [scores] = scorer_of(db, frame, **members).questions([question("x w", "y")]).scores
    margins = stats.norm.logpdf(frame[["x", "w"]]).sum()
    expected = [margins + stats.norm.logpdf(frame.y, *one).sum() for one in [(0.6 * frame.x, 0.8), (0, 1)]]
    assert scores == pytest.approx(expected, rel=0.005)  # each member is blended with 1% of the mean


def test_predictions_mix_the_members_as_the_rows_do(db):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000) + 3 * (rng.random(1000) < 0.3)
    weights = (
        scorer_of(db, pd.DataFrame({"x": x}), a="x ~ normal(0, 1)", b="x ~ normal(3, 1)")
        .prediction(("x",), ())
        .weights
    )
    best = optimize.minimize_scalar(
        lambda w: -np.log((1 - w) * stats.norm.pdf(x) + w * stats.norm.pdf(x - 3)).sum(), bounds=(0, 1)
    )
    assert weights[0, 1] == pytest.approx(best.x, abs=0.01)  # each member is blended with 1% of the mean


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_point_mass_beats_a_density_in_any_unit(db, unit):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": unit * rng.normal(size=400) * (rng.random(400) < 0.5)})
    inflated = f"active ~ bernoulli(0.5); x ~ active * normal(0, {unit})"
    scorer = scorer_of(db, frame, "x NUMERICAL", a=f"x ~ normal(0, {0.7 * unit})", b=inflated)
    assert scorer.prediction(("x",), ()).weights[0, 1] > 0.9


class Means(GPM):
    """x ~ normal(a mean for each label, 1), with flat priors. Its draws cannot leave a row out."""

    name = "means"

    def initialize(self, rng):
        labels = self.data[self.inputs[0].name].astype(int)
        counts = np.bincount(labels)
        return {"means": rng.normal(np.bincount(labels, self.data["x"]) / counts, 1 / np.sqrt(counts))}

    def draw(self, state):
        return MeansDraw(state["means"])


class MeansDraw(Draw):
    def __init__(self, means):
        self.means = means

    def simulate(self, targets, given, n, rng):
        return {"x": rng.normal(self.means[given["c"].astype(int)])}

    def logpdf(self, values, given):
        return stats.norm.logpdf(values["x"] - self.means[given["c"].astype(int)])


def test_a_member_that_fits_noise_pays_for_it(db):
    """With 60 needless means, it is about 30 nats better on its own rows, and 30 worse on new ones."""
    db.register(Means)
    labels = 60
    frame = pd.DataFrame(
        {"c": [f"c{i}" for i in range(labels)] * 15, "x": np.random.default_rng(0).normal(size=15 * labels)}
    )
    best_of(db, frame, a="x ~ means GIVEN c", b="x ~ normal(0 * (c = 'c0'), 1)")
    db.execute("ANALYZE g")
    [[overfit, true]] = ensemble_of(db.model("g"))._scorer.prediction(("x",), ("c",)).scores
    assert abs(true - overfit - labels / 2) < Z * np.sqrt(labels)
    assert overfit < true


def test_several_cells_of_a_wide_row_are_scored_one_by_one(db, monkeypatch):
    monkeypatch.setattr(scoring, "_MAX_JOINTLY_SCORED_CONDITIONS", 0)
    frame = gaussian_pair(0, 500)
    members = {"a": "x ~ normal(0, 1); y ~ normal(9, 1)", "b": "x ~ normal(9, 1); y ~ normal(0, 1)"}
    weights = scorer_of(db, frame, **members).prediction(("x", "y"), (ROW,)).weights
    assert weights[0] == pytest.approx([0.5, 0.5])
