"""Every format gives the table that its CSV file does, and a damaged file gives an error."""

import bz2
import json
import sys
from functools import cache

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
import rdata

import ppl
from ppl.data.readers import archives
from ppl.data.readers.reading import read_table
from ppl.frontends.command import main
from tests.data.readers.writers import WRITERS, csv_bytes, write_rds, write_zip
from tests.data.tables import contents
from tests.queries import fit, scalar


@cache
def mixed_table():
    rng = np.random.default_rng(0)
    z = rng.standard_normal(120)
    frame = pd.DataFrame(
        {
            "x": (z + rng.normal(0, 0.5, 120)).round(2),
            "price": (np.exp(z) + 0.25).round(2),
            "grade": np.digitize(z, [-1, 0, 1]) + 1.0,
            "kind": np.where(z + rng.standard_normal(120) > 0, "café", "tea"),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(300, size=120), "D"),
        }
    )
    return frame.mask((rng.random(frame.shape) < 0.1) & (frame.columns != "price"))


def answers(source):
    with ppl.connect() as db:
        fit(db, source, models=2)
        types = db.execute("GUESS SCHEMA FOR t")["stattype"].tolist()
        return (
            contents(db.execute("FROM t")),
            types,
            scalar(db, "ESTIMATE MUTUAL INFORMATION OF x WITH kind BY g"),
        )


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / "t.csv"
    path.write_bytes(csv_bytes(mixed_table()))
    found = answers(path)
    assert found[1] == ["numerical", "magnitude", "ordinal", "nominal", "numerical"] and found[2] > 0
    return found


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_gives_the_values_types_and_information_of_its_csv(tmp_path, expected, kind):
    WRITERS[kind](mixed_table(), tmp_path / "t")
    assert answers(tmp_path / "t") == expected


@pytest.mark.parametrize(
    "convert", [polars.from_pandas, lambda frame: polars.from_pandas(frame).lazy(), pyarrow.table]
)
def test_tables_of_polars_and_arrow(expected, convert):
    assert answers(convert(mixed_table())) == expected


def test_polars_keeps_its_order_and_its_long_integers():
    sizes = polars.Series(["M", "S", None], dtype=polars.Enum(["S", "M"]))
    table = read_table(polars.DataFrame({"size": sizes, "n": [2**60 + 1, None, 3]}))
    assert table["size"].cat.categories.tolist() == ["S", "M"] and table["n"][0] == 2**60 + 1


@pytest.mark.parametrize("share", [0.13, 0.61, 0.97])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_is_refused_and_changes_nothing(db, tmp_path, kind, share):
    WRITERS[kind](mixed_table(), path := tmp_path / "cut")
    whole = read_table(path)
    file = path / "part-3.parquet" if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    try:
        db.load("t", path)
    except ppl.Error as error:
        assert "cut' is" in str(error) and "damaged" in str(error)
        assert db.execute("SHOW TABLES").empty
    else:  # only padding or notes were lost
        assert share > 0.9 and contents(db.execute("FROM t")) == contents(whole)


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind != "parquet folder"])
def test_a_file_with_noise_after_its_start_is_refused(tmp_path, kind):
    WRITERS[kind](mixed_table(), path := tmp_path / "noisy")
    content = path.read_bytes()
    path.write_bytes(content[:40] + np.random.default_rng(0).bytes(len(content) - 40))
    with pytest.raises(ppl.Error, match="noisy'"):
        read_table(path)


@pytest.mark.parametrize(
    ("kind", "library"),
    [("sav", "pyreadstat"), ("rds", "rdata"), ("ods", "python_calamine"), ("feather", "pyarrow")],
)
def test_without_the_extra_the_error_gives_the_command(tmp_path, monkeypatch, kind, library):
    WRITERS[kind](mixed_table(), tmp_path / "t")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ppl.Error, match=r"pip install 'cmi-ppl\[formats\]'"):
        read_table(tmp_path / "t")


def write_survey(path):
    rng = np.random.default_rng(0)
    trust = rng.choice([1.0, 2, 3, 9], 80)
    frame = pd.DataFrame({"q1": trust, "q2": 1 + (trust > 1), "q3": rng.integers(1, 6, 80)}, dtype=float)
    pyreadstat.write_sav(
        frame,
        str(path),
        column_labels={"q1": "Trust in <b>banks</b>"},
        variable_value_labels={
            "q1": {1: "low", 2: "some", 3: "high", 9: "Refused"},
            "q2": {1: "no", 2: "yes"},
            "q3": {1: "never", 5: "always"},
        },
        missing_ranges={"q1": [9]},
        variable_measure={"q1": "ordinal", "q2": "nominal"},
    )
    return frame


def test_value_labels_their_order_and_declared_missing_codes(db, tmp_path):
    codes = write_survey(tmp_path / "s.sav")
    db.load("t", tmp_path / "s.sav")
    table = db.execute("FROM t")
    assert (
        table["q1"].fillna("").tolist() == codes["q1"].map({1: "low", 2: "some", 3: "high", 9: ""}).tolist()
    )
    assert set(table["q2"]) == {"no", "yes"} and table["q3"].tolist() == codes["q3"].tolist()
    assert db._catalog.database.orders("t") == {"q1": ("low", "some", "high")}


def test_variable_labels_show_in_the_report_as_text(tmp_path):
    write_survey(tmp_path / "s.sav")
    assert main(["explore", str(tmp_path / "s.sav"), "--seconds", "0.2", "-o", str(tmp_path / "r.html")]) == 0
    assert "Trust in &lt;b&gt;banks" in (tmp_path / "r.html").read_text("utf-8")


def test_a_code_that_is_labeled_but_not_declared_missing_gets_advice_that_works(db, tmp_path):
    frame = pd.DataFrame({"age": [*range(20, 50), 99.0], "same": [1.0, 2] * 15 + [3]})
    labels = {"age": {99: "Refused"}, "same": {1: "a", 2: "a", 3: "b"}}
    pyreadstat.write_dta(frame, str(tmp_path / "s.dta"), variable_value_labels=labels)
    with pytest.warns(ppl.Warning, match="99 is labeled 'Refused'") as caught:
        db.load("t", tmp_path / "s.dta")
    assert set(db.execute("FROM t")["same"]) == {"a (1)", "a (2)", "b"}
    db.execute(f"CREATE POPULATION p FOR t ({str(caught[0].message).partition('the clause ')[2][:-1]})")
    assert db._catalog.population("p").preparation.missing == {"age": (99,)}


def test_stata_dates_in_any_display_format_and_single_precision(tmp_path):
    frame = pd.DataFrame({"day": [23376.0]})
    pyreadstat.write_dta(frame, str(tmp_path / "a"), variable_format={"day": "%tdDD/NN/CCYY"})
    assert read_table(tmp_path / "a")["day"][0] == pd.Timestamp("2024-01-01")
    pd.DataFrame({"x": np.float32([0.1])}).to_stata(tmp_path / "b", write_index=False)
    assert read_table(tmp_path / "b")["x"][0] == 0.1


def test_a_transport_file_states_no_encoding(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"w": ["cafX"]}), str(path := tmp_path / "t"))
    path.write_bytes(path.read_bytes().replace(b"cafX", b"caf\xe9"))
    with pytest.raises(ppl.Error, match="encoding='cp1252'"):
        read_table(path)
    assert read_table(path, encoding="cp1252")["w"][0] == "café"


def test_r_factors_row_names_and_workspaces(tmp_path):
    frame = pd.DataFrame(
        {"size": pd.Categorical(["M", None, "S"], ["S", "M"]), "n": pd.array([1, None, 3], "Int32")},
        index=pd.Index(["a", "b", "c"], dtype=object),  # the library cannot write pandas 3's text
    )
    rdata.write_rda(tmp_path / "w", {"one": frame, "two": frame[["n"]], "k": 3})
    with pytest.warns(ppl.Warning, match="sheet='two'"):
        table = read_table(tmp_path / "w")
    assert contents(table) == {"row_names": ["a", "b", "c"], "size": ["M", None, "S"], "n": [1, None, 3]}
    assert list(read_table(tmp_path / "w", sheet="two")) == ["row_names", "n"]
    rdata.write_rds(tmp_path / "v", np.arange(3.0))
    with pytest.raises(ppl.Error, match="holds no data frame"):
        read_table(tmp_path / "v")


def test_r_times_ordered_factors_and_the_labels_of_haven(tmp_path):
    frame = pd.DataFrame({"at": [86400.5, np.nan, 0], "size": np.int32([2, 1, 2]), "q": [1.0, 2, 9]})
    labels = pd.Series({"no": 1.0, "yes": 2.0})
    attributes = {
        0: {"class": np.array(["POSIXct", "POSIXt"])},
        1: {"levels": np.array(["S", "M"]), "class": np.array(["ordered", "factor"])},
        2: {
            "labels": labels,
            "label": "Agreed?",
            "na_values": 9.0,
            "class": np.array(["haven_labelled_spss", "haven_labelled"]),
        },
    }
    write_rds(frame, tmp_path / "t", attributes)
    table = read_table(tmp_path / "t")
    times = [pd.Timestamp("1970-01-02 00:00:00.5"), None, pd.Timestamp(0)]
    assert contents(table) == {"at": times, "size": ["M", "S", "M"], "q": ["no", "yes", None]}
    assert table["size"].cat.categories.tolist() == ["S", "M"] and table.attrs["descriptions"] == {
        "q": "Agreed?"
    }


ROWS = [{"a": 1, "b": {"c": "x"}}, {"a": None, "b": {"c": "y"}}]


@pytest.mark.parametrize(
    "document",
    [
        ROWS,
        {"count": 2, "results": ROWS},
        [{"page": 1}, ROWS],
        [["a", "b.c"], ["1", "x"], [None, "y"]],
        {"a": [1, None], "b.c": ["x", "y"]},
    ],
)
def test_shapes_of_json(read, document):
    assert contents(read(json.dumps(document, indent=1))) == {"a": [1, None], "b.c": ["x", "y"]}


def test_subfolders_of_parquet_give_a_column(tmp_path):
    frame = pd.DataFrame({"year": [2020, 2021], "x": [1.5, 2.5]})
    frame.to_parquet(folder := tmp_path / "run=1" / "t", partition_cols=["year"])
    assert contents(read_table(folder)) == contents(frame)


def test_the_choice_among_the_files_of_a_zip(tmp_path):
    files = {
        "Metadata_Country.csv": "m,n\n" + "1,2\n" * 9,
        "big.csv": "a,b\n1,2\n3,4\n",
        "d/small.csv": "c\n5\n",
    }
    write_zip(files, path := tmp_path / "t.zip")
    with pytest.warns(ppl.Warning, match="member='d/small.csv'"):
        assert list(read_table(path)) == ["a", "b"]
    assert list(read_table(path, member="d/small.csv")) == ["c"]
    with pytest.raises(ppl.Error, match=r"Did you mean 'big\.csv'"):
        read_table(path, member="bgi.csv")


def test_an_archive_that_unpacks_too_far_is_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_SIZE_AT_ANY_RATIO", 1000)
    with pytest.raises(ppl.Error, match="more than 1,000 times its size"):
        read(bz2.compress(b"0" * 1_000_000))
    monkeypatch.setattr(archives, "_MAX_RATIO", 10)
    monkeypatch.setattr(archives, "_copy", None)  # a zip states its sizes, so nothing is unpacked
    write_zip({"t.csv": "0" * 100_000}, tmp_path / "t.zip")
    with pytest.raises(ppl.Error, match="times its size"):
        read_table(tmp_path / "t.zip")
