"""Real tables, saved in the ways that people save them, read like the clean file."""

import csv
import functools
import gzip
import io
import re
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest

import ppl
from ppl.data.readers.reading import read_table
from ppl.data.stattypes import guess_stattype
from tests.data.tables import contents
from tests.shared_data import shared_file

PENGUINS = Path(ppl.__file__).parent / "frontends/data/penguins.csv"


def write(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def with_numbers(rows, change):
    return [
        [change(cell) if re.fullmatch(r"-?\d+(\.\d+)?(E.\d+)?", cell) else cell for cell in row]
        for row in rows
    ]


def with_missing(rows, word):
    return [[word if cell in ("NA", "NaN") else cell for cell in row] for row in rows]


def grouped(cell, group=",", decimal="."):
    whole, point, fraction = cell.partition(".")
    return re.sub(r"(?<=\d)(?=(\d{3})+$)", group, whole) + (decimal if point else "") + fraction


def european(rows, group):
    return write(with_numbers(rows, lambda cell: grouped(cell, group, ",")), delimiter=";")


def workbook(rows, above=()):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    for row in [*above, *with_numbers(with_missing(rows, ""), float)]:
        sheet.append([None if cell == "" else cell for cell in row])
    book.save(file)
    return file.getvalue()


FORMS = {
    "tabs": lambda rows: write(rows, delimiter="\t"),
    "bars": lambda rows: write(rows, delimiter="|"),
    "gzip": lambda rows: gzip.compress(write(rows).encode()),
    "byte-order mark": lambda rows: write(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: write(rows, delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: write(rows).encode("utf-16-be"),
    "decimal commas": lambda rows: european(rows, ""),
    "decimal commas and thousands": lambda rows: european(rows, "."),
    "thousands by spaces": lambda rows: european(rows, "\u202f"),
    "thousands": lambda rows: write(with_numbers(rows, grouped)),
    "percent": lambda rows: write(with_numbers(rows, "{}%".format)),
    "dollars": lambda rows: write(with_numbers(rows, lambda cell: "$" + grouped(cell))),
    "euros": lambda rows: write(with_numbers(rows, "{} €".format)),
    "CR LF": lambda rows: write(rows, lineterminator="\r\n"),
    "CR": lambda rows: write(rows, lineterminator="\r"),
    "all quoted": lambda rows: write(rows, quoting=csv.QUOTE_ALL),
    "spaces": lambda rows: write([[f" {cell}  " for cell in row] for row in rows]),
    "empty rows": lambda rows: write([[], *rows[:5], [], [""] * len(rows[0]), *rows[5:], [], []]),
    "empty columns": lambda rows: write([["", *row[:2], "", *row[2:], ""] for row in rows]),
    "title": lambda rows: write([["Survey, final version"], [], *rows]),
    "title in a row of cells": lambda rows: write([["Survey"] + [""] * (len(rows[0]) - 1), *rows]),
    "details above": lambda rows: write([["# by hand"], ["Exported", "2024-01-31"], ["Rows", "12"], *rows]),
    "sep line": lambda rows: "sep=;\n" + write(rows, delimiter=";"),
    "joined end to end": lambda rows: write([*rows[:150], rows[0], *rows[150:]]),
    **{
        f"missing as {word!r}": lambda rows, word=word: write(with_missing(rows, word))
        for word in ["", "NA", "N/A", "#N/A", "NULL", "-", "..", "?", "n.a."]
    },
    "xlsx with a title": lambda rows: workbook(rows, above=[["Survey"], []]),
}


@functools.cache
def clean(name):
    path = PENGUINS if name == "penguins" else shared_file("data/satellites.csv")
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file)), read_table(path)


def types(table):
    return [guess_stattype(column).stattype for _, column in table.items()]


@functools.cache
def expected(name):
    return contents(clean(name)[1]), types(clean(name)[1])


@pytest.mark.parametrize("name", ["penguins", "satellites"])
class TestRealTables:
    @pytest.mark.parametrize("form", FORMS)
    def test_saved_form(self, read, name, form):
        table = read(FORMS[form](clean(name)[0]))
        assert list(table) == clean(name)[0][0]
        assert (contents(table), types(table)) == expected(name)

    def test_clean_file_agrees_with_pandas(self, name):
        by_pandas = pd.read_csv(io.StringIO(write(clean(name)[0])))
        table = clean(name)[1].astype(by_pandas.dtypes)
        pd.testing.assert_frame_equal(table.where(table.notna(), np.nan), by_pandas, rtol=1e-12, atol=0)

    def test_windows_code_page(self, read, name):
        saved = write(clean(name)[0]).replace("Adelie", "Adélie").encode("cp1252", "replace")
        with pytest.warns(ppl.Warning, match="read as cp1252"):
            table = read(saved)
        assert contents(table) == contents(read(saved.decode("cp1252")))

    def test_parquet(self, tmp_path, name):
        with duckdb.connect() as connection:
            connection.from_df(clean(name)[1]).write_parquet(str(tmp_path / "plain"))
        table = read_table((tmp_path / "plain").rename(tmp_path / "it's [1].parquet"))
        assert (contents(table), types(table)) == expected(name)
