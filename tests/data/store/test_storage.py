import subprocess
import sys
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
    """Run a script in another process, which is killed on leaving. A script stalls by reading its stdin."""
    command = [sys.executable, "-c", script, *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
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
        connection.execute('UPDATE "ppl store".format SET version = 3')
    refused(path, r"format version 3.*Upgrade")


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
    script = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print('open', flush=True); sys.stdin.read()"
    )
    with running(script, path) as holder:
        assert holder.stdout.readline() == "open\n"
        refused(path, "in use by another process")


# Prints the number of each transaction once it is committed, and stalls inside transaction argv[2].
WRITER = """
import itertools, sys, numpy as np, pandas as pd
from ppl.data import Database, Store
db = Database(sys.argv[1])
for step in itertools.count(1):
    frame = pd.DataFrame({"step": [step]})
    frame.attrs["keys"] = ["step"]
    with db.transaction():
        db.query("DROP TABLE IF EXISTS t")
        db.create_table("t", frame)
        Store(db).put("state", "g", np.full(200_000, step))
        Store(db).put("step", str(step), step)
        if str(step) == sys.argv[2]:
            print("stalled", flush=True)
            sys.stdin.read()
    print(step, flush=True)
"""


def count_whole_transactions(path):
    """Return how many of the writer's transactions are saved, and require that none is there in part."""
    with closing(Database(path)) as db:
        store = Store(db)
        steps = [store.get("step", key) for key in store.keys("step")]
        last = len(steps)
        assert steps == list(range(1, last + 1))
        assert db.fetch("t")["step"].tolist() == [last]
        assert db.key_columns("t") == ["step"]
        np.testing.assert_array_equal(store.get("state", "g"), np.full(200_000, last), strict=True)
    return last


@pytest.mark.parametrize("commits", [1, 15])
def test_a_killed_writer_keeps_every_committed_transaction(tmp_path, commits):
    with running(WRITER, tmp_path / "work.db", "never") as writer:
        for step in range(1, commits + 1):
            assert int(writer.stdout.readline()) == step
        writer.kill()
        reported = commits + len(writer.stdout.read().split())
    # The kill may fall between a commit and its report.
    assert count_whole_transactions(tmp_path / "work.db") in (reported, reported + 1)


def test_a_writer_killed_inside_a_transaction_leaves_none_of_it(tmp_path):
    with running(WRITER, tmp_path / "work.db", "3") as writer:
        assert [writer.stdout.readline() for _ in range(3)] == ["1\n", "2\n", "stalled\n"]
    assert count_whole_transactions(tmp_path / "work.db") == 2


CREATOR = """
import sys
from ppl.data.store import opening
def stall(connection):
    print("stalled", flush=True)
    sys.stdin.read()
opening._add_schema = stall
opening.open_database(sys.argv[1])
"""


def test_a_writer_killed_while_creating_the_file_leaves_no_half_made_one(tmp_path):
    with running(CREATOR, tmp_path / "work.db") as creator:
        assert creator.stdout.readline() == "stalled\n"
    assert not (tmp_path / "work.db").exists()
    with closing(Database(tmp_path / "work.db")) as db:
        assert db.table_names() == []


def test_checkpoints_reuse_their_space(path):
    rng = np.random.default_rng(0)
    with closing(Database(path)) as db:
        for _ in range(30):
            Store(db).put("state", "g", rng.random(125_000))
            db.query("CHECKPOINT")
    assert path.stat().st_size < 6_000_000  # of the 30 MB that were written
