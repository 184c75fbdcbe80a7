"""In plain SQL too, rowid counts from 1 without gaps."""

import pandas as pd
import pytest

import ppl


@pytest.fixture(params=["dense", "after a deletion"])
def letters(db, request):
    db.load("t", pd.DataFrame({"word": list("abc" if request.param == "dense" else "axbc")}))
    db.execute(
        "DELETE FROM t WHERE word = 'x'; CREATE TABLE u AS SELECT 2 AS rowid; CREATE POPULATION p FOR t"
    )
    return db


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT word FROM t WHERE rowid = 2", ["b"]),
        ("SELECT rowid FROM main.t ORDER BY rowid DESC", [3, 2, 1]),
        ("SELECT v.rowid * 10 FROM t AS v WHERE rowid > 1 ORDER BY 1", [20, 30]),
        ("SELECT word FROM t WHERE rowid = (SELECT max(rowid) FROM t)", ["c"]),
        ("SELECT word FROM t WHERE EXISTS (SELECT 1 FROM u WHERE u.rowid = t.rowid)", ["b"]),
        ("SELECT (SELECT rowid) FROM t ORDER BY word", [1, 2, 3]),
        ("SELECT word, -rowid AS rowid FROM t ORDER BY rowid", ["c", "b", "a"]),
        ("SELECT rowid FROM u UNION ALL SELECT min(rowid) FROM t", [2, 1]),
        ("WITH w AS (SELECT rowid, word FROM t) SELECT word FROM w WHERE rowid = 3", ["c"]),
        (
            "SELECT t.word || e.word FROM t JOIN (ESTIMATE rowid, word FROM p) e ON t.rowid = e.rowid "
            "ORDER BY 1",
            ["aa", "bb", "cc"],
        ),
        ("UPDATE t SET word = 'z' WHERE rowid = 2; SELECT word FROM t", ["a", "z", "c"]),
        ("DELETE FROM t WHERE rowid IN (SELECT rowid FROM u); SELECT word FROM t", ["a", "c"]),
        ("INSERT INTO u (rowid) SELECT rowid FROM t WHERE word = 'c'; SELECT rowid FROM u", [2, 3]),
        ("CREATE VIEW v AS SELECT rowid FROM t; DELETE FROM t WHERE rowid = 1; FROM v ORDER BY 1", [1, 2]),
    ],
)
def test_rowid_is_the_position(letters, query, expected):
    assert letters.execute(query).iloc[:, 0].tolist() == expected


def test_it_keeps_its_name(letters):
    assert letters.execute("SELECT t.rowid, word FROM t").columns.tolist() == ["rowid", "word"]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT word FROM t JOIN u USING (rowid)",
        "SELECT * FROM t JOIN (ESTIMATE rowid FROM p) e USING (rowid)",
        "SELECT rowid FROM t, (SELECT 1)",
    ],
)
def test_an_unclear_rowid_is_refused(letters, query):
    with pytest.raises(ppl.Error, match="Say whose rowid"):
        letters.execute(query)
