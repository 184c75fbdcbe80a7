"""The shapes of results, their values against pandas and SciPy, and how they nest with SQL."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ppl
from ppl.frontends.api.examples import PENGUINS
from tests.queries import fit, scalar

TABLE = pd.read_csv(PENGUINS)
MI = "MUTUAL INFORMATION OF species WITH island"


@pytest.mark.parametrize(
    ("query", "rows", "columns"),
    [
        (f"ESTIMATE {MI}, 1 + 1 AS two BY p", 1, [MI, "two"]),
        (f"ESTIMATE {MI} AS mi WITHIN p MODELED BY g", 1, ["mi"]),
        (f"SIMULATE {MI} AS mi FROM MODELS OF g USING MODELS 0-1, 3", 3, ["mi"]),
        ("ESTIMATE ENTROPY AS h FROM VARIABLES OF p", 7, ["name", "h"]),
        ("ESTIMATE name, stattype FROM VARIABLES OF p WHERE name LIKE 'bill%'", 2, ["name", "stattype"]),
        ("ESTIMATE DEPENDENCE PROBABILITY AS d FROM PAIRWISE VARIABLES OF p", 49, ["name0", "name1", "d"]),
        (
            "ESTIMATE CORRELATION AS r FROM PAIRWISE VARIABLES OF p FOR sex, ISLAND",
            4,
            ["name0", "name1", "r"],
        ),
        (
            "ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF p WHERE FALSE",
            0,
            ["name0", "name1", "mi"],
        ),
        ("ESTIMATE count(*) AS n FROM PAIRWISE VARIABLES OF p", 1, ["n"]),
        ("ESTIMATE rowid, SPECIES FROM p LIMIT 5 OFFSET 341", 3, ["rowid", "species"]),
        ("ESTIMATE DISTINCT island FROM p", 3, ["island"]),
        ("ESTIMATE * FROM p WHERE year = 2007", 110, list(TABLE)),
        (
            "ESTIMATE SIMILARITY IN THE CONTEXT OF sex AS s FROM PAIRWISE p WHERE rowid0 < 3",
            688,
            ["rowid0", "rowid1", "s"],
        ),
        ("SIMULATE sex, body_mass_g / 1000 AS kg, sex FROM p LIMIT 7", 7, ["sex", "kg", "sex"]),
        ("SIMULATE * FROM p LIMIT 0", 0, list(TABLE)[:-1]),
        ("INFER * FROM p", 344, list(TABLE)),
        (
            "INFER EXPLICIT rowid, PREDICT sex AS s CONFIDENCE c FROM p WHERE sex IS NULL",
            11,
            ["rowid", "s", "c"],
        ),
        ("INFER sex FROM p WHERE FALSE", 0, ["sex"]),
        ("GUESS SCHEMA FOR t", 8, ["name", "stattype", "reason"]),
        ("DESCRIBE t", 8, ["name", "type"]),
        ("SHOW POPULATIONS", 1, ["name", "table", "variables"]),
    ],
)
def test_shapes(penguins, query, rows, columns):
    found = penguins.execute(query)
    assert (len(found), found.columns.tolist()) == (rows, columns)


def test_the_forms_of_one_question_agree(penguins):
    term = "MUTUAL INFORMATION OF sex WITH body_mass_g GIVEN (species = 'Adelie', island)"
    samples = penguins.execute(f"SIMULATE {term} FROM MODELS OF p").iloc[:, 0]
    posterior = penguins.model("p").mutual_information(
        "BODY_MASS_G", "sex", {"species": "Adelie"}, ["island"]
    )
    assert posterior.samples.tolist() == samples.tolist()
    assert scalar(penguins, f"ESTIMATE {term} BY p") == pytest.approx(samples.mean())
    assert scalar(penguins, f"ESTIMATE {term} BY p USING MODEL 2") == pytest.approx(samples[2], abs=0.03)
    assert (
        scalar(penguins, f"ESTIMATE PROBABILITY OF (2 * {term} > :cut) BY p", cut=2 * samples.median()) == 0.5
    )
    assert scalar(penguins, f"SELECT max(mi) FROM (SIMULATE {term} AS mi FROM MODELS OF p)") == samples.max()


def test_where_order_and_limit(penguins):
    source = "ESTIMATE MUTUAL INFORMATION AS mi FROM PAIRWISE VARIABLES OF p FOR species, island, sex"
    everything = penguins.execute(source)
    expected = everything.query("name0 < name1 and mi > 1e-9").sort_values("mi", ascending=False).head(2)
    found = penguins.execute(f"{source} WHERE mi > 1e-9 AND name0 < name1 ORDER BY 3 DESC LIMIT 2")
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True))


def test_rows_that_tie_keep_their_order(penguins):
    found = penguins.execute("ESTIMATE rowid FROM p ORDER BY island DESC")["rowid"]
    assert found.tolist() == (TABLE.sort_values("island", ascending=False, kind="stable").index + 1).tolist()


def test_group_by_and_joins(penguins):
    score = "PREDICTIVE PROBABILITY OF sex GIVEN (*)"
    each = penguins.execute(f"ESTIMATE species, {score} AS q FROM p")
    expected = each.groupby("species")["q"].mean().tolist()
    grouped = penguins.execute(
        f"ESTIMATE species, avg({score}) AS q FROM p GROUP BY species HAVING count(*) > 1"
    )
    joined = penguins.execute(f"""CREATE TEMP TABLE scores AS ESTIMATE rowid, {score} AS q FROM p;
        SELECT species, avg(q) AS q FROM t JOIN scores ON t.rowid = scores.rowid GROUP BY 1 ORDER BY 1""")
    assert grouped["q"].tolist() == joined["q"].tolist() == pytest.approx(expected)
    assert each["q"].isna().tolist() == TABLE["sex"].isna().tolist()
    penguins.execute("DROP TABLE scores")


def test_correlation_needs_no_models(db):
    db.load("t", TABLE)
    db.execute("CREATE POPULATION p FOR t")
    pair = "OF bill_length_mm WITH bill_depth_mm"
    truth = stats.pearsonr(*TABLE[["bill_length_mm", "bill_depth_mm"]].dropna().to_numpy().T)
    found = db.execute(f"ESTIMATE CORRELATION {pair}, CORRELATION PVALUE {pair} BY p").iloc[0]
    assert found.tolist() == pytest.approx([truth.statistic**2, truth.pvalue])
    with pytest.raises(ppl.Error, match=r"no models yet\. Run ANALYZE p"):
        db.execute(f"ESTIMATE MUTUAL INFORMATION {pair} BY p")


def test_densities_obey_the_chain_rule_and_take_values_from_rows(penguins):
    joint, first, second = penguins.execute("""ESTIMATE
        PROBABILITY DENSITY OF (sex = 'male', body_mass_g = 4000) GIVEN (island = 'Dream'),
        PROBABILITY DENSITY OF sex = 'male' GIVEN (island = 'Dream'),
        PROBABILITY DENSITY OF body_mass_g = 4000 GIVEN (sex = 'male', island = 'Dream') BY p""").iloc[0]
    assert joint == pytest.approx(first * second)
    older = penguins.execute("ESTIMATE PROBABILITY OF sex = 'male', PROBABILITY DENSITY OF sex = 'male' BY p")
    assert older.iloc[0, 0] == older.iloc[0, 1]
    by_row = penguins.execute(
        "ESTIMATE PROBABILITY DENSITY OF body_mass_g = body_mass_g + 1 GIVEN (sex) FROM p"
    )
    expected = np.exp(penguins.model("p").logpdf(TABLE[["body_mass_g"]] + 1, TABLE[["sex"]]))
    assert by_row.iloc[:, 0].dropna().to_numpy() == pytest.approx(expected[TABLE["body_mass_g"].notna()])


def test_infer_fills_only_empty_cells(penguins):
    filled = penguins.execute("INFER * FROM p")
    assert filled.notna().all().all()
    pd.testing.assert_frame_equal(filled.where(TABLE.notna()), TABLE, check_dtype=False)
    sure = penguins.execute("INFER EXPLICIT PREDICT sex CONFIDENCE c FROM p")["c"]
    cautious = penguins.execute("INFER sex WITH CONFIDENCE 0.9 FROM p")["sex"]
    assert cautious.isna().tolist() == (sure < 0.9).tolist()
    assert 0 < cautious.isna().sum() < TABLE["sex"].isna().sum()


def test_a_row_of_the_table_as_a_condition(penguins):
    row = int(TABLE["body_mass_g"].idxmax()) + 1
    drawn = penguins.execute("SIMULATE species, body_mass_g FROM p GIVEN rowid = :row LIMIT 200", row=row)
    assert (drawn["species"] == "Gentoo").mean() > 0.9
    assert (
        drawn["body_mass_g"].nunique() > 30 and (drawn["body_mass_g"] % 25 == 0).all()
    )  # as they were weighed


def test_similarity(penguins):
    context = "IN THE CONTEXT OF flipper_length_mm"
    to_gentoo = penguins.execute(f"ESTIMATE SIMILARITY TO (species = 'Gentoo') {context} AS s FROM p")["s"]
    assert (
        to_gentoo[TABLE["species"] == "Gentoo"].mean() > 10 * to_gentoo[TABLE["species"] != "Gentoo"].mean()
    )
    to_first = penguins.execute(f"ESTIMATE SIMILARITY TO (rowid = 1) {context} AS s FROM p")["s"]
    pairwise = penguins.execute(f"ESTIMATE SIMILARITY {context} AS s FROM PAIRWISE p WHERE rowid1 = 1")["s"]
    assert to_first.tolist() == pairwise.tolist()
    assert (
        scalar(penguins, f"ESTIMATE SIMILARITY OF (rowid = 6) TO (rowid = 1) {context} BY p") == to_first[5]
    )


def test_an_anomaly_that_only_its_row_reveals(db):
    x = np.random.default_rng(0).standard_normal((2, 200))
    frame = pd.DataFrame({"x": x[0], "y": x[0] + 0.1 * x[1]})
    frame.loc[49] = [1.2, -1.2]
    fit(db, frame)
    assert scalar(db, "ESTIMATE rowid FROM p ORDER BY PREDICTIVE PROBABILITY OF y GIVEN (x) LIMIT 1") == 50


def test_bound_lists(penguins):
    names = ["sex", "island"]
    assert penguins.execute("SIMULATE :names FROM p LIMIT 1", names=names).columns.tolist() == names
    found = penguins.execute("ESTIMATE * FROM VARIABLES OF p WHERE name IN :names", names=np.array(names))
    assert found["name"].tolist() == ["island", "sex"]
    drawn = penguins.execute(
        "SIMULATE island FROM p GIVEN island NOT IN :gone LIMIT 50", gone=("Dream", "Biscoe")
    )
    assert set(drawn["island"]) == {"Torgersen"}


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("ESTIMATE MUTUAL INFORMATION BY p", "takes OF a WITH b"),
        ("ESTIMATE MUTUAL INFORMATION FROM VARIABLES OF p", "takes WITH b"),
        (f"ESTIMATE {MI} BY t", "That is a table"),
        (f"ESTIMATE {MI} BY p USING MODELS 2-9", "has the models 0-3"),
        (f"ESTIMATE {MI} BY p MODELED BY h", "not modeled by 'h'"),
        (f"ESTIMATE {MI} GIVEN (sex = male) BY p", "single quotes"),
        (f"ESTIMATE {MI} GIVEN (sex > 'male') BY p", "have no order"),
        (f"ESTIMATE {MI} GIVEN (sex = 'male', sex = 'female') BY p", "two different values"),
        (f"ESTIMATE {MI} GIVEN (body_mass_g = 1, body_mass_g > 2) BY p", "No value of 'body_mass_g' meets"),
        (f"ESTIMATE {MI} GIVEN (rowid = 1) BY p", "about new rows"),
        (f"ESTIMATE {MI} USING 0 SAMPLES BY p", "number of samples"),
        (f"ESTIMATE {MI} GIVEN (sex = :sex) BY p", "No value is bound to 'sex'"),
        (f"ESTIMATE PROBABILITY OF ({MI}) BY p", "comparison"),
        ("ESTIMATE PROBABILITY OF (body_mass_g > 1) BY p", "PROBABILITY DENSITY OF"),
        ("ESTIMATE PREDICTIVE PROBABILITY OF sex BY p", "rows of the table"),
        ("ESTIMATE SIMILARITY TO (rowid = 0) IN THE CONTEXT OF sex FROM p", "No row meets"),
        ("SIMULATE sex FROM p GIVEN rowid = 0 LIMIT 1", "from 1 to 344"),
        ("SIMULATE sex FROM p GIVEN island LIMIT 1", "Give 'island' a value"),
        ("SIMULATE year FROM p LIMIT 1", "no variable 'year'"),
        ("SIMULATE * FROM p LIMIT 1e11", "too many to hold"),
        (f"SIMULATE {MI} FROM p LIMIT 1", "FROM MODELS OF"),
        ("SIMULATE sex, avg(body_mass_g) FROM p LIMIT 3", "To summarize draws"),
        ("INFER sex WITH CONFIDENCE 90 FROM p", "from 0 to 1"),
        ("CREATE VIEW v AS SIMULATE sex FROM p LIMIT 1", "view cannot hold"),
        ("SELECT * FROM read_csv('penguins.csv')", "cannot reach files"),
    ],
)
def test_refusals(penguins, query, message):
    with pytest.raises(ppl.Error, match=f"(?s){message}.*\\^"):
        penguins.execute(query)


def test_a_capability_that_the_generator_lacks(db):
    fit(db, pd.DataFrame({"x": [0.5, 1.5, 2.5]}), "x ~ normal(0, 1)", models=1)
    with pytest.raises(ppl.Error, match=r"SIMILARITY needs a model that clusters rows.*normal"):
        db.execute("ESTIMATE SIMILARITY IN THE CONTEXT OF x FROM PAIRWISE p")


def test_explain_counts_the_models(penguins):
    plan = penguins.execute(f"EXPLAIN SELECT * FROM (ESTIMATE PROBABILITY OF ({MI} > 0.1) BY p)")["plan"]
    assert [line.strip() for line in plan[-3:]] == [
        "in 4 of 4 models:",
        "I(island : species): exact sum over all values",
        "exact: nothing is sampled",
    ]
    assert "rejection" in " ".join(
        penguins.execute("EXPLAIN SIMULATE sex FROM p GIVEN body_mass_g > 1 LIMIT 1")["plan"]
    )


def test_infer_groups_and_sorts_by_the_filled_values(penguins):
    counts = penguins.execute("INFER sex, count(*) AS n FROM p GROUP BY sex ORDER BY sex")
    assert (counts["sex"].tolist(), counts["n"].sum()) == (["female", "male"], 344)
