import os
import subprocess
import sys

import pandas as pd
import pytest
from IPython.core.completer import provisionalcompleter
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import ppl

pytestmark = pytest.mark.filterwarnings("always::ppl.Warning")


@pytest.fixture(scope="module")
def ipython(tmp_path_factory):
    config = Config({"HistoryManager": {"enabled": False}, "IPCompleter": {"use_jedi": False}})
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # IPython replaces it
        shell = InteractiveShell.instance(config=config, ipython_dir=str(tmp_path_factory.mktemp("ipython")))
        shell.run_line_magic("load_ext", "ppl")
        yield shell
        InteractiveShell.clear_instance()


@pytest.fixture
def run(ipython, db):
    """Runs a cell on a fresh connection, beside a frame df, and returns its value."""

    def run(cell):
        outcome = ipython.run_cell(cell)
        outcome.raise_error()
        return outcome.result

    ipython.reset()
    ipython.push({"db": db, "df": pd.DataFrame({"gini index": [1.5, 2.5, 3.5], "group": [1, 2, 2]})})
    run("%ppl --use db")
    return run


def tables(db):
    return db.execute("SHOW TABLES")["name"].tolist()


@pytest.mark.parametrize("magic", ["%ppl ", "%%ppl\n", "%bql ", "%%mml\n"])
def test_frames_and_variables_are_seen_and_nothing_is_expanded(run, db, magic):
    run("low = 2")
    result = run(magic + """SELECT '{low} $low' AS text FROM DF WHERE "gini index" > :low;\n""")
    assert result["text"].tolist() == ["{low} $low"] * 2
    assert tables(db) == []


def test_frames_are_found_in_joins_and_subqueries_but_not_in_column_lists(run):
    run("other = df; unreadable = df[[]]")
    query = "SELECT 1, unreadable FROM (SELECT 7 AS unreadable FROM df) a, other JOIN df ON true"
    assert len(run(f"%ppl {query}")) == 27


def test_local_variables_and_results_in_variables(run):
    assert run("def f(level):\n    result = %ppl SELECT :level AS v\n    return result\nf(3).v[0]") == 3
    assert run("%%ppl --to kept\nSELECT 4 AS v") is None and run("kept.v[0]") == 4


def test_earlier_results_are_displayed(run, capsys):
    assert run("%%ppl\nSELECT 1 AS earlier; SELECT 2 AS later").columns.tolist() == ["later"]
    assert "earlier" in capsys.readouterr().out


def test_a_table_wins_over_a_frame_and_that_is_said_once(run, db, capsys):
    db.execute("CREATE TABLE df AS SELECT 1 AS mine")
    for _ in range(2):
        assert run("%ppl SELECT * FROM df").columns.tolist() == ["mine"]
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: The table df is used")


def test_the_table_of_a_population_follows_its_frame(run, capsys):
    run("%ppl CREATE POPULATION p FOR df")
    run("df.loc[3] = [9.5, 1]")
    assert run("%ppl SHOW TABLES")[["name", "rows"]].to_numpy().tolist() == [["df", 4]]
    assert "now holds its 4 rows" in capsys.readouterr().err


def test_a_population_follows_the_order_of_its_frames_categories(run):
    run("import pandas as pd; df['size'] = pd.Categorical(['L', 'S', 'L'], ['S', 'L'], ordered=True)")
    run("%ppl CREATE POPULATION p FOR df")
    run("df['size'] = pd.Categorical(['L', 'S', 'M'], ['S', 'M', 'L'], ordered=True)")
    run("%ppl CREATE GENERATOR g FOR p (size ~ categorical('L': 0.4, 'M': 0.3, 'S': 0.3))")
    assert set(run("%ppl SIMULATE size FROM g GIVEN size < 'L' LIMIT 100")["size"]) == {"S", "M"}


@pytest.mark.parametrize(
    ("cells", "rows", "reason"),
    [
        (["%ppl INSERT INTO df VALUES (0, 0)", "df = df.head(1)"], 4, "changes of its own"),
        (["df = df[['group']].head(1)"], 3, "lacks the variable 'gini index'"),
        (["df = df[[]]"], 3, "has no columns"),
    ],
)
def test_following_a_frame_loses_nothing(run, capsys, cells, rows, reason):
    for cell in ["%ppl CREATE POPULATION p FOR df (SET STATTYPES OF (*) TO numerical)", *cells]:
        run(cell)
    assert len(run("%ppl SELECT * FROM df")) == rows
    assert reason in capsys.readouterr().err


def test_a_frame_cannot_be_changed_but_can_be_copied(run, db):
    for statement in ("DELETE FROM df", 'UPDATE df SET "group" = 0', "INSERT INTO df SELECT * FROM df"):
        with pytest.raises(ppl.Error, match="CREATE TABLE t FROM :df"):
            run(f"%ppl {statement}")
    assert len(run("%%ppl\nCREATE TABLE df FROM :df; DELETE FROM df; SELECT * FROM df")) == 0
    assert len(run("df")) == 3


def test_a_failed_statement_leaves_no_copy(run, db):
    with pytest.raises(ppl.Error, match="no column 'nothing'"):
        run("%ppl CREATE POPULATION p FOR df (IGNORE nothing)")
    assert tables(db) == []


def test_a_file_keeps_the_data_of_its_populations(run, tmp_path):
    path = tmp_path / "my work.db"
    with run(f"%ppl --open '{path}' --seed 3") as opened:
        run("%ppl CREATE POPULATION p FOR df")
        run("%reload_ext ppl")
        assert run("%ppl") is opened
    with ppl.connect(path) as again:
        assert len(again.execute("SELECT * FROM df")) == 3


def test_a_mistake_shows_its_caret_and_no_traceback(run, capsys):
    capsys.readouterr()
    with pytest.raises(ppl.Error):
        run("%ppl ANALYZE df")
    message, *place = capsys.readouterr().out.strip().splitlines()
    assert message.startswith("error: ") and "CREATE POPULATION p FOR df" in message
    assert place == ["line 1: ANALYZE df", "                ^^"]


@pytest.mark.parametrize("line", ["--opne x", "--use df", "--seed x", "--to v", "--use db --seed 1"])
def test_bad_options_keep_the_connection(run, db, line):
    with pytest.raises(ppl.Error):
        run(f"%ppl {line}")
    assert run("%ppl") is db


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("%ppl ESTIMATE mutu", ["%ppl ESTIMATE MUTUAL"]),
        ("%ppl ESTIMATE dire", ["%ppl ESTIMATE DIRECT"]),
        ("%ppl ESTIMATE separ", ["%ppl ESTIMATE SEPARATING"]),
        ("%ppl CREATE GENERATOR f FOR p AS focu", ["%ppl CREATE GENERATOR f FOR p AS FOCUSED"]),
        ("r = %bql SELECT gin", ['r = %bql SELECT "gini index"']),
        ('%%ppl\nSELECT 1,\n "gini i', ['%%ppl\nSELECT 1,\n "gini index"']),
        ("%ppl SELECT gro", ['%ppl SELECT "group"', "%ppl SELECT GROUP"]),
        ("%ppl SIMULATE hid", ["%ppl SIMULATE hidden"]),
        ("%ppl SELECT heig", ["%ppl SELECT height"]),
        ("%ppl SELECT :df", ["%ppl SELECT :df"]),
        ("isinst", ["isinstance"]),
    ],
)
def test_completion(run, ipython, typed, completed):
    run("%ppl CREATE TABLE t AS SELECT 1 AS height; CREATE GENERATOR g (hidden ~ normal(0, 1))")
    with provisionalcompleter():
        found = list(ipython.Completer.completions(typed, len(typed)))
    assert [typed[: one.start] + one.text for one in found] == completed


def test_the_shell_takes_statements_and_python(tmp_path):
    typed = """\
CREATE GENERATOR g (
  a ~ normal(0, 1);

  b ~ normal(a, 1));
size = 3
simulate a, b FROM g
  LIMIT :size;
for n in _.shape:
    print("length", n)

SELECT '{size}$size' || 'x' AS text

SELEC * FROM t;
db.model("h")
"""
    environment = os.environ | {"IPYTHONDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "ppl"], input=typed, capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0 and "Traceback" not in done.stdout + done.stderr
    for expected in (
        "length 3\nlength 2",
        "{size}$sizex",
        "Did you mean 'SELECT'?",
        "no population or generator 'h'",
    ):
        assert expected in done.stdout


def test_it_loads_in_a_notebook_without_widgets(tmp_path):
    """DuckDB takes a shell with this configuration for Jupyter, and then wants ipywidgets."""
    code = """
import sys, IPython, traitlets.config
sys.modules["ipywidgets"] = None
shell = IPython.InteractiveShell.instance(config=traitlets.config.Config({"IPKernelApp": {"name": "kernel"}}))
shell.run_cell("%load_ext ppl\\n%ppl SELECT 1").raise_error()
"""
    environment = os.environ | {"IPYTHONDIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0


def test_dot_commands_among_statements(run, db, tmp_path):
    (tmp_path / "my data.csv").write_text("a,w\n-9,it's\n2.5,-9\n3,x\n")
    cell = f"%%mml\n.csv t '{tmp_path / 'my data.csv'}'\n.nullify t 'it''s'\n"
    cell += "CREATE POPULATION FOR t;\n.nullify t -9\n"
    assert run(cell)["emptied"].tolist() == [2]
    assert db.execute("FROM t").count().tolist() == [2, 1]
    assert run("%bql .population t")["name"].tolist() == ["a", "w"]
    assert run("%%bql\nSELECT t\n.a FROM t WHERE a > 2.6")["a"].tolist() == [3]


@pytest.mark.parametrize(
    ("command", "holds"),
    [
        (
            '.scatter --xmin=0 --ylog=True SELECT "gini index", 2, "group"\nFROM df;',
            lambda ax: (len(ax.collections), ax.get_xlim()[0], ax.get_yscale()) == (2, 0, "log"),
        ),
        ('.interactive_bar SELECT "gini index", "group" FROM df', lambda ax: len(ax.patches) == 3),
        (
            '.histogram_numerical SELECT "group" FROM df',
            lambda ax: sum(bar.get_height() for bar in ax.patches) == 3,
        ),
        (
            ".histogram_nominal SELECT 'a', \"group\" FROM df",
            lambda ax: [bar.get_height() for bar in ax.patches] == [1, 2],
        ),
        (
            ".heatmap SELECT a, b, a * b FROM range(3) AS r(a), range(3) AS s(b)",
            lambda ax: ax.images[0].get_array().sum() == 9,
        ),
    ],
)
def test_dot_commands_plot_a_query(run, command, holds):
    import matplotlib.pyplot as plt

    ax = run(f"%%bql\n{command}")
    plt.close(ax.figure)
    assert holds(ax)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (".render_crosscat g 0", "plot_dependence"),
        (".nulify t ''", "Did you mean 'nullify'"),
        (".bar SELECT 1", "a label and a number"),
    ],
)
def test_other_dot_commands_name_what_to_do(run, command, message):
    with pytest.raises(ppl.Error, match=message):
        run(f"%bql {command}")
