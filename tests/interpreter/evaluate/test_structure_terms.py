"""DIRECT DEPENDENCE PROBABILITY and SEPARATING SET in queries, on a network whose structure is known."""

import pytest

import ppl
from ppl.interpreter.evaluate import evaluator, pair_screening
from tests.queries import declare, ensemble_of, scalar

BOTH = "DIRECT DEPENDENCE PROBABILITY AS direct, SEPARATING SET AS why"
PAIRS = "FROM PAIRWISE VARIABLES OF g"
MIDDLE = "b, it's"
# A chain from a through MIDDLE to c, and d on its own. Any pair that is not listed is direct.
SEPARATED = {"ac": [MIDDLE], "ad": [], "bd": [], "cd": []}


@pytest.fixture
def db(db):
    declare(db, f'a ~ normal(0, 1); "{MIDDLE}" ~ normal(a, 1); c ~ normal("{MIDDLE}", 0.5); d ~ normal(0, 1)')
    return db


def check(frame, rows):
    assert len(frame) == rows
    for first, second, direct, why in frame.itertuples(index=False):
        expected = SEPARATED.get("".join(sorted(first[0] + second[0])))
        assert (why, type(why), direct) == (expected, type(expected), float(expected is None))


def test_all_pairs(db, monkeypatch):
    check(db.execute(f"ESTIMATE {BOTH} {PAIRS}"), 16)
    check(db.execute(f"ESTIMATE {BOTH} {PAIRS} FOR a, c"), 4)
    monkeypatch.setattr(evaluator, "_NUMBERS_AT_ONCE", 8 * ensemble_of(db.model("g")).count)
    check(db.execute(f"ESTIMATE {BOTH} {PAIRS}"), 16)


def test_one_pair_and_each_variable(db):
    assert scalar(db, "ESTIMATE SEPARATING SET OF c WITH :other BY g", other="A") == [MIDDLE]
    assert scalar(db, f'ESTIMATE DIRECT DEPENDENCE PROBABILITY OF a WITH "{MIDDLE}" BY g') == 1
    found = db.execute("ESTIMATE SEPARATING SET WITH a FROM VARIABLES OF g ORDER BY name")
    assert list(found["SEPARATING SET WITH a"]) == [None, None, [MIDDLE], []]


@pytest.mark.parametrize(
    ("tail", "rows"),
    [
        ("WHERE direct > 0.5 AND name0 < name1", 2),
        ("WHERE why IS NULL", 8),
        ("WHERE len(why) = 0", 6),
        ("WHERE list_contains(why, :middle)", 2),
        ("WHERE name1 = 'd' AND name0 != 'd' AND NOT list_contains(why, 'a')", 3),
        ("WHERE name0 = name1 AND len(why) > 0", 0),
        ("WHERE name0 = 'none' ORDER BY len(why)", 0),
        ("ORDER BY why DESC, direct LIMIT 3", 3),
    ],
)
def test_clauses_subqueries_and_tables(db, tail, rows):
    """The type must hold even if all the sets are empty, or all are NULL, or there are no rows."""
    query = f"ESTIMATE {BOTH} {PAIRS} {tail}"
    found = db.execute(query, middle=MIDDLE)
    check(found, rows)
    db.execute(f"CREATE TABLE kept AS {query}; CREATE TABLE selected AS FROM ({query})", middle=MIDDLE)
    for table in ("kept", "selected"):
        assert scalar(db, f"SELECT typeof(any_value(why)) FROM {table}") == "VARCHAR[]"
        stored = db.execute(f"SELECT why IS NULL AS direct, why FROM {table}")
        assert [None if direct else list(why) for direct, why in stored.to_numpy()] == list(found["why"])


def test_groups_and_expressions_give_lists_too(db):
    found = db.execute(f"ESTIMATE SEPARATING SET AS why, count(*) AS n {PAIRS} GROUP BY why")
    assert found.to_numpy().tolist() == [[[], 6], [[MIDDLE], 2], [None, 8]]
    assert scalar(db, "ESTIMATE list_append(SEPARATING SET OF a WITH d, 'x') BY g") == ["x"]
    assert scalar(db, "ESTIMATE array_to_string(SEPARATING SET OF a WITH c, '+') BY g") == MIDDLE


def test_columns_of_one_name_do_not_displace_the_sets(db):
    inner = "ESTIMATE 1 AS x, 2 AS x, SEPARATING SET OF a WITH c AS why BY g"
    assert scalar(db, f"SELECT why[1] FROM ({inner})") == MIDDLE


def test_a_rearranged_result_can_be_loaded(db):
    db.load("t", db.execute(f"ESTIMATE {BOTH} {PAIRS}")[["why", "direct"]])
    assert scalar(db, "SELECT sum(direct) FROM t") == 8


def test_screening_keeps_the_pairs_that_are_explained_away(db, monkeypatch):
    monkeypatch.setattr(pair_screening, "MIN_SCREENED", 4)
    check(db.execute(f"ESTIMATE {BOTH} {PAIRS} WHERE direct < 0.5"), 8)
    check(db.execute(f"ESTIMATE {BOTH} {PAIRS} ORDER BY direct DESC LIMIT 12"), 12)
    check(db.execute(f"ESTIMATE {BOTH} {PAIRS} WHERE DEPENDENCE PROBABILITY > 0.5 AND direct < 0.5"), 2)


def test_the_new_words_are_still_names(db):
    declare(db, "direct ~ normal(0, 1); separating ~ normal(direct, 1); focused ~ normal(separating, 1)", "h")
    assert scalar(db, "ESTIMATE SEPARATING SET OF direct WITH focused AS separating BY h") == ["separating"]
    drawn = db.execute("SIMULATE direct, separating + 1 AS set, focused FROM h GIVEN direct = 1 LIMIT 1")
    assert list(drawn) == ["direct", "set", "focused"]


def test_explain(db):
    plan = list(db.execute(f"EXPLAIN ESTIMATE {BOTH} {PAIRS}")["plan"])
    assert [line for line in plan if line[0] != " "] == ["DIRECT DEPENDENCE PROBABILITY", "SEPARATING SET"]


@pytest.mark.parametrize("prefix", ["", "EXPLAIN "])
@pytest.mark.parametrize(
    ("query", "message"),
    [
        (f"ESTIMATE PROBABILITY OF (DIRECT DEPENDENCE PROBABILITY > 0.5) {PAIRS}", "with PROBABILITY OF"),
        (
            f"ESTIMATE PROBABILITY OF (MUTUAL INFORMATION > len(SEPARATING SET)) {PAIRS}",
            "with PROBABILITY OF",
        ),
        ("SIMULATE SEPARATING SET OF a WITH c FROM MODELS OF g", "with FROM MODELS OF"),
        ("ESTIMATE SEPARATING SET OF (a, d) WITH c BY g", "SEPARATING SET is of one variable"),
        ("ESTIMATE DIRECT DEPENDENCE PROBABILITY BY g", "Here this takes OF a WITH b"),
    ],
)
def test_mistakes(db, prefix, query, message):
    with pytest.raises(ppl.Error, match=message):
        db.execute(prefix + query)
