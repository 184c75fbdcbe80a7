"""The layouts and cell conventions of statistical offices, survey tools, R, pandas and spreadsheets."""

import ast
import datetime
import io
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ppl
from ppl.data.readers.reading import read_table
from ppl.errors import Concern
from ppl.frontends.explore.settings import with_flags
from tests.data.readers.test_reading import xlsx
from tests.data.readers.writers import cells, write_xls
from tests.data.tables import contents

XY = {"x": [1.5, 2.5, 3.5], "y": [2, 3, 7]}
BODY = "1.5,2\n2.5,3\n3.5,7\n"
WORLD_BANK = (
    '"Data Source","WDI",\n\n"Last Updated Date","2024-06-28",\n\n'
    '"Country Name","Code","Ind","2022","2023",\n'
    '"Aruba","ABW","GDP","1.5","",\n"Chad","TCD","GDP","2.5","3.5",\n'
)
COUNTRIES = {"Country Name": ["Aruba", "Chad"], "Code": ["ABW", "TCD"], "Ind": ["GDP"] * 2}
COUNTRIES |= {"2022": [1.5, 2.5], "2023": [None, 3.5]}
IMPORT_CODES = '"{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"\n'


def two_levels(names=None, tops="aa", index="id"):
    columns = pd.MultiIndex.from_arrays([list(tops), ["x", "y"]], names=names)
    return pd.DataFrame(XY).set_axis(columns, axis=1).set_axis(pd.Index(list("pqr"), name=index)).to_csv()


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (WORLD_BANK, COUNTRIES),
        (two_levels(), {"id": list("pqr"), **XY}),
        (two_levels(tops="ab"), {"id": list("pqr"), **XY}),
        (two_levels(["upper", "lower"]), {"id": list("pqr"), **XY}),
        (f"x,y\nHow tall are you?,How many?\n{IMPORT_CODES}{BODY}", XY),
        (f"x,y\nWhich?,Why?\n{IMPORT_CODES}a,b\nc,d\n", {"x": ["a", "c"], "y": ["b", "d"]}),
        (
            "ID,Why?,Pets,\n,Response,Cat,Dog\n1,fun,1,\n2,pay,,1\n",
            {"ID": [1, 2], "Why?": ["fun", "pay"], "Cat": [1, None], "Dog": [None, 1]},
        ),
        ("age,<5,>5\n1,2,3\n", {"age": [1], "<5": [2], ">5": [3]}),
        ("t,u\n5 s,1.5\n7.5 s,2\n", {"t": ["5 s", "7.5 s"], "u": [1.5, 2]}),
        ("grade,u\n1,1\n2*,2\n2,3\n", {"grade": ["1", "2*", "2"], "u": [1, 2, 3]}),
        ('x;y\n< 0,5;a\n1,5;<5\n">1.000,5";>5\n', {"x": ["<0.5", "1.5", ">1000.5"], "y": ["a", "<5", ">5"]}),
    ],
)
def test_read_with_no_warning(read, text, table):
    assert contents(read(text)) == table


@pytest.mark.parametrize(
    ("text", "notice", "table"),
    [
        ('"x" "y"\n"1" 1.5 2\n"2" 2.5 3\n"3" 3.5 7\n', "row name", {"column_1": [1, 2, 3], **XY}),
        (
            '"v" "w"\n"p" "a b" "d"\n"q" "c" "e"\n',
            "row name",
            {"column_1": ["p", "q"], "v": ["a b", "c"], "w": ["d", "e"]},
        ),
        (f"x,y\ncm,kg\n{BODY}", "units", XY),
        ("w,x\n,(m/s)\na,1.5\nb,2.5\nc,3.5\n", "units", {"w": list("abc"), "x": XY["x"]}),
        (f"x,y\nEstimate!!Total,Margin of Error!!Total\n{BODY}", "descriptions", XY),
        (
            "GEO,x\nGeography,Estimate!!Total\na,1.5\nb,2.5\nc,3.5\n",
            "descriptions",
            {"GEO": list("abc"), "x": XY["x"]},
        ),
        (
            "pain,score\nNone,1.5\nMild,None\nSevere,2.5\nNone,3.5\n",
            "kept as a label in 'pain'",
            {"pain": ["None", "Mild", "Severe", "None"], "score": [1.5, None, 2.5, 3.5]},
        ),
        (
            "unit,geo\\TIME\t2020 \t2021 \t2022 \nPC,AT\t: c\t: \t1 p\n"
            "PC,BE\t48.3 b\t7.5 \t2 p\nPC,CZ\t5 \t8 ep\t3 p\n",
            "flags after numbers",
            {
                "unit,geo\\TIME": ["PC,AT", "PC,BE", "PC,CZ"],
                "2020": [None, 48.3, 5],
                "2021": [None, 7.5, 8],
                "2022": [1, 2, 3],
            },
        ),
        ("w,x\na,0.49*\nb,0.2\nc,-0.7***\n", r"'0\.49\*'", {"w": list("abc"), "x": [0.49, 0.2, -0.7]}),
    ],
)
def test_read_with_a_note(read, text, notice, table):
    with pytest.warns(ppl.Warning, match=notice):
        assert contents(read(text)) == table


def test_question_texts_describe_the_columns(read):
    table = read(f"x,y\nHow tall are you?,How many?\n{IMPORT_CODES}{BODY}")
    assert table.attrs["descriptions"] == {"x": "How tall are you?", "y": "How many?"}


def test_the_world_banks_layout_in_a_workbook(tmp_path):
    rows = [[cell.strip('"') or None for cell in line.split(",")] for line in WORLD_BANK.splitlines()]
    write_xls(rows, tmp_path / "t.xls")
    assert contents(read_table(tmp_path / "t.xls")) == COUNTRIES


def test_number_cells_say_nothing_of_how_text_is_written(read):
    book = xlsx(data=[["a", "b", "c"], [770, "100,42", 0.5], ["35.778", "1.436,08", 0.25]])
    assert contents(read(book)) == {"a": [770, 35778], "b": [100.42, 1436.08], "c": [0.5, 0.25]}


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_label_that_is_merged_down_fills_its_rows(tmp_path, kind):
    frame, path = pd.DataFrame({"g": list("aaaaab"), "n": range(6), "x": 1.5}), tmp_path / f"t.{kind}"
    if kind == "xls":
        write_xls(cells(frame.assign(g=["a", *[None] * 4, "b"])), path, [(1, 5, 0)])
    else:
        frame.set_index(["g", "n"]).to_excel(path, merge_cells=True)
    assert contents(read_table(path)) == contents(frame)


def test_a_serial_is_a_date_where_its_format_says_so(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["day", "n"], [45292, 45292]):
        book.active.append(row)
    book.active["A2"].number_format = "dd/mm/yyyy"
    book.save(file)
    assert contents(read(file.getvalue())) == {"day": [datetime.datetime(2024, 1, 1)], "n": [45292]}


@pytest.mark.parametrize("pair", [("No", "no"), ("F", "f"), ("a", "a "), ("Paris", " PARIS")])
def test_labels_that_differ_only_in_case_or_spaces_get_a_note(db, pair):
    db.load("t", pd.DataFrame({"w": [*pair, *(f"label {n}" for n in range(30))] * 5}))
    with pytest.warns(ppl.Warning, match="count as different labels"):
        db.execute("GUESS SCHEMA FOR t")


def messages(path, **options):
    """Return the table or None, and every message of loading it and guessing its types."""
    with ppl.connect() as db, warnings.catch_warnings(record=True, action="always") as caught:
        try:
            db.load("t", path, **options)
        except ppl.Error as error:
            return None, [str(error)]
        db.execute("GUESS SCHEMA FOR t")
        return db.execute("FROM t"), [str(one.message) for one in caught]


NUMBERS = "".join(f"{n}.5,{n}\n" for n in range(20, 50))


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        f"Report\n{BODY}",
        f"p,q\na,b\n{BODY}",
        f"p,q\na,b\nc,d\n{BODY}{BODY}",
        f"x,y\ncm,kg\n{BODY}",
        f"x,y\nHow tall?,How many?\ncm,kg\n{BODY}{BODY}",
        "a,b\n1,2\n5,6,7\n3,4\n",
        "a,b\n1,2\n5,6,7\n3,4\n8,9,10\n11,12\n",
        "a;b\n1,234;x\n5,678;y\n",
        'a,b\n"1,234",x\n"5,678",y\n',
        "a,b\n01/02/2024,x\n03/04/2024,y\n",
        b"a,b\n1,x\n3,\xff\n",
        b"a,b\n1,caf\xe9\n3,x\n",
        "w,x\na,0.49*\nb,0.2\n",
        "w,x\nNone,1.5\nb,None\nc,2\n",
        f"x,y\n{NUMBERS}refused,1\nlater,2\n",
        f"x,y\n{NUMBERS}inf,1\n-Infinity,2\n",
        xlsx(one=[["a", "b"], [1, 2]], two=[["c", "d"], [3, 4]]),
        xlsx(one=[["a", "b"], ["1.234", 0.5]]),
        xlsx(one=[["a", "b", "c"], ["1.234", "1,5", "2.5"]]),
    ],
    # A workbook's bytes hold the time of writing, and parallel runs must agree on the ids.
    ids=lambda content: repr(content)[:40] if isinstance(content, str) else "bytes",
)
def test_every_option_that_a_message_suggests_reads_the_file(tmp_path, content):
    (path := tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
    message = messages(path)[1][0]
    suggested = re.findall(r"\b([a-z]+)=('[^']*'|\w+)", message)
    assert suggested
    for name, value in suggested:
        table, later = messages(path, **{name: ast.literal_eval(value) if "'" in value else value})
        assert table is not None and len(table) and message not in later, (name, value, later)


@pytest.mark.parametrize("stray", ["<LOD", "below limit", "5 kg", "10-20"])
def test_no_advice_deletes_a_value(tmp_path, stray):
    (path := tmp_path / "t").write_text(f"x,y\n{NUMBERS}{stray},1\n")
    [message] = messages(path)[1]
    assert repr(stray) in message and "missing" not in message.casefold()


def test_a_stray_word_that_is_a_label_elsewhere_is_emptied_in_its_own_column(db):
    x = [*np.arange(30.5).astype(str), "none"]
    db.load("t", pd.DataFrame({"x": x, "pain": ["none", "mild"] * 16}))
    with pytest.warns(ppl.Warning, match="SET MISSING") as caught:
        db.execute("GUESS SCHEMA FOR t")
    message = str(caught[0].message)
    db.execute(f"CREATE POPULATION p FOR t ({message.partition('the clause ')[2][:-1]})")
    assert db.execute("DESCRIBE p")["stattype"].tolist() == ["numerical", "nominal"]
    assert with_flags(Concern.of(caught[0].message)).endswith("add --missing x=none")
