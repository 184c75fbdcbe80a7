"""Every kind of query on random networks, against enumeration and closed forms, with rules on and off."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ppl
from ppl.inference.model.conditions import Conditions, Range
from ppl.inference.query import information, integrals
from ppl.inference.query.rules import Question
from tests.queries import Z, declare, ensemble_of

NAMES = [f"v{i}" for i in range(5)]
LEVELS = 3


def random_parents(rng, child):
    return [parent for parent in range(child) if rng.random() < 0.45][-2:]


def discrete_network(rng):
    """The clauses, and the joint probability as an array with one axis for each variable."""
    clauses, joint = [], np.ones([LEVELS] * len(NAMES))
    indexes = np.indices(joint.shape)
    for child, name in enumerate(NAMES):
        parents = random_parents(rng, child)
        table = 0.04 + 0.88 * rng.dirichlet([0.4] * LEVELS, [LEVELS] * len(parents))
        joint *= table[(*indexes[parents], indexes[child])]
        branches = [
            f"WHEN {' AND '.join([*(f'v{p} = {v}' for p, v in zip(parents, values, strict=True)), 'TRUE'])} "
            f"THEN categorical({', '.join(f'{level}: {p}' for level, p in enumerate(table[values]))})"
            for values in itertools.product(range(LEVELS), repeat=len(parents))
        ]
        clauses.append(f"{name} ~ CASE {' '.join(branches)} END")
    return "; ".join(clauses), joint


def gaussian_network(rng):
    """The clauses and the covariance."""
    clauses, weights, noises = [], np.zeros((len(NAMES), len(NAMES))), rng.uniform(0.7, 1.3, len(NAMES))
    for child, name in enumerate(NAMES):
        parents = random_parents(rng, child)
        weights[child, parents] = rng.uniform(0.4, 1, len(parents)) * rng.choice([-1, 1], len(parents))
        mean = " + ".join([*(f"({weights[child, parent]}) * v{parent}" for parent in parents), "0"])
        clauses.append(f"{name} ~ normal({mean}, {noises[child]})")
    mixing = np.linalg.inv(np.eye(len(NAMES)) - weights) * noises
    return "; ".join(clauses), mixing @ mixing.T


def random_question(rng, roles, value):
    """Each variable takes one of the roles; the first two in a random order are on the two sides."""
    chosen = dict(zip(rng.permutation(NAMES).tolist(), ["a", "b", *rng.choice(roles, 3)], strict=True))
    a, b, averaged, fixed, ranged = (
        tuple(name for name in NAMES if chosen[name] == role)
        for role in ("a", "b", "averaged", "fixed", "range")
    )
    ranges = {name: Range((("!=", (value(),)),)) for name in ranged}
    return Question(a, b, Conditions({name: value() for name in fixed}, ranges, averaged))


def discrete_question(rng):
    roles = ["a", "b", "averaged", "fixed", "range", "none", "none"]
    return random_question(rng, roles, lambda: float(rng.integers(LEVELS)))


def conditioned(joint, conditions):
    indexes = dict(zip(NAMES, np.indices(joint.shape), strict=True))
    for name, value in conditions.fixed.items():
        joint = joint * (indexes[name] == value)
    for name, within in conditions.ranges.items():
        joint = joint * (indexes[name] != within.tests[0][1][0])
    return joint / joint.sum()


def marginal(joint, names):
    return joint.sum(axis=tuple(axis for axis, name in enumerate(NAMES) if name not in names))


def from_entropies(entropy, asked, known):
    return (
        entropy(asked.a + known) + entropy(asked.b + known) - entropy(asked.targets + known) - entropy(known)
    )


def discrete_truth(joint, asked):
    joint = conditioned(joint, asked.given)
    return from_entropies(
        lambda names: stats.entropy(np.ravel(marginal(joint, names))), asked, asked.given.averaged
    )


def gaussian_truth(covariance, asked):
    def entropy(names):
        axes = [NAMES.index(name) for name in names]
        return np.linalg.slogdet(covariance[np.ix_(axes, axes)])[1] / 2

    return from_entropies(entropy, asked, (*asked.given.averaged, *asked.given.fixed))


def as_text(conditions):
    parts = [f"{name} = {value}" for name, value in conditions.fixed.items()]
    parts += [f"{name} != {within.tests[0][1][0]}" for name, within in conditions.ranges.items()]
    return f"GIVEN ({', '.join(parts)})" if parts else ""


def assert_errors_are_honest(scores):
    """Standard scores should be standard normal: centred, and inside ±1.96 about 95% of the time."""
    scores = np.array(scores)
    assert len(scores) >= 30, "too few for the checks below to have any power"
    assert np.abs(scores).max() < stats.norm.isf(stats.norm.sf(Z) / len(scores))
    assert abs(scores.mean()) < Z / math.sqrt(len(scores))
    covered = stats.binomtest(int(np.sum(np.abs(scores) < 1.96)), len(scores), 0.95)
    assert covered.pvalue > 2 * stats.norm.sf(Z)
    assert scores.std() > 1 - Z / math.sqrt(2 * len(scores))


def standard_scores(ensemble, asked, truth, draws):
    for structural in (True, False):
        [found] = ensemble.estimates(asked, draws + structural, structural)
        assert abs(found.value - truth) <= (Z + 1) * found.error + 1e-9
        if truth > Z * found.error > 1e-9:  # nearer to 0, cutting off negative values narrows the scores
            yield (found.value - truth) / found.error


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32))
def test_discrete_networks_are_exact(seed):
    rng = np.random.default_rng(seed)
    clauses, joint = discrete_network(rng)
    with ppl.connect() as db:
        ensemble = ensemble_of(declare(db, clauses))
        for asked in [discrete_question(rng) for _ in range(4)]:
            for structural in (True, False):
                [found] = ensemble.estimates(asked, None, structural)
                assert found == pytest.approx((discrete_truth(joint, asked), 0), abs=1e-9)
            target, conditions = asked.a[0], as_text(asked.given)
            expected = marginal(conditioned(joint, asked.given), [target])
            densities = ", ".join(
                f"PROBABILITY DENSITY OF {target} = {v} {conditions}" for v in range(LEVELS)
            )
            assert db.execute(f"ESTIMATE {densities} BY g").iloc[0].tolist() == pytest.approx(expected)
        drawn = db.execute(f"SIMULATE {target} FROM g {conditions} LIMIT 2000")[target]
        assert stats.chisquare(np.bincount(drawn, minlength=LEVELS), 2000 * expected).pvalue > 1e-6


def test_discrete_networks_by_sampling_alone(monkeypatch):
    monkeypatch.setattr(integrals, "MAX_ENUMERATED", 1)
    monkeypatch.setattr(information, "MAX_ENUMERATED", 0)
    rng, scores = np.random.default_rng(0), []
    for seed in range(40):
        clauses, joint = discrete_network(rng)
        with ppl.connect(seed=seed) as db:
            ensemble, asked = ensemble_of(declare(db, clauses)), discrete_question(rng)
            scores += standard_scores(ensemble, asked, discrete_truth(joint, asked), 200)
    assert_errors_are_honest(scores)


def test_gaussian_information():
    rng, scores = np.random.default_rng(0), []
    for seed in range(60):
        clauses, covariance = gaussian_network(rng)
        asked = random_question(
            rng, ["a", "b", "averaged", "fixed", "none", "none"], lambda: rng.uniform(-1, 1)
        )
        with ppl.connect(seed=seed) as db:
            scores += standard_scores(
                ensemble_of(declare(db, clauses)), asked, gaussian_truth(covariance, asked), 300
            )
    assert_errors_are_honest(scores)


@pytest.mark.parametrize("seed", range(8))
def test_gaussian_densities_and_draws(db, seed):
    rng = np.random.default_rng(seed)
    clauses, covariance = gaussian_network(rng)
    model = declare(db, clauses)
    target, *known = rng.permutation(len(NAMES))[:3]
    values = rng.uniform(-1, 1, 2)
    slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, target])
    truth = stats.norm(
        slopes @ values, math.sqrt(covariance[target, target] - slopes @ covariance[known, target])
    )
    conditions = {NAMES[axis]: value for axis, value in zip(known, values, strict=True)}
    points = truth.ppf([0.1, 0.5, 0.8])
    found = model.logpdf(pd.DataFrame({NAMES[target]: points}), conditions)
    # Each of two integrals has 100,000 / 3 effective particles, less rounding.
    assert found == pytest.approx(truth.logpdf(points), abs=Z * math.sqrt(2 / 20_000))
    drawn = model.simulate(NAMES[target], conditions, n=3000)[NAMES[target]]
    assert stats.kstest(drawn, truth.cdf).pvalue > 1e-5
