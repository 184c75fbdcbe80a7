import subprocess
import sys
import time
from contextlib import closing, contextmanager

import duckdb
import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.data.store.database import Database
from ppl.data.store.storage import Store


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "work.db"
    with closing(Database(path)) as db:
        db.create_table("t", pd.DataFrame({"x": np.random.default_rng(0).random(1000)}))
        Store(db).put("generator", "g", {"state": np.arange(3)})
    return path


def refused(path, complaint):
    before = path.read_bytes()
    with pytest.raises(ppl.Error, match=complaint), closing(Database(path)) as db:
        db.fetch("t")
    assert path.read_bytes() == before


@contextmanager
def running(script, *arguments):
    """Another process, from when it prints a line until it is killed."""
    with subprocess.Popen([sys.executable, "-c", script, *arguments], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


def test_reopening(path):
    with closing(Database(path)) as db:
        store, fingerprint = Store(db), db.fingerprint("t", ["x"])
        for key in ("b", "a", "c", "b"):
            store.put("population", key, key * 2)
        store.delete("population", "c")
        with pytest.raises(ZeroDivisionError), db.transaction():
            store.put("population", "a", "undone")
            raise ZeroDivisionError
    with closing(Database(path)) as db:
        store = Store(db)
        assert store.keys("population") == ["b", "a"]
        assert [store.get("population", key) for key in "abc"] == ["aa", "bb", None]
        assert store.get("generator", "g")["state"].tolist() == [0, 1, 2]
        assert (db.table_names(), db.fingerprint("t", ["x"])) == (["t"], fingerprint)


def test_two_connections_in_one_process_see_each_other(path):
    with closing(Database(path)) as first, closing(Database(path)) as second:
        before = first.fingerprint("t", ["x"])
        second.query("DELETE FROM t WHERE x < 0.5")
        assert first.fingerprint("t", ["x"]) != before


def test_a_newer_format(path):
    with duckdb.connect(path) as connection:
        connection.execute('UPDATE "ppl store".format SET version = 2')
    refused(path, r"format version 2.*Upgrade")


def test_a_view_is_not_run_for_the_format(path):
    with duckdb.connect(path) as connection:
        connection.execute("""DROP TABLE "ppl store".format; CREATE VIEW "ppl store".format AS SELECT 1""")
    refused(path, "did not create")


def test_not_a_database(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    refused(tmp_path / "t.csv", "not a database")
    (tmp_path / "old.bdb").write_bytes(b"SQLite format 3\0")
    refused(tmp_path / "old.bdb", "SQLite")
    for wrong, complaint in ((tmp_path, "not a file"), (tmp_path / "absent/x.db", "does not exist")):
        with pytest.raises(ppl.Error, match=complaint):
            Database(wrong)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:100],
        lambda data: data[: len(data) // 2],
        lambda data: data[:20_000] + bytes(byte ^ 1 for byte in data[20_000:]),
    ],
)
def test_a_damaged_file(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    refused(path, "damaged")


def test_an_empty_file_and_a_stale_log_make_a_new_database(tmp_path):
    (tmp_path / "new.db").touch()
    (tmp_path / "new.db.wal").write_bytes(b"of a deleted database")
    with closing(Database(tmp_path / "new.db")) as db:
        assert db.table_names() == []
    assert [file.name for file in tmp_path.iterdir()] == ["new.db"]


def test_a_file_that_another_process_holds(path):
    script = "import duckdb, sys, time; c = duckdb.connect(sys.argv[1]); print(flush=True); time.sleep(60)"
    with running(script, path):
        refused(path, "in use by another process")


WRITER = """
import itertools, sys, numpy as np, pandas as pd
from ppl.data import Database
from ppl.data import Store
print(flush=True)
db = Database(sys.argv[1])
for step in itertools.count(1):
    frame = pd.DataFrame({"step": [step]})
    frame.attrs["keys"] = ["step"]
    with db.transaction():
        db.query("DROP TABLE IF EXISTS t")
        db.create_table("t", frame)
        Store(db).put("state", "g", np.full(200_000, step))
"""


@pytest.mark.parametrize("seconds", [0.01, 0.5])
def test_a_killed_writer_leaves_whole_transactions(tmp_path, seconds):
    with running(WRITER, tmp_path / "work.db"):
        time.sleep(seconds)
    with closing(Database(tmp_path / "work.db")) as db:
        state = Store(db).get("state", "g")
        if state is None:
            assert db.table_names() == []
        else:
            assert (set(state), db.key_columns("t")) == (set(db.fetch("t")["step"]), ["step"])


def test_checkpoints_reuse_their_space(path):
    rng = np.random.default_rng(0)
    with closing(Database(path)) as db:
        for _ in range(30):
            Store(db).put("state", "g", rng.random(125_000))
            db.query("CHECKPOINT")
    assert path.stat().st_size < 6_000_000  # of the 30 MB that were written
