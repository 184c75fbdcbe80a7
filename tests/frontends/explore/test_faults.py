"""`ppl explore` on tables that mislead, and the flags that act on its notes."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from ppl.frontends.command import main
from ppl.interpreter.catalog import generator
from tests.analysis.checks import tables

NOTHING = re.compile("No two( of the modeled)? columns are likely to be related")


@pytest.fixture
def explore(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(generator, "DEFAULT_MODELS", 6)
    monkeypatch.setenv("COLUMNS", "400")

    def run(table, *flags):
        frame = table if isinstance(table, pd.DataFrame) else table(np.random.default_rng(0))
        frame.to_csv(tmp_path / "t.csv", index=False)
        status, printed = main(["explore", str(tmp_path / "t.csv"), *flags]), capsys.readouterr()
        return printed.err if status else printed.out

    return run


def advice(summary):
    return shlex.split(" ".join(re.findall(r" add (--\w.*[^.\n])$", summary, re.MULTILINE)))


def listed(summary):
    return {frozenset(pair) for pair in re.findall(r"^(\w+) +(\w+) +[01]\.\d\d", summary, re.MULTILINE)}


def test_repeated_subjects_count_once(explore):
    summary = explore(tables.repeated_subjects)
    assert "'height' and 'income' repeat by the key 'id'" in summary and NOTHING.search(summary)
    summary = explore(tables.repeated_subjects, "--as-is")
    assert "1.00 (doubtful)" in summary and advice(summary) == ["--subject", "id"]
    assert NOTHING.search(explore(tables.repeated_subjects, "--as-is", *advice(summary)))


def test_a_code_for_missing(explore, tmp_path):
    frame = tables.coded(np.random.default_rng(0)).rename(columns={"a": "it's, odd"})
    summary = explore(frame, "-o", str(tmp_path / "report.html"))
    assert "-999 looks like a code" in summary and "(doubtful)" in summary
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "-999 looks like a code" in report and "doubtful: see the notes" in report
    for flags in (advice(summary), ["--missing=-999"]):
        summary = explore(frame, *flags)
        assert NOTHING.search(summary) and "Notes" not in summary


def test_rows_in_time_order(explore):
    summary = explore(tables.walks)
    assert (
        "Neighboring rows are alike" in summary and summary.count("(doubtful)") == len(listed(summary)) == 6
    )
    assert NOTHING.search(explore(tables.walks, *advice(summary)))


def test_rare_classes(explore):
    assert listed(explore(tables.rare)) == {frozenset("ab")}


def test_cycles(explore):
    # The time itself gives the hour and the weekday, so it may be listed too.
    found = listed(explore(tables.cycles)) - {frozenset(["load", "at"]), frozenset(["sales", "at"])}
    assert found == {frozenset(["load", "at_hour"]), frozenset(["sales", "at_weekday"])}


def test_a_relabelled_copy(explore):
    summary = explore(tables.relabelled)
    assert re.search(r"Near-duplicates.*\n +2 +(region \| code|code \| region)", summary)
    assert NOTHING.search(explore(tables.relabelled, *advice(summary)))


def three_related(rng):
    z, *noise = rng.standard_normal((5, 80))
    return pd.DataFrame({name: z + own / 3 for name, own in zip("abc", noise, strict=False)}).assign(
        d=noise[3]
    )


def test_the_headline_says_once_what_was_left_out(explore):
    frame = three_related(np.random.default_rng(0))[["a", "b", "d"]].astype({"b": object})
    frame.loc[7, "b"] = "oops"
    summary = explore(frame)
    [headline] = [line for line in summary.splitlines() if "'b'" in line]
    assert NOTHING.match(headline) and summary.count("'b'") == 1
    assert listed(explore(frame, *advice(summary))) == {frozenset("ab")}


def test_choosing_columns_types_a_target_and_the_time(explore):
    summary = explore(three_related, "--target", "B", "--ignore", "d", "--seconds", "0.5")
    assert listed(summary) == {frozenset("ab"), frozenset("bc")} and "for 150 iterations" not in summary
    summary = explore(
        three_related(np.random.default_rng(0)).round(), "--columns", "a,c", "--type", "a=nominal"
    )
    assert listed(summary) == {frozenset("ac")} and "1 nominal" in summary


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--ignore", "a,e"], "The table has no column 'e'"),
        (["--type", "a"], "Write --type COLUMN=TYPE"),
        (["--type", "a=number"], "no statistical type 'number'"),
        (["--target", "a", "--ignore", "a"], "The target 'a' is set aside"),
        (["--seconds", "0"], "above 0"),
        (["--columns", "a"], "at least two columns"),
    ],
)
def test_flags_that_make_no_sense(explore, flags, message):
    error = explore(three_related, *flags)
    assert message in error and "CREATE" not in error
