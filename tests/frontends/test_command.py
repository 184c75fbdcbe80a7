import csv
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

from ppl.frontends import command
from ppl.frontends.command import main
from ppl.frontends.explore.exploration import Exploration

pytestmark = pytest.mark.filterwarnings("always::ppl.Warning")


@pytest.fixture
def run(tmp_path, capsys):
    """Runs a script that is not in the working folder, and gives the exit status and both streams."""

    def run(text, *options):
        (tmp_path / "script.ppl").write_text(text, encoding="utf-8")
        return main(["run", str(tmp_path / "script.ppl"), *options]), *capsys.readouterr()

    return run


def test_tables_with_paths_relative_to_the_script(run, tmp_path):
    (tmp_path / "data.csv").write_text("name,size\nash,1.5\nwillow,\n")
    table = "name    size\n------  ----\nash      1.5\nwillow\n"
    assert run("CREATE TABLE t FROM 'data.csv'; FROM t; SELECT 1 AS n") == (0, f"{table}\nn\n-\n1\n", "")


def test_wide_characters_keep_the_columns_aligned(run):
    assert run("SELECT '東京' AS city, 1 AS n")[1] == "city  n\n----  -\n東京  1\n"


def test_json_is_one_line_for_each_result(run):
    _, out, _ = run("SELECT 'é' AS a, NULL AS b, 'inf'::DOUBLE AS c; SELECT 2 AS d", "--format", "json")
    assert list(map(json.loads, out.splitlines())) == [[{"a": "é", "b": None, "c": "Infinity"}], [{"d": 2}]]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =1", "\t=1"])
def test_formulas_are_inert_in_csv(run, text):
    _, out, _ = run(f"SELECT '{text}' AS \"=head\", -1 AS n, 'a,b' AS t", "--format", "csv")
    assert list(csv.reader(io.StringIO(out))) == [["'=head", "n", "t"], [f"'{text}", "-1", "a,b"]]


def test_an_error_stops_the_script_and_points_at_its_place(run):
    status, out, err = run("SELECT 1 AS a;\nANALYZE nothing;\nSELECT 2 AS b", "--format", "csv")
    assert (status, out) == (1, "a\n1\n")
    assert err.startswith("error: ") and err.endswith("line 2: ANALYZE nothing;\n                ^^^^^^^\n")


FIT = """CREATE TABLE t AS SELECT sin(range) AS x FROM range(30); CREATE POPULATION p FOR t;
INITIALIZE 2 MODELS FOR p; ANALYZE p FOR 2 ITERATIONS; SIMULATE x FROM p LIMIT 2"""


def test_progress_and_warnings_stay_out_of_the_results(run, monkeypatch):
    from ppl.inference import fitting

    bar = fitting.tqdm
    monkeypatch.setattr(fitting, "tqdm", lambda **options: bar(**options | {"delay": 0, "disable": False}))
    status, out, err = run(FIT, "--format", "json")
    assert status == 0 and len(json.loads(out)) == 2
    assert "ANALYZE:" in err and "warning: The models of p_best have had 2 iterations" in err


def test_a_cluster_gives_the_same_rows_and_another_seed_does_not(run):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        remote = run(FIT, "--cluster", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert remote[0] == 0 and remote == run(FIT) != run(FIT, "--seed", "1")


def test_a_database_file_outlasts_the_script(run, tmp_path, monkeypatch, capsys):
    path = str(tmp_path / "kept.db")
    run("CREATE TABLE t AS SELECT 5 AS x", "--database", path)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"FROM t")))
    assert main(["run", "-", "--database", path, "--format", "csv"]) == 0
    assert capsys.readouterr().out == "x\n5\n"


def test_gpms_lists_origins_and_options(capsys):
    assert main(["gpms"]) == 0
    out = capsys.readouterr().out
    assert all(text in out for text in ("dpmm, from ", "option covariance", "student_t", "sqrt"))


@pytest.fixture
def table(tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, 40))
    pd.DataFrame({"dose": x, "effect": x + noise / 2}).to_csv(tmp_path / "trial.csv", index=False)
    return tmp_path / "trial.csv"


def test_explore_prints_and_writes_the_report(table, capsys):
    assert main(["explore", str(table), "-o", str(table.with_suffix(".html")), "--check-all"]) == 0
    out = capsys.readouterr().out
    assert "Every pair was checked" in out and "dose and effect: direct" in out
    [row] = [line.split() for line in out.splitlines() if line.startswith("dose")]
    assert row[:2] == ["dose", "effect"] and float(row[2]) > 0.8 and row[-1] == "40"
    assert "<b>dose</b> with <b>effect</b>" in table.with_suffix(".html").read_text(encoding="utf-8")


def test_a_terminal_gets_the_pairs_before_the_check_and_the_same_text_in_all(table, monkeypatch, capsys):
    assert main(["explore", str(table)]) == 0
    piped, early, check = capsys.readouterr().out, [], Exploration.with_direct_check

    def watched(*arguments):
        early.append(capsys.readouterr().out)
        return check(*arguments)

    monkeypatch.setattr(Exploration, "with_direct_check", watched)
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert main(["explore", str(table)]) == 0
    assert "Strongest relationships" in early[0] and early[0] + capsys.readouterr().out == piped


def test_ctrl_c_during_the_check_still_gives_the_summary_and_the_report(table, monkeypatch, capsys):
    def interrupted(*_, only_these):
        assert only_these
        raise KeyboardInterrupt

    monkeypatch.setattr("ppl.interpreter.FittedModel.direct_relations", interrupted)
    assert main(["explore", str(table), "-o", str(table.with_suffix(".html"))]) == 130
    for text in (capsys.readouterr().out, table.with_suffix(".html").read_text(encoding="utf-8")):
        assert "Strongest relationships" in text and "direct was interrupted" in text


@pytest.mark.parametrize("name", ["trial.csv", "link.html", "other.csv", "no folder/report.html", "."])
def test_a_bad_destination_fails_before_the_fit(table, monkeypatch, capsys, name):
    monkeypatch.setattr(command, "explore", lambda *_: pytest.fail("The fit began."))
    folder, content = table.parent, table.read_bytes()
    (folder / "link.html").hardlink_to(table)
    (folder / "other.csv").write_bytes(content)
    assert main(["explore", str(table), "-o", str(folder / name)]) == 1
    assert "report" in capsys.readouterr().err
    assert [path.read_bytes() for path in folder.iterdir()] == [content] * 3


def test_a_table_with_nothing_to_relate_leaves_no_report(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("id,x\n" + "".join(f"row{n},{n / 7}\n" for n in range(50)))
    assert main(["explore", str(tmp_path / "t.csv"), "-o", str(tmp_path / "t.html")]) == 1
    assert "id: a key" in capsys.readouterr().err and not (tmp_path / "t.html").exists()
