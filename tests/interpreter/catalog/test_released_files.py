"""Files written by earlier releases open whole and give the same answers. Never regenerate them."""

import json
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pytest

import ppl
from tests.queries import short_fit

FIXTURES = Path(__file__).parents[2] / "fixtures"
# A stored default gains the members that need no chains.
GAINED = {"version1": [], "version2": ["p_focused", "p_log_linear", "p_rows"]}


@pytest.mark.parametrize("version", ["version1", "version2"])
def test_a_released_file(tmp_path, version):
    """The JSON beside each file holds queries whose answers involve no sampling, with those answers."""
    path = shutil.copy(FIXTURES / f"{version}.db", tmp_path)
    with ppl.connect(path) as db, short_fit():
        for query, answer in json.loads((FIXTURES / f"{version}.json").read_text("utf-8")).items():
            found = db.execute(query)
            if query == "SHOW GENERATORS":
                is_gained = found["name"].isin(GAINED[version])
                assert is_gained.sum() == len(GAINED[version])
                found = found[~is_gained].reset_index(drop=True)
            pd.testing.assert_frame_equal(found, pd.DataFrame(answer), check_dtype=False, rtol=1e-6)
        db.execute("INSERT INTO t FROM t LIMIT 1; ANALYZE g FOR 2 ITERATIONS")
        assert db.execute("DESCRIBE g")[["rows", "iterations"]].to_numpy().tolist() == [[41, 12]]
        assert db.execute("SIMULATE * FROM g LIMIT 5").notna().all().all()


def format_version(path):
    with duckdb.connect(path) as connection:
        return connection.execute('FROM "ppl store".format').fetchall()


def test_a_version_1_file_is_upgraded_by_the_first_write_that_succeeds(tmp_path):
    path = shutil.copy(FIXTURES / "version1.db", tmp_path)
    with ppl.connect(path) as db, short_fit():
        before = db.execute("DESCRIBE DIAGNOSTICS OF g")
        population = db.execute("DESCRIBE g")["population"][0]
        with pytest.raises(ppl.Error, match="listed twice"):
            db.execute(f"CREATE GENERATOR best FOR {population} AS BEST OF (g, g)")
    assert format_version(path) == [(1,)]
    with ppl.connect(path) as db:
        db.execute(f"CREATE GENERATOR best FOR {population} AS BEST OF (g)")
    assert format_version(path) == [(2,)]
    with ppl.connect(path) as db, short_fit():
        assert db.execute("DESCRIBE DIAGNOSTICS OF g").equals(before)
        assert db.execute("DESCRIBE DIAGNOSTICS OF best").equals(before)
