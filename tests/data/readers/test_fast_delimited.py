"""The fast path gives the table, the warnings and the errors of the careful path."""

import tempfile
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st

import ppl
from ppl.data.readers import reading
from ppl.data.readers.fast_delimited import HEAD_LINES, read_fast
from ppl.data.readers.parsing import ParsedNumbers
from ppl.data.values.options import ReadOptions

USUAL = [
    ["1", "20", "-3"],
    ["1", "", "NA"],
    ["1.5", "2", "-0.25", ""],
    ["1.234", "5.678"],
    ['"1,5"', '"2,25"', "-"],
    ["red", '"dark, red"', "", "é"],
    ["EMEA", "NA", "-"],
    ["2024-01-31", "2023-12-01", ""],
    ["01/02/2024", "03/04/2024"],
    ["true", "false"],
    ["$5", "$7.50"],
    [""],
]
ODD = [
    *[
        "007",
        "+1",
        "1_000",
        "0x1F",
        "1e5",
        "1e999",
        "1e0001",
        "1.",
        ".5",
        "-0",
        "9" * 17,
        "9" * 25,
        "nan",
        "inf",
    ],
    *[" 1", "1 ", " ", '""', '" "', "NA", "None", "?", ":", "#N/A", "<0.5", "0.49*", "48.3 b", "31/01/2024"],
    *["Total", "# note", "c0", "c1", "e\u0301", "a\xa0b", "\ufeff", "\0", "\x1a", "１", "1,5", "a;b", "\t"],
    *['"', 'a"b', '"a""b"', ' "a"', '"a" ', '"a"b', ' "a,b"', '"a\nb"', '"1"', "\r", "\n", "\\", '"a\\"'],
]


@st.composite
def files(draw):
    columns = draw(st.lists(st.sampled_from(USUAL), min_size=2, max_size=4))
    delimiter, ending = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(["\n", "\r\n"]))
    names = [f"c{at}" for at in range(len(columns))]
    rows = [[cells[number % len(cells)] for cells in columns] for number in range(HEAD_LINES + 5)]
    cells = (st.one_of(st.sampled_from(own), st.sampled_from(own), st.sampled_from(ODD)) for own in columns)
    later = draw(
        st.lists(st.one_of(st.tuples(*cells), st.sampled_from([names, [""] * len(names), []])), max_size=3)
    )
    last = draw(st.sampled_from([rows[:1], rows[:1], []]))
    start = draw(st.sampled_from(["", "", "\ufeff", f"A title{ending}{ending}", f"{ending}# x{ending}"]))
    text = start + ending.join(map(delimiter.join, [names, *rows, *later, *last]))
    return text + draw(st.sampled_from(["", ending, ending * 2]))


def outcome(path, options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = reading.read_table(path, **options)
        except ppl.Error as error:
            return str(error), None
    return [str(one.message) for one in caught], table


@settings(max_examples=250, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(files(), st.sampled_from([{}, {}, {}, {"decimal": ","}, {"text": "c0"}, {"dayfirst": True}]))
def test_both_paths_agree(text, options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "t.csv").write_bytes(text.encode())
        taken = []
        with mock.patch.object(reading, "read_fast", lambda *own: taken.append(read_fast(*own)) or taken[0]):
            fast = outcome(path, options)
        event(f"fast path taken: {any(taken)}")
        with mock.patch.object(reading, "read_fast", return_value=None):
            careful = outcome(path, options)
    assert fast[0] == careful[0]
    if careful[1] is not None:
        pd.testing.assert_frame_equal(fast[1], careful[1], check_exact=True)
        assert fast[1].attrs == careful[1].attrs


@pytest.mark.parametrize("start", ["", "\ufeff", "A title\r\n\r\n"])
def test_an_ordinary_file_takes_the_fast_path(tmp_path, start):
    (path := tmp_path / "t[1].csv").write_bytes(
        (f"{start}a,b,c\r\n" + '1,2.5,x\r\nNA,,"y, z"\r\n' * HEAD_LINES).encode()
    )
    table = read_fast(path, "t", ReadOptions())
    assert [isinstance(column, ParsedNumbers) for column in table.columns] == [True, True, False]
    assert len(table.columns[0].values) == 2 * HEAD_LINES
