import signal
from contextlib import closing, suppress

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.data.readers.reading import read_table
from ppl.data.store.database import Database, quote_name
from tests.data.tables import contents


@pytest.fixture
def db():
    with closing(Database()) as database:
        database.create_table(
            "t", pd.DataFrame({"height": [1.5, np.nan, 3], "kind": pd.Categorical([*"aba"])})
        )
        yield database


def test_any_name_or_label_stays_text(db):
    names = ['a"; DROP TABLE t; --', "it's 50%", "select", "größe 名", "$x", "rowid", "a.b"]
    frame = pd.DataFrame(dict.fromkeys(names, names))
    frame.attrs["keys"] = names[:1]
    db.create_table(names[0], frame)
    assert contents(db.fetch(names[0].upper())) == contents(frame)
    assert db.key_columns(names[0]) == names[:1]
    assert contents(db.fetch(names[0], ["GRÖSSE 名"])) == {"GRÖSSE 名": names}
    assert len(db.query(f"FROM {quote_name(names[0])} WHERE {quote_name('$x')} = $x", {"x": names[0]})) == 1
    assert db.table_names() == [names[0], "t"]


def test_types_survive(db, read):
    table = read("i,b,d,s,e\n9007199254740993,true,2024-01-02,007,\n,,,x,\n")
    db.create_table("u", table)
    assert contents(db.fetch("u")) == contents(table)
    assert "".join(dtype.kind for dtype in db.fetch("u").dtypes) == "ibMOf"


def test_rows_count_from_one_without_gaps(db):
    with db.transaction():
        assert db.query("DELETE FROM t WHERE kind = 'b'") is None
        db.query("INSERT INTO t VALUES ($h, 'new')", {"H": np.float32(4), "unused": 1})
        db.query("UPDATE t SET height = 9 WHERE height = 1.5")
        assert db.fetch("t")["height"].to_dict() == {1: 9, 2: 3, 3: 4}
    assert db.fetch("t", []).shape == (3, 0)


def test_a_misspelled_name(db):
    with pytest.raises(ppl.Error, match="Did you mean 'height'"):
        db.fetch("t", ["hieght"])
    for name in ("hieght", '"hieght"'):
        with pytest.raises(ppl.Error, match="height"):
            db.query(f"SELECT {name} FROM t")
    with pytest.raises(ppl.Error, match="already a table"):
        db.create_table("T", pd.DataFrame({"a": [1]}), temporary=True)


@pytest.mark.parametrize("temporary", [False, True])
def test_keys_go_with_their_table(db, temporary):
    db.create_table("u", read_table(pd.DataFrame({"a": [1]}).rename_axis("who")), temporary)
    assert db.key_columns("U") == ["who"]
    db.query("DROP TABLE u")
    db.query("CREATE TABLE u AS SELECT 1 AS who")
    assert db.key_columns("u") == []


def test_an_interrupt_rolls_everything_back(db):
    before = db.fingerprint("t", ["height"])
    with pytest.raises(KeyboardInterrupt), db.transaction():
        with db.transaction():
            db.query("DELETE FROM t")
        db.create_table("u", pd.DataFrame({"a": [1]}))
        assert db.table_names() == ["t", "u"]
        assert db.fingerprint("t", ["height"]) != before
        raise KeyboardInterrupt
    assert (db.table_names(), db.fingerprint("t", ["height"])) == (["t"], before)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends a signal")
def test_ctrl_c_stops_a_long_statement(db):
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), db.transaction():
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            db.query("CREATE TABLE u AS SELECT count(*) FROM range(5_000_000_000) WHERE range % 7 = 1")
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    assert db.table_names() == ["t"]


def test_a_caught_failure_does_not_pass_for_a_commit(db):
    with pytest.raises(ppl.Error), db.transaction():
        db.query("DELETE FROM t WHERE kind = 'b'")
        with suppress(ppl.Error):
            db.query("SELECT CAST(s AS INT) FROM f", frames={"f": pd.DataFrame({"s": ["x"]})})
    assert (len(db.fetch("t")), db.table_names()) == (3, ["t"])


def test_fingerprint(db):
    seen = [db.fingerprint("t", ["height", "kind"])]
    db.query("ALTER TABLE t ADD COLUMN other INT")
    assert db.fingerprint("t", ["height", "kind"]) == seen[0]
    for change in (
        "UPDATE t SET height = 0 WHERE height IS NULL",
        "UPDATE t SET kind = 'c' WHERE kind = 'b'",
        "CREATE OR REPLACE TABLE t AS FROM t ORDER BY height",
        "INSERT INTO t VALUES (NULL, NULL, NULL)",
    ):
        db.query(change)
        seen.append(db.fingerprint("t", ["height", "kind"]))
    assert len(set(seen)) == 5


def test_frames_last_for_one_statement(db):
    f = pd.DataFrame({"a": [1, 2]})
    assert db.query("SELECT sum(a) AS Count FROM f", frames={"f": f})["Count"].tolist() == [3]
    with pytest.raises(ppl.Error, match="does not exist"):
        db.query("FROM f")


@pytest.mark.parametrize(
    "sql",
    ["FROM read_csv('{file}')", "COPY t TO '{file}'", "ATTACH '{file}.db'", "SET threads = 1",
     "LOAD '{file}'", "COMMIT", "SELECT 1; DROP TABLE t", "SELECT $absent", "SELEC 1", "SELECT '\ud800'"],
)  # fmt: skip
def test_refused(db, tmp_path, sql):
    file = tmp_path / "own.csv"
    file.write_text("a\n1\n")
    with pytest.raises(ppl.Error):
        db.query(sql.format(file=file))
    assert (list(tmp_path.iterdir()), file.read_text(), db.table_names()) == ([file], "a\n1\n", ["t"])


def test_closed(db):
    db.close()
    with pytest.raises(ppl.Error, match="closed"):
        db.table_names()
