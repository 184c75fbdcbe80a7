"""Tables whose make-up is known get the answer that follows from it."""

import numpy as np
import pytest

from tests.invariants.defaults import SHORT_FIT, assert_holds, default_of, information
from tests.queries import Z, scalar

pytestmark = SHORT_FIT


def test_a_sharp_boundary():
    rng, rows = np.random.default_rng(0), 500
    x, y = rng.standard_normal((2, rows))
    with default_of({"x": x, "y": y, "c": np.sign(x * y) * rng.exponential(0.5, rows)}) as db:
        # Each of the three boundaries is known to within about a row, which costs log n / n.
        assert_holds(information(db, "x", "y", ["c"]), np.log(2), np.log(rows) / rows)


@pytest.mark.parametrize("given", [(), ("w",)])
def test_the_true_formula_wins_its_best_of(given):
    x, w, error = np.random.default_rng(1).standard_normal((3, 500))
    with default_of({"x": x, "y": np.sin(25 * x) + 0.3 * error, "w": w}) as db:
        db.execute("""
            CREATE GENERATOR formula FOR p (x, w ~ normal(0, 1); y ~ normal(sin(25 * x), 0.3));
            CREATE GENERATOR g FOR p AS BEST OF (p_best, formula)""")
        found = information(db, "x", "y", given, "g")
    # By quadrature, for a sine whose phase is uniform.
    y, means = np.linspace(-3, 3, 1201), np.sin(np.linspace(0, 2 * np.pi, 400, endpoint=False))
    density = np.exp(-(((y[:, None] - means) / 0.3) ** 2) / 2).mean(axis=1) / (0.3 * np.sqrt(2 * np.pi))
    truth = -(density * np.log(density)).sum() * (y[1] - y[0]) - np.log(0.3 * np.sqrt(2 * np.pi * np.e))
    assert found.mean == pytest.approx(truth, abs=Z * found.mc_error)


def test_a_confounder_that_is_spread_over_indicator_columns_leaves_no_edge():
    rng, rows = np.random.default_rng(2), 1000
    level = rng.integers(7, size=rows)
    a, b = level / 2 + 0.6 * rng.standard_normal((2, rows))
    with default_of({f"is{k}": 1 * (level == k) for k in range(7)} | {"a": a, "b": b}, iterations=1) as db:
        pairs = db.execute("ESTIMATE DIRECT DEPENDENCE PROBABILITY AS direct FROM PAIRWISE VARIABLES OF p")
    direct = pairs.set_index(["name0", "name1"])["direct"]
    assert direct["a", "b"] < 0.5 < min(direct["a", "is0"], direct["b", "is6"])


@pytest.mark.parametrize("rows", [300, 2000])
def test_two_independent_causes_of_a_third_are_not_dependent(rows):
    rng, found = np.random.default_rng(3), []
    for _ in range(8):
        a, b, error = rng.standard_normal((3, rows))
        with default_of({"a": a, "b": b, "c": a + b + 0.5 * error}, models=16, iterations=30) as db:
            found.append(
                [scalar(db, f"ESTIMATE DEPENDENCE PROBABILITY OF a WITH {other} BY p") for other in "bc"]
            )
    causes, effect = np.mean(found, axis=0)
    assert causes < 0.25 and effect == 1


def test_few_rows_do_not_rule_out_a_relation():
    x, y = np.random.default_rng(4).standard_normal((2, 20))
    with default_of({"x": x, "y": y}, iterations=30) as db:
        assert information(db, "x", "y").interval(0.9)[1] > 0.02
