"""A draw's own information and dependence reach every kind of query, and its faults are blamed on it."""

import numpy as np
import pytest

import ppl
from ppl.inference.query import screening
from ppl.interpreter.evaluate import pair_screening, sources
from ppl.plugin import GPM, Draw
from tests.queries import declare, ensemble_of, scalar

NAMES = [f"v{i:02}" for i in range(12)]
PAIRS = "FROM PAIRWISE VARIABLES OF g"
# Only variables of the same parity are dependent, and no two pairs have the same information.
_UPPER = np.triu(np.random.default_rng(0).permutation(144).reshape(12, 12) + 1.0, 1) / 100
INFORMATION = (_UPPER + _UPPER.T) * (np.add.outer(range(12), range(12)) % 2 == 0)
RANKED = sorted(
    ((NAMES[a], NAMES[b], INFORMATION[a, b]) for a, b in np.argwhere(np.triu(INFORMATION))),
    key=lambda pair: -pair[2],
)


def entries(first, second):
    return INFORMATION[np.ix_(*([NAMES.index(name) for name in side] for side in (first, second)))]


class Stated(Draw):
    """Independent normals that claim other information, so that an answer shows where it came from."""

    def simulate(self, targets, given, n, rng):
        return {name: rng.standard_normal(n) for name in targets}

    def logpdf(self, values, given):
        return sum(-0.5 * (x**2 + np.log(2 * np.pi)) for x in values.values())

    def information(self, a, b, given):
        return float(entries(a, b).sum() + 10 * len(given))

    def pair_information(self, names, first, second, n, rng):
        return entries(names, names)[first, second], np.zeros(len(first))

    def pairwise_dependence(self, first, second):
        return entries(first, second) > 0


def generator(db, clauses="", **methods):
    draw = type("Toy", (Stated,), methods)()
    db.register(type("Toy", (GPM,), {"name": "toy", "initialize": lambda *_: {}, "draw": lambda *_: draw}))
    model = declare(db, f"{clauses} ({', '.join(NAMES)}) ~ toy")
    db.execute("INITIALIZE 2 MODELS FOR g")
    return model


def matrix(db, expression):
    frame = db.execute(f"ESTIMATE {expression} AS value {PAIRS}")
    return frame.pivot(index="name0", columns="name1", values="value").loc[NAMES, NAMES].to_numpy()


def plan(db, term):
    return "\n".join(db.execute(f"EXPLAIN ESTIMATE {term} BY g")["plan"])


@pytest.fixture
def wide(monkeypatch):
    """Makes 12 variables a table that must be screened, in several batches and stripes."""
    monkeypatch.setattr(pair_screening, "MIN_SCREENED", 100)
    monkeypatch.setattr(pair_screening, "_FIRST_BATCH", 1)
    monkeypatch.setattr(screening, "_VARIABLES_AT_ONCE", 5)
    monkeypatch.setattr(screening, "_STRIPE_CELLS", 12 * 7)
    monkeypatch.setattr(sources, "MAX_ROWS", 100)


@pytest.mark.parametrize(("given", "extra"), [("", 0), ("GIVEN (v04)", 10), ("GIVEN (v04 = 1, v05)", 20)])
def test_single_queries_take_the_closed_form(db, given, extra):
    generator(db)
    term = f"MUTUAL INFORMATION OF v00 WITH v02 {given}"
    assert scalar(db, f"ESTIMATE {term} BY g") == pytest.approx(INFORMATION[0, 2] + extra)
    assert "closed form" in plan(db, term)
    assert "nothing is sampled" in plan(db, term)


def test_single_queries_take_the_dependence(db):
    generator(db)
    assert scalar(db, "ESTIMATE DEPENDENCE PROBABILITY OF v00 WITH v01 BY g") == 0
    assert scalar(db, "ESTIMATE DEPENDENCE PROBABILITY OF v00 WITH v02 BY g") == 1
    assert scalar(db, "ESTIMATE MUTUAL INFORMATION OF v00 WITH v01 GIVEN (v02) BY g") == 10


def test_a_range_has_no_closed_form(db):
    generator(db)
    term = "MUTUAL INFORMATION OF v00 WITH v02 GIVEN (v04 > 0)"
    assert "closed form" not in plan(db, term)
    assert scalar(db, f"ESTIMATE {term} USING 50 SAMPLES BY g") < 1


def test_a_draw_may_decline(db):
    methods = ("information", "pair_information", "pairwise_dependence")
    ensemble = ensemble_of(generator(db, **dict.fromkeys(methods, lambda *_: None)))
    assert "sampled by Gpm-Cmi" in plan(db, "MUTUAL INFORMATION OF v00 WITH v02")
    assert matrix(db, "MUTUAL INFORMATION USING 10 SAMPLES")[0, 1:] == pytest.approx(0, abs=1e-9)
    assert (matrix(db, "DEPENDENCE PROBABILITY") == 1).all()
    assert ensemble.candidates(np.arange(12), None, 0.0, False).bounds.tolist() == [np.inf] * 66


def test_all_pairs_take_the_matrices_unless_there_are_conditions(db):
    generator(db, "other ~ normal(0, 1);", information=lambda *_: 7.0)
    expected = INFORMATION + np.diag([np.inf] * 12)
    np.testing.assert_allclose(matrix(db, "MUTUAL INFORMATION"), expected)
    np.testing.assert_allclose(matrix(db, "MUTUAL INFORMATION GIVEN (other)"), expected)
    assert np.array_equal(matrix(db, "DEPENDENCE PROBABILITY"), expected > 0)
    assert matrix(db, "MUTUAL INFORMATION GIVEN (v11)")[0, 1:11].tolist() == [7] * 10


@pytest.mark.parametrize("limit", [screening.MAX_CANDIDATES, 12])
@pytest.mark.parametrize(
    "tail",
    [
        "ORDER BY mi DESC LIMIT 3",
        f"AND mi >= {RANKED[2][2]}",
        f"AND PROBABILITY OF (MUTUAL INFORMATION > {RANKED[3][2]}) > 0.5",
    ],
)
def test_wide_tables_are_screened_by_the_largest_entries(db, wide, monkeypatch, limit, tail):
    monkeypatch.setattr(screening, "MAX_CANDIDATES", limit)
    generator(db, "other ~ normal(0, 1);")
    found = db.execute(f"ESTIMATE MUTUAL INFORMATION AS mi {PAIRS} WHERE name0 < name1 {tail}")
    assert sorted(found.itertuples(index=False)) == sorted(RANKED[:3])


def test_wide_tables_are_screened_by_dependence(db, wide):
    generator(db)
    found = db.execute(f"ESTIMATE DEPENDENCE PROBABILITY AS d {PAIRS} WHERE d > 0.5 AND name0 < name1")
    assert sorted(found.itertuples(index=False)) == sorted((a, b, 1) for a, b, _ in RANKED)


@pytest.mark.parametrize("limit", [1, 5, 12, 29, 30, 31])
def test_no_pair_exceeds_its_bound_when_the_candidates_overflow(db, wide, monkeypatch, limit):
    monkeypatch.setattr(screening, "MAX_CANDIDATES", limit)
    found = ensemble_of(generator(db)).candidates(np.arange(12), None, 0.0, False)
    assert len(found.bounds) <= limit
    assert (found.rest == 0) == (limit >= len(RANKED))
    bounds = np.full((12, 12), found.rest)
    bounds[found.first, found.second] = found.bounds
    assert (np.triu(INFORMATION) <= bounds + 1e-6).all()
    np.testing.assert_allclose(found.bounds, [value for *_, value in RANKED[: len(found.bounds)]], rtol=1e-6)


@pytest.mark.parametrize("term", ["MUTUAL INFORMATION", "DEPENDENCE PROBABILITY"])
def test_an_overflow_that_could_hide_an_answer_is_refused(db, wide, monkeypatch, term):
    monkeypatch.setattr(screening, "MAX_CANDIDATES", 12)
    generator(db)
    with pytest.raises(ppl.Error, match="pairs may pass this WHERE"):
        db.execute(f"ESTIMATE {term} AS value {PAIRS} WHERE value > 0.001")


def fail(*_):
    raise RuntimeError("no")


def filled(value):
    return lambda self, first, second: np.full((len(first), len(second)), value)


def stating(value, error):
    return lambda self, names, first, *_: (np.full(len(first), value), np.full(len(first), error))


@pytest.mark.parametrize("method", [fail, *(lambda *_, x=x: x for x in (np.nan, -1.0, "much", np.ones(2)))])
def test_faulty_information_names_the_plugin(db, method):
    generator(db, information=method)
    with pytest.raises(ppl.Error, match=r"toy.* failed in information"):
        db.execute("ESTIMATE MUTUAL INFORMATION OF v00 WITH v02 BY g")


@pytest.mark.parametrize("tail", ["FOR v00, v02, v04", "WHERE value > 0.5"], ids=["all pairs", "screened"])
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(
            ("pairwise_dependence", one)
            for one in (fail, lambda *_: np.ones(3), filled(np.nan), filled("much"))
        ),
        *(("pair_information", one) for one in (fail, lambda *_: np.ones(3), stating("much", 0))),
        *(("pair_information", stating(*one)) for one in [(-1.0, 0.0), (1.0, -1.0), (1.0, np.nan)]),
    ],
)
def test_a_faulty_shortcut_for_pairs_names_the_plugin(db, wide, name, method, tail):
    generator(db, **{name: method})
    term = "MUTUAL INFORMATION" if name == "pair_information" else "DEPENDENCE PROBABILITY"
    with pytest.raises(ppl.Error, match=rf"toy.* failed in {name}"):
        db.execute(f"ESTIMATE {term} AS value {PAIRS} {tail}")


def test_the_pairs_that_a_shortcut_declines_take_the_general_path(db):
    def some(self, names, first, second, n, rng):
        values, errors = Stated.pair_information(self, names, first, second, n, rng)
        return np.where(values > 1, np.nan, values), errors

    generator(db, pair_information=some, information=lambda *_: 7.0)
    expected = np.where(INFORMATION > 1, 7, INFORMATION) + np.diag([np.inf] * 12)
    np.testing.assert_allclose(matrix(db, "MUTUAL INFORMATION"), expected)


def test_a_plugin_whose_shortcuts_are_no_longer_in_the_contract_is_answered_without_them(db):
    dropped = ("pairwise_information", "sample_information", "conditional_information", "leaves_rows_out")
    generator(db, pair_information=Draw.pair_information, **dict.fromkeys(dropped, fail))
    np.testing.assert_allclose(matrix(db, "MUTUAL INFORMATION"), INFORMATION + np.diag([np.inf] * 12))
