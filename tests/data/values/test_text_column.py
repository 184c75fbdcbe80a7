import pandas as pd
import pytest

import ppl
from tests.data.tables import contents, values


@pytest.fixture
def column(read):
    def read_column(cells, delimiter=",", **options):
        text = "".join(f'r{row}{delimiter}"{cell}"\n' for row, cell in enumerate(cells))
        return values(read(f"row{delimiter}x\n{text}", **options)["x"])

    return read_column


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1", "-2", "+3"], [1, -2, 3]),
        ([".5", "5.", "1e-3", "2.00E+004"], [0.5, 5, 0.001, 20000]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1,234", "950"], [1234, 950]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["1,234.5", "12,34,567"], [1234.5, 1234567]),
        (["1'234.5", "1 000"], [1234.5, 1000]),
        (["($1,200.50)", "-$3", "$-4", "5"], [-1200.5, -3, -4, 5]),
        (["−1.5", "2.5-"], [-1.5, -2.5]),
        (["12,5 EUR", "1,0 EUR"], [12.5, 1]),
        (["12.5%", "7 %"], [12.5, 7]),
        (["１２．５", "3"], [12.5, 3]),
        (["9007199254740993", ""], [9007199254740993, None]),
        (["inf", "-Infinity", "1"], [float("inf"), float("-inf"), 1]),
        (["1.5", "NA", "N/A", "..", "-", "#DIV/0!", "2"], [1.5, None, None, None, None, None, 2]),
    ],
)
def test_numbers(column, cells, numbers):
    assert column(cells) == numbers


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "012", "100"],
        ["123456789012345678901234", "2"],
        ["NA", "US", "DE"],
        ["NA", "EMEA", "APAC"],
        ["None", "Mild", "Severe"],
        ["+", "-", "+"],
        ["1_000", "0x10", "1-2"],
        ["1.2.3", "1.2.10", "2.0.1"],
        ["2019-20", "2010-11", "2011-12"],
        ["1", "2", "none"],
        ["1.5", "2.5", "3,5"],
        ["0.5", "0.25", "50%"],
    ],
)
def test_what_is_not_all_numbers_stays_as_written(column, cells):
    assert column(cells) == cells


def test_two_currencies_are_not_one_scale(column):
    assert column(["$1", "$2", "€3"]) == ["1", "2", "€3"]


def test_namibia_beside_missing_numbers(read):
    table = read("code,sex,x\nNA,male,1\nUS,NA,NA\nDE,female,3\n")
    assert contents(table) == {"code": ["NA", "US", "DE"], "sex": ["male", None, "female"], "x": [1, None, 3]}


def test_truth_values(read):
    table = read("a,b\nTrue,1\n,2\nFALSE,3\n")
    assert (values(table["a"]), table["a"].dtype) == ([True, None, False], "boolean")


def test_numbers_beside_a_stray_word_need_no_options_later(column):
    assert column(["1.234,5", "2,5", "oops", "-"], ";") == ["1234.5", "2.5", "oops", None]


@pytest.mark.parametrize(("cell", "delimiter"), [("1.234", ";"), ("1,234", ";"), ("1,234", "\t")])
def test_an_ambiguous_number_names_the_option(column, cell, delimiter):
    with pytest.raises(ppl.Error, match=rf"f\.csv.*'{cell}' in column 'x'.*decimal=','"):
        column([cell], delimiter)
    assert column([cell], delimiter, decimal=cell[1]) == [1.234]
    assert column([cell], delimiter, decimal=",."[cell[1] == ","]) == [1234]


def test_commas_that_are_only_probably_thousands(column):
    with pytest.warns(ppl.Warning, match="read as thousands.*decimal=','"):
        assert column(["1,234", "2,345"]) == [1234, 2345]


def test_a_later_column_settles_an_earlier_one(read):
    table = read("a;b;c;d\n1.234;01/02/2024;0,5;13/02/2024\n")
    assert table.iloc[0].tolist() == [1234, pd.Timestamp("2024-02-01"), 0.5, pd.Timestamp("2024-02-13")]


def test_a_list_in_another_column_does_not_turn_fractions_into_thousands(read):
    with pytest.raises(ppl.Error, match="decimal"):
        read('a,b\n1.234,"1,2"\n')


@pytest.mark.parametrize(
    "cell",
    ["2024-03-15", "2024/3/15", "15/03/2024", "3/15/2024", "15.03.2024", "15.03.24", "3/15/24", "15-Mar-24",
     "15 March 2024", "Mar 15, 2024", "March 15th, 2024", "Fri, 15 Mar 2024", "15MAR2024", "2024年3月15日",
     "2024-03-15T00:00:00Z", "2024-03-15 02:00:00+02:00", "3/15/2024 12:00 AM", "2024-03-15 00:00:00.000"],
)  # fmt: skip
def test_dates(column, cell):
    assert column([cell, "NA"]) == [pd.Timestamp("2024-03-15"), None]


def test_an_ambiguous_date_names_the_option(column):
    with pytest.raises(ppl.Error, match=r"'01/02/2024' in column 'x'.*dayfirst=true"):
        column(["01/01/2024", "01/02/2024"])
    assert column(["01/02/2024"], dayfirst="true") == [pd.Timestamp("2024-02-01")]
    assert column(["01/02/2024"], dayfirst=False) == [pd.Timestamp("2024-01-02")]


def test_an_impossible_date_is_kept(column):
    assert column(["13/01/2024", "14/01/2024", "31/02/2024"]) == ["2024-01-13", "2024-01-14", "31/02/2024"]


def test_a_doubtful_century_is_reported(column):
    with pytest.warns(ppl.Warning, match="1955-03-15"):
        assert column(["15/03/55"]) == [pd.Timestamp("1955-03-15")]


def test_the_options_missing_and_text(column):
    assert column(["1.5", "-999.0", "oops"], missing="-999|oops") == [1.5, None, None]
    assert column(["1.50", "NA", ""], text="X") == ["1.50", "NA", None]
