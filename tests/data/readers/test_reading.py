import datetime
import gzip
import io
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ppl
from ppl.data.readers.reading import read_table
from ppl.data.stattypes import guess_stattype
from ppl.data.values import options
from tests.data.tables import contents, values

SMALL = {"a": [1, 3], "b": [2, 4]}


def xlsx(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ('a , b\n "1" , "2" \n3,4', SMALL),
        ("a  b\n1  2\n3  4\n", SMALL),
        ("```csv\na,b\n1,2\n# a remark\n3,4\n```\n", SMALL),
        ("a,b\n1,2,\n3,4,\n", SMALL),
        ("#,b\n1,2\n3,4\n", {"#": [1, 3], "b": [2, 4]}),
        ("a,b\n", {"a": [], "b": []}),
        ("a,b\nx,y\na,b\n", {"a": ["x", "a"], "b": ["y", "b"]}),
        ("a,b\n1,\n2,\n", {"a": [1, 2], "b": [None, None]}),
        ("x\n2.5\n\noops\n\n", {"x": ["2.5", None, "oops"]}),
        ("kg, net;m, gross\n1,5;2,5\n", {"kg, net": [1.5], "m, gross": [2.5]}),
        ('a,b\n"x\r\ny ""z""",5" disk\n', {"a": ['x\ny "z"'], "b": ['5" disk']}),
        ("land,1990,2000\nx,1.5,2.5\n", {"land": ["x"], "1990": [1.5], "2000": [2.5]}),
        ("a,b\nAverage,1\nGood,2\nAverage,3\n", {"a": ["Average", "Good", "Average"], "b": [1, 2, 3]}),
        ("0,1,2\n5,6,7\n", {"0": [5], "1": [6], "2": [7]}),
        ("a,b\nx,1\ny,\n", {"a": ["x", "y"], "b": [1, None]}),
        ("p,,q,\nn,m,n,m\n1,2,3,4\n", {"p n": [1], "p m": [2], "q n": [3], "q m": [4]}),
        ("a,b\ncafe\u0301,x\xa0y\n", {"a": ["café"], "b": ["x y"]}),
    ],
)
def test_layouts(read, text, table):
    assert contents(read(text)) == table


@pytest.mark.parametrize(
    ("text", "notice", "table"),
    [
        ("a,b\n1,2\n3,4\nTotal,6\n\nSource: us\n", "from line 4 .'Total'", SMALL),
        ("a,b\nmm,mm\n1,2\n3,4\n", "line 2.*units", SMALL),
        ("a,b,c\n1,2\n3,4,5\n", "Line 2.*too few", {**SMALL, "c": [None, 5]}),
        ("a,b\nx,1,2\ny,3,4\n", "row name", {"column_1": ["x", "y"], **SMALL}),
        ("mass,Mass\n1,2\n", "'mass' and 'Mass'", {"mass": [1], "Mass_2": [2]}),
        ('a,b\n1,"\n2,"\n', "quote on line 2", {"a": [1], "b": ["2,"]}),
    ],
)
def test_what_is_changed_is_reported(read, text, notice, table):
    with pytest.warns(ppl.Warning, match=notice):
        assert contents(read(text)) == table


@pytest.mark.parametrize(
    ("content", "complaint", "way_out"),
    [
        ("5,2\n3,4\n", "Line 1.*header=false", {"header": "false"}),
        ("1,2,3\n3,4,5\n", "header=false", {"header": False}),
        ("2007,x\n2008,y\n3,z\n", "header=false", {"header": None}),
        ("p,q\na,b\n1,2\n3,4\n", "header=2", {"header": "2"}),
        ("a,b\n1,2\n5,6,7\n3,4\n", "Line 3 .*3 cells.*skip=3", {"skip": 3}),
        (b"a,b\n1,x\n3,\xff\n", r"f\.csv.*0xFF on line 3.*encoding", {"encoding": "latin-1"}),
        ("a,b\n1,é\n3,".encode() + b"caf\xe9\n", r"f\.csv.*line 3", {"encoding": "cp1252"}),
    ],
)
def test_an_error_names_the_option_that_settles_it(read, content, complaint, way_out):
    with pytest.raises(ppl.Error, match=complaint):
        read(content)
    assert values(read(content, **way_out).iloc[:, 0])[-1:] == [3]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "is empty"),
        ('a,b\n1,"x\n2,y\n3,z\n', "quote opens on line 2"),
        ('a,b\n1,"x\n2,"y"\n', "quote opens on line 2"),
        ('a,b\n1,"x', "quote opens on line 2"),
        ("<html><table>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x02", "not a table"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (b"PK\x03\x04 and no more", "incomplete zip"),
        (b"PAR1\x15 and no more", "incomplete Parquet"),
        (gzip.compress(b"a,b\n1,2\n" * 100, mtime=0)[:-12], "incomplete gzip"),
        ("," * options.MAX_COLUMNS + "a\n", "limit is 100,000"),
    ],
    ids=lambda value: repr(value)[:25],
)
def test_refusals(read, content, complaint):
    with pytest.raises(ppl.Error, match=complaint):
        read(content)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_limits_hold_after_unzipping(read, monkeypatch, limit):
    monkeypatch.setattr(options, limit, 1000)
    with pytest.raises(ppl.Error, match="more than 1,000"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 1000))


def test_a_wrong_path(read, tmp_path):
    read("a,b\n1,2\n", name="birds.csv")
    with pytest.raises(ppl.Error, match=r"Did you mean 'birds\.csv'"):
        read_table(tmp_path / "brids.csv")
    with pytest.raises(ppl.Error, match="Cannot read"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("option", "complaint"),
    [
        ({"decimol": ","}, "Did you mean 'decimal'"),
        ({"sep": ";"}, "Did you mean 'delimiter'"),
        ({"decimal": ";"}, "must be '.' or ','"),
        ({"header": 0}, "counted from 1"),
        ({"header": 9}, "nothing on line 9"),
        ({"encoding": "zlib"}, "name of an encoding"),
        ({"sheet": 1}, "option sheet"),
        ({"text": "aa"}, "Did you mean 'a'"),
    ],
)
def test_wrong_options(read, option, complaint):
    with pytest.raises(ppl.Error, match=complaint):
        read("a,b\n1,2\n", **option)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["Москва", "Новосибирск", "Нижний Новгород", "Екатеринбург"]),
        ("cp932", ["東京都", "さいたま市", "大阪府の北部", "コンピュータ"]),
    ],
)
def test_other_code_pages(read, encoding, words):
    text = "city,n\n" + "".join(f"{word},1\n" for word in words)
    with pytest.warns(ppl.Warning, match=f"encoding='{encoding}'"):
        assert values(read(text.encode(encoding))["city"]) == words


def test_row_names_written_by_pandas_are_a_key(read):
    table = read(pd.DataFrame({"x": [1.5, 2.5]}).to_csv())
    assert (list(table), table.attrs["keys"]) == (["column_1", "x"], ["column_1"])


def test_workbook_cells(read):
    day = datetime.datetime(2024, 2, 1)
    table = read(
        xlsx(data=[["x", "d", "ok", "code"], [1.234, day, True, "007"], ["2.5", None, False, "010"]])
    )
    assert contents(table) == {
        "x": [1.234, 2.5],
        "d": [day, None],
        "ok": [True, False],
        "code": ["007", "010"],
    }


def test_choice_of_sheet(read):
    book = xlsx(notes=[["Read me"]], first=[["a", "b"], [1, 2], [3, 4]], second=[["c", "d"], [5, 6]])
    with pytest.warns(ppl.Warning, match="sheet='second'"):
        assert contents(read(book)) == SMALL
    assert list(read(book, sheet="Second")) == list(read(book, sheet="3")) == ["c", "d"]
    with pytest.raises(ppl.Error, match="Did you mean 'second'"):
        read(book, sheet="secnod")


def test_a_formula_without_a_value_is_not_an_empty_cell(read):
    with pytest.raises(ppl.Error, match=r"Cell B2 .* formula"):
        read(xlsx(data=[["a", "b"], [1, "=A2*2"]]))


def test_a_frame_is_made_plain_and_left_as_it_was():
    frame = pd.DataFrame(
        {
            "category": pd.Categorical([2, None]),
            "truth": pd.array([True, None], dtype=object),
            "mixed": [1.0, "oops"],
            "decimal": [Decimal("1.5"), None],
            "blank": ["007", " "],
            "zoned": pd.to_datetime(["2024-01-01 02:00+02:00", None]),
            "span": pd.to_timedelta(["1 min", None]),
            0: np.array([1, 2], dtype=np.uint8),
        },
        index=pd.Index(["x", "y"], name="who"),
    )
    before = frame.copy()
    table = read_table(frame)
    assert "".join(dtype.kind for dtype in table.dtypes) == "OibOfOMfi"
    assert table.iloc[0].tolist() == ["x", 2, True, "1", 1.5, "007", pd.Timestamp("2024-01-01"), 60, 1]
    assert table.iloc[1].dropna().to_dict() == {"who": "y", "mixed": "oops", "0": 2}
    assert table.attrs["keys"] == ["who"]
    pd.testing.assert_frame_equal(frame, before)


def test_options_apply_to_a_frame():
    frame = pd.DataFrame({"a": ["1,5", "x"], "b": [-9, 2]}, index=[7, 7])
    assert contents(read_table(frame, decimal=",", missing=["x", -9])) == {"a": [1.5, None], "b": [None, 2]}


PIECES = [*',;\t\n\r" .-+%$e(0)19#', "NA", "1,234", "2024-01-02", "1/2/03", " 10:30", "May", "é", "\0", "inf"]


@pytest.mark.filterwarnings("ignore::ppl.Warning")
@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["", "a,b\n", "a\n"]), st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_gives_a_table_or_an_error(read, start, pieces):
    try:
        table = read(start + "".join(pieces))
    except ppl.Error as error:
        assert "f.csv" in str(error)
    else:
        assert all(name and guess_stattype(column).reason for name, column in table.items())
