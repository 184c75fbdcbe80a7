"""The type ORDINAL, from a table's column to the answers about it."""

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.plugin import GPM, Draw, StatType
from tests.queries import fit, scalar, short_fit

pytestmark = pytest.mark.filterwarnings("ignore:.*too little to trust:ppl.Warning")

SIZES = ("S", "M", "L", "XL")
SIZE = "size ORDINAL ('S', 'M', 'L', 'XL')"
SHARES = "size ~ categorical('XL': 0.1, 'L': 0.3, 'M': 0.2, 'S': 0.4)"


@pytest.fixture
def db():
    with ppl.connect() as connection:
        yield connection


def table(rows=60):
    level = np.arange(rows) % 3
    return pd.DataFrame(
        {
            "size": np.array(SIZES)[level],
            "grade": np.array([1, 2, 4])[level],
            "x": level + np.random.default_rng(0).normal(0, 0.3, rows),
        }
    )


def ordered(frame, categories=SIZES):
    return frame.assign(size=pd.Categorical(frame["size"], categories, ordered=True))


def variable(db, name):
    return db.model("g")._fitted().spec.variables[name]


def analyze(db):
    with short_fit():
        db.execute("ANALYZE g FOR 1 ITERATIONS")


def simulated(db, name, given=""):
    return set(db.execute(f"SIMULATE {name} FROM g {given and 'GIVEN'} {given} LIMIT 500")[name])


class Spy(GPM):
    """One uniform label. It records the variable that it is given whenever it starts or carries over."""

    name = "spy"
    calls = None

    def initialize(self, rng):
        self.calls.append(("initialize", self.outputs[0]))
        return {}

    def advance(self, state, rng):
        return state

    def carry_over(self, state, earlier_rows, rng):
        self.calls.append(("carry_over", self.outputs[0]))
        return state

    def draw(self, state):
        return Uniform(len(self.outputs[0].labels))


class Uniform(Draw):
    def __init__(self, labels):
        self.labels = labels

    def simulate(self, targets, given, n, rng):
        return {targets[0]: rng.integers(self.labels, size=n).astype(float)}

    def logpdf(self, values, given):
        return np.full(len(*values.values()), -np.log(self.labels))


def spy_on(db, name, schema, accepts=False):
    calls = []
    db.register(type("Spy", (Spy,), {"calls": calls, "accepts_ordinal": accepts}))
    fit(db, table(), f"{name} ~ spy", schema, models=1, iterations=1)
    return calls


DAYS = pd.to_datetime(["2024-03-01", "2023-12-31", "2024-01-15"])


@pytest.mark.parametrize(
    ("values", "order", "labels"),
    [
        ([10, 9, -1.5], "", (-1.5, 9, 10)),
        ([True, False], "", (False, True)),
        (["10", "9"], "", ("9", "10")),
        (DAYS, "", ("2023-12-31", "2024-01-15", "2024-03-01")),
        (["L", "S"], "('S', 'M', 'L')", ("S", "M", "L")),
        ([1, 3], "('3', '2', 1)", (3, 2, 1)),
        (["1", "3+"], "(1, 2, '3+')", ("1", "2", "3+")),
        (DAYS[:2], "('1 March 2024', '2024/1/2', '2023-12-31')", ("2024-03-01", "2024-01-02", "2023-12-31")),
    ],
)
def test_labels_run_from_lowest_to_highest_and_decode_to_the_columns_type(db, values, order, labels):
    frame = pd.DataFrame({"y": values})
    spy_calls = []
    db.register(type("Spy", (Spy,), {"calls": spy_calls, "accepts_ordinal": True}))
    fit(db, frame, "y ~ spy", f"y ORDINAL {order}", models=1, iterations=1)
    assert spy_calls[0][1].labels == labels
    inferred = db.execute("INFER y FROM g")["y"]
    assert inferred.tolist() == frame["y"].tolist()
    assert inferred.dtype.kind == frame["y"].dtype.kind


@pytest.mark.parametrize(
    "order", [":sizes", "(:sizes)", "(SELECT * FROM (VALUES ('S'), ('M'), ('L'), ('XL')))"]
)
def test_an_order_may_be_bound_or_selected(db, order):
    db.load("t", table())
    db.execute(f"CREATE POPULATION p FOR t (size ORDINAL {order}); CREATE GENERATOR g FOR p", sizes=SIZES)
    assert db._catalog.generator("g").spec.variables["size"].labels == SIZES


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        ("size ORDINAL", r"no order of its own. Declare it as ORDINAL \('S', 'M', 'L'\)"),
        ("size ORDINAL ('S', 'M')", r"Row 3 .* has 'L', which is not in its order \('S', 'M'\)"),
        ("size ORDINAL ('S', 'M', 'L', 'M')", "has 'M' more than once"),
        ("grade ORDINAL (1, 2, '2', 4)", "has 2 more than once"),
        ("size ORDINAL ('S', 'M', 'L', NULL)", "no NULL"),
        ("size ORDINAL ([])", "one or more labels"),
        ("size ORDINAL (S, M, L)", "Text takes single quotes"),
        ("size NOMINAL ('S', 'M', 'L')", "Only ORDINAL takes a list"),
        (f"{SIZE}; size ORDINAL ('L', 'M', 'S')", "two clauses that differ"),
    ],
)
def test_a_faulty_order_is_refused(db, schema, message):
    db.load("t", table())
    with pytest.raises(ppl.Error, match=message):
        db.execute(f"CREATE POPULATION p FOR t ({schema})")


def test_a_categoricals_order_survives_reopening_at_every_stage(tmp_path):
    path, sizes = tmp_path / "t.db", (*SIZES, "it's huge")
    with ppl.connect(path) as db:
        db.load("t", ordered(table(), sizes))
    with ppl.connect(path) as db:
        db.execute("CREATE POPULATION p FOR t")
        assert db.execute("DESCRIBE p")["stattype"].tolist() == ["ordinal", "ordinal", "numerical"]
    with ppl.connect(path) as db:
        db.execute(f"CREATE GENERATOR g FOR p ({SHARES})")
    with ppl.connect(path) as db:
        assert variable(db, "size").labels == sizes
        assert simulated(db, "size", "size > 'M'") == {"L", "XL"}
        assert db.model("g")._fitted().is_current


@pytest.mark.parametrize(
    ("column", "options", "order"),
    [
        (pd.cut([1, 15, np.nan], [0, 5, 10, 20]), {}, ("(0, 5]", "(5, 10]", "(10, 20]")),
        (pd.Categorical([1, 3, None], [3, 2, 1], ordered=True), {}, (3, 2, 1)),
        (pd.Categorical(["b", "?", "a"], ["b", "?", "a"], ordered=True), {"missing": "?"}, ("b", "a")),
        (pd.Categorical(["b", " ", "a"], ["b", " ", "a"], ordered=True), {}, ("b", "a")),
        (pd.Categorical(DAYS, DAYS, ordered=True), {}, ("2024-03-01", "2023-12-31", "2024-01-15")),
        (pd.Categorical([None] * 3, ["b", "a"], ordered=True), {}, ("b", "a")),
    ],
)
def test_an_ordered_categorical_is_stored_as_its_plain_values(db, column, options, order):
    db.load("t", pd.DataFrame({"y": column}), **options)
    db.load("plain", pd.DataFrame({"y": column.as_unordered()}), **options)
    pd.testing.assert_frame_equal(db.execute("SELECT * FROM t"), db.execute("SELECT * FROM plain"))
    db.execute("CREATE POPULATION p FOR t (y ORDINAL)")
    assert db._catalog.populations["p"].orders == {"y": order}


def test_sql_may_add_a_label_that_the_order_lacks(db):
    fit(db, ordered(table()), iterations=1)
    db.execute("INSERT INTO t VALUES ('XS', 1, 0)")
    assert scalar(db, "SELECT count(*) FROM t WHERE size < 'M'") == 20  # 'L', by the alphabet
    with pytest.raises(ppl.Error, match=r"'XS', which is not in its order .* SET STATTYPE OF"):
        analyze(db)
    with pytest.warns(ppl.Warning, match="now also has 'XS'"):
        assert db.execute("GUESS SCHEMA FOR t")["stattype"][0] == "nominal"
    db.execute("ALTER POPULATION p SET STATTYPE OF size TO ORDINAL ('XS', 'S', 'M', 'L')")
    with pytest.warns(ppl.Warning, match="start over"):
        analyze(db)
    assert simulated(db, "size", "size < 'M'") == {"XS", "S"}


@pytest.mark.parametrize(
    ("test", "sizes"),
    [
        ("size < 'L'", {"S", "M"}),
        ("size >= 'L'", {"L", "XL"}),
        ("size BETWEEN 'M' AND 'L'", {"M", "L"}),
        ("size NOT BETWEEN 'M' AND 'L'", {"S", "XL"}),
        ("size IN ('S', 'XL')", {"S", "XL"}),
        ("size = 'M'", {"M"}),
    ],
)
def test_conditions_and_formulas_follow_the_order(db, test, sizes):
    fit(db, table(), f"{SHARES}; passes ~ CASE WHEN {test} THEN 1 ELSE 0 END", SIZE, iterations=1)
    assert simulated(db, "size", test) == sizes
    assert simulated(db, "size", "passes = 1") == sizes


@pytest.mark.parametrize(
    ("order", "test", "grades"),
    [
        ("", "grade < 3", {1, 2}),
        ("", "grade >= 1.5", {2, 4}),
        ("", "grade BETWEEN -1 AND 2", {1, 2}),
        ("(4, 2, 1)", "grade < 1", {2, 4}),
    ],
)
def test_numbers_compare_by_the_order_and_may_lie_between_labels(db, order, test, grades):
    clauses = f"grade ~ categorical(1: 0.3, 2: 0.3, 4: 0.4); passes ~ CASE WHEN {test} THEN 1 ELSE 0 END"
    fit(db, table(), clauses, f"grade ORDINAL {order}", iterations=1)
    assert simulated(db, "grade", test) == grades
    assert simulated(db, "grade", "passes = 1") == grades


def test_two_variables_compare_if_they_share_an_order(db):
    frame = table().assign(wanted="M", other="M")
    clauses = f"{SHARES}; passes ~ CASE WHEN 'S' < size AND size <= {{}} THEN 1 ELSE 0 END"
    schema = f"wanted, {SIZE}; other ORDINAL ('M', 'S')"
    fit(db, frame, clauses.format("wanted"), schema, iterations=1)
    assert simulated(db, "size", "passes = 1, wanted = 'L'") == {"M", "L"}
    with pytest.raises(ppl.Error, match="different orders"):
        db.execute(f"CREATE GENERATOR h FOR p ({clauses.format('other')})")
    with pytest.raises(ppl.Error, match="'XXL', which is not in its order"):
        simulated(db, "size", "size < 'XXL', wanted = 'L'")
    with pytest.raises(ppl.Error, match="'XXL', which is not in its order"):
        db.execute("CREATE GENERATOR h FOR p (size ~ categorical('S': 1, 'M': 1, 'L': 1, 'XXL': 1))")


@pytest.mark.parametrize(("schema", "label", "probability"), [(SIZE, "M", 0.2), ("size NOMINAL", "S", 0.4)])
def test_infer_gives_the_median_label_and_not_the_likeliest(db, schema, label, probability):
    fit(db, pd.DataFrame({"size": [None, "S", "L"]}), SHARES, schema, iterations=1)
    row = db.execute("INFER EXPLICIT PREDICT size AS size CONFIDENCE sure FROM g").iloc[0]
    assert (row["size"], row["sure"]) == (label, pytest.approx(probability))


@pytest.mark.parametrize(
    "clauses",
    [
        "* ~ crosscat",
        "grade ~ poisson(2); x ~ normal(grade / 2, 1)",
        "grade ~ categorical(1: 0.2, 2: 0.3, 4: 0.5); x ~ normal(grade * (grade > 1), 1)",
        "grade ~ categorical(0: 0.1, 1: 0.2, 2: 0.2, 3: 0.1, 4: 0.4); x ~ normal(grade, 1)",
        "grade ~ categorical(1: 0.2, 2: 0.3, 4: 0.4, 'none': 0.1); x ~ normal((grade = '4'), 1)",
        "grade ~ dpmm; x ~ linear_regression GIVEN grade",
    ],
)
def test_a_grade_that_is_guessed_ordinal_answers_as_it_does_when_nominal(clauses):
    def answers(schema):
        with ppl.connect() as db:
            fit(db, table()[["grade", "x"]], clauses, schema, models=2, iterations=2)
            numbers = db.execute("""
                ESTIMATE CORRELATION OF grade WITH x, PROBABILITY DENSITY OF grade = 4,
                         PROBABILITY DENSITY OF x = 1 GIVEN (grade IN (2, 4)) BY g""")
            drawn = db.execute("SIMULATE grade FROM g GIVEN grade != 1 LIMIT 5")
            return numbers, drawn.dtypes.to_frame(), db.execute("INFER grade FROM g")

    for guessed, nominal in zip(answers("GUESS (*)"), answers("GUESS (*); grade NOMINAL"), strict=True):
        pd.testing.assert_frame_equal(guessed, nominal)


@pytest.mark.parametrize(("accepts", "stattype"), [(False, StatType.NOMINAL), (True, StatType.ORDINAL)])
def test_only_a_gpm_that_accepts_ordinal_variables_gets_one(db, accepts, stattype):
    [(_, received)] = spy_on(db, "size", SIZE, accepts)
    assert (received.stattype, received.labels) == (stattype, SIZES)


@pytest.mark.parametrize(
    ("schema", "change", "labels"),
    [
        ("grade NOMINAL", "ALTER POPULATION p SET STATTYPE OF grade TO ORDINAL", (1, 2, 4)),
        ("grade ORDINAL", "ALTER POPULATION p SET STATTYPE OF grade TO ORDINAL (1, 2, 4, 3)", (1, 2, 4, 3)),
        ("grade ORDINAL", "INSERT INTO t VALUES ('S', 5, 0)", (1, 2, 4, 5)),
        ("grade ORDINAL", "DELETE FROM t WHERE grade = 1", (1, 2, 4)),
    ],
)
def test_a_state_carries_over_while_labels_keep_their_codes(db, schema, change, labels):
    calls = spy_on(db, "grade", schema)
    db.execute(change)
    analyze(db)
    assert (calls[-1][0], calls[-1][1].labels) == ("carry_over", labels)


@pytest.mark.parametrize("accepts", [False, True])
@pytest.mark.parametrize(
    ("change", "labels"),
    [
        ("INSERT INTO t VALUES ('S', 3, 0)", (1, 2, 3, 4)),
        ("ALTER POPULATION p SET STATTYPE OF grade TO ORDINAL (4, 2, 1)", (4, 2, 1)),
    ],
)
def test_a_part_starts_over_if_the_codes_shift(db, change, labels, accepts):
    calls = spy_on(db, "grade", "grade ORDINAL", accepts)
    db.execute(change)
    with pytest.warns(ppl.Warning, match="start over"):
        analyze(db)
    assert [call for call, _ in calls] == ["initialize", "initialize"]
    assert calls[-1][1].labels == labels
