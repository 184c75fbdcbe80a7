"""Users' text stays text, and no script raises anything but ppl.Error."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.inference.query import query_state
from tests.queries import short_fit

ODD = ['a "quoted" name', "it's; DROP TABLE t; --", "100% {sure} $1 :x ?", "größe 体重", "select", "a.b\\n"]


def name(text):
    return '"' + text.replace('"', '""') + '"'


def label(text):
    return "'" + text.replace("'", "''") + "'"


@pytest.mark.parametrize("text", ODD)
def test_odd_names_and_labels_work_in_every_statement(tmp_path, text):
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=30)
    number, response = f"{text} 2", f"{text} 3"
    frame = pd.DataFrame(
        {text: np.array([text, "plain"])[kind], number: kind + rng.random(30), response: rng.random(30)}
    )
    frame.loc[0, text] = None
    frame.to_csv(tmp_path / "odd.csv", index=False)
    t, p, g, c, x, y, m = map(
        name, (f"{text} t", f"{text} p", f"{text} g", text, number, response, f"{text} m")
    )
    value = label(text)
    with ppl.connect(tmp_path / "odd.db") as db, short_fit():
        db.execute(f"""CREATE TABLE {t} FROM {label(str(tmp_path / "odd.csv"))};
            CREATE POPULATION {p} FOR {t} (SET STATTYPE OF {c} TO nominal;
                GUESS STATTYPES OF ({x}); IGNORE {y});
            ALTER POPULATION {p} ADD VARIABLE {y};
            CREATE GENERATOR {g} FOR {p} (* ~ crosscat; ENSURE VARIABLES ({c}, {x}) DEPENDENT;
                PARAMETER {m} ~ normal(0, 1); {y} ~ normal(CASE WHEN {c} = {value} THEN {m} ELSE 0 END, 1));
            INITIALIZE 2 MODELS FOR {g}; ANALYZE {p} MODELED BY {g} FOR 8 ITERATIONS""")
    with ppl.connect(tmp_path / "odd.db") as db:

        def first_column(query, **parameters):
            return db.execute(query, **parameters).iloc[:, 0].tolist()

        assert first_column(f"GUESS SCHEMA FOR {t}") == first_column(f"DESCRIBE {p}") == list(frame)
        assert first_column(f"SIMULATE {c} FROM {p} GIVEN {c} = {value}, {x} > 0 LIMIT 1") == [text]
        assert first_column(f"ESTIMATE ENTROPY OF {c} FROM VARIABLES OF {p} WHERE name = :n", n=text) == [
            text
        ]
        assert first_column(f"ESTIMATE MUTUAL INFORMATION FROM PAIRWISE VARIABLES OF {p} FOR {c}") == [text]
        assert set(first_column(f"INFER {c} FROM {p}")) == {text, "plain"}
        assert set(first_column(f"ESTIMATE {c}, count(*) FROM {p} WHERE {c} = {value} GROUP BY {c}")) == {
            text
        }
        assert db.execute(f"SIMULATE {m} FROM MODELS OF {g}").columns.tolist() == [f"{text} m"]
        assert text in first_column(f"EXPLAIN ESTIMATE MUTUAL INFORMATION OF {c} WITH {y} BY {p}")[2]
        scored = db.execute(f"""CREATE TABLE {name(text)} AS ESTIMATE {c},
                PREDICTIVE PROBABILITY OF {x} AS {x},
                PROBABILITY DENSITY OF {c} = {value} GIVEN ({x}) AS {y},
                SIMILARITY TO ({c} = {value}) IN THE CONTEXT OF {x} AS s FROM {p};
            INSERT INTO {name(text)} ({c}) VALUES ({value}); SELECT * FROM {name(text)}""")
        assert (scored.columns.tolist(), scored[text].iloc[-1]) == ([*frame, "s"], text)
        db.execute(f"DROP GENERATOR {g}; DROP POPULATION {p}; DROP TABLE {t}")
        assert first_column("SHOW TABLES") == [text]


SCRIPTS = [
    "ESTIMATE MUTUAL INFORMATION OF (x, c) WITH y GIVEN (n = 1, c IN ('a', 'b')) USING 20 SAMPLES AS mi BY p",
    "ESTIMATE PROBABILITY OF (abs(m) BETWEEN 0 AND 1 OR ENTROPY OF c < 0.1) FROM MODELS OF g USING MODELS "
    "0-1",
    "ESTIMATE CORRELATION AS r, DEPENDENCE PROBABILITY FROM PAIRWISE VARIABLES OF p FOR x, c ORDER BY r "
    "LIMIT 2",
    "ESTIMATE c, avg(PROBABILITY DENSITY OF x = x + 1 GIVEN (c, n = :one)) FROM p WHERE x > 0 GROUP BY c",
    "ESTIMATE SIMILARITY TO (rowid = 1) IN THE CONTEXT OF x, PREDICTIVE PROBABILITY OF c GIVEN (*) FROM p",
    "EXPLAIN SIMULATE x, CASE WHEN c = 'a' THEN 1 END FROM p GIVEN rowid = 2, n NOT BETWEEN 1 AND 2 LIMIT 3",
    "SIMULATE (SELECT name FROM VARIABLES OF p WHERE name IN :names) FROM p GIVEN x > 0, c != 'a' LIMIT 3",
    "INFER EXPLICIT rowid, PREDICT x AS v CONFIDENCE k USING 4 SAMPLES FROM p WHERE x IS NULL ORDER BY k",
    "INFER c, CAST(n AS DOUBLE) WITH CONFIDENCE 0.5 FROM p LIMIT 4 OFFSET 1",
    "CREATE POPULATION q FOR t (GUESS STATTYPES OF (*); IGNORE c; SET STATTYPE OF n TO counts); DESCRIBE q",
    """CREATE GENERATOR h (PARAMETER s ~ gamma(shape = 2, rate = 1); k ~ categorical('a': 0.5, 'b': 0.5);
        LET d = 2 * s; w ~ CASE WHEN k = 'a' THEN -normal(0, d) + 1 ELSE 0 END; j ~ binomial(3, 0.5) * 2);
        SIMULATE * FROM h GIVEN w = 0 LIMIT 2""",
    "CREATE GENERATOR h FOR p (x, c ~ dpmm(covariance = 'diagonal'); y ~ linear_regression GIVEN x; n ~ "
    "poisson(1))",
    "CREATE TEMP TABLE u AS SELECT rowid, x FROM t WHERE c IN (SIMULATE c FROM p LIMIT 1); SHOW TABLES",
]
EXTRA = [
    "NULL",
    "TRUE",
    "-1",
    "1e308",
    "0",
    "''",
    '"\0"',
    "*",
    ":names",
    ":nothing",
    "()",
    "rowid",
    "m",
    "[1]",
]
TOKEN = re.compile(r"'[^']*'|:?\w+(?:\.\d+)?|[<>!]=|\S")


def mutations(rng, count):
    scripts = [TOKEN.findall(script) for script in SCRIPTS]
    pool = [token for script in scripts for token in script]
    values = [token for token in pool if not token.isupper() and token not in "(),;"] + EXTRA * 8
    for _ in range(count):
        tokens = list(scripts[rng.integers(len(scripts))])
        for _ in range(rng.integers(1, 3)):
            operands = [place for place, token in enumerate(tokens) if token in values]
            if rng.random() < 0.75:  # these mostly still parse, and so reach the interpreter
                tokens[rng.choice(operands)] = values[rng.integers(len(values))]
            else:
                place = rng.integers(len(tokens))
                tokens[place : place + rng.integers(3)] = [
                    pool[i] for i in rng.integers(len(pool), size=rng.integers(2))
                ]
        yield " ".join(tokens)


def test_mutated_scripts_raise_nothing_but_our_error(db, monkeypatch, seed=0, count=600):
    monkeypatch.setattr(query_state, "_QUERY_BUDGET", 1e5)
    monkeypatch.setattr(query_state, "_MIN_BUDGET", 1e5)
    rng = np.random.default_rng(seed)
    x = np.r_[np.nan, rng.standard_normal(19)]
    db.load(
        "t", pd.DataFrame({"x": x, "y": rng.random(20), "c": ["a", "b"] * 10, "n": rng.integers(3, size=20)})
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppl.Warning)
        db.execute("""CREATE POPULATION p FOR t;
            CREATE GENERATOR g FOR p (* ~ crosscat; PARAMETER m ~ normal(0, 1); y ~ normal(m * x, 1));
            INITIALIZE 2 MODELS FOR g""")
        succeeded = 0
        for number, script in enumerate([*SCRIPTS, *mutations(rng, count)]):
            try:
                db.execute(script, one=1, names=["x", "c"], nothing=[])
                succeeded += 1
            except ppl.Error:
                assert number >= len(SCRIPTS), script
            except Exception as error:
                pytest.fail(f"{script!r} raised {error!r}")
            for kind, shown in (
                ("GENERATOR", "GENERATORS"),
                ("POPULATION", "POPULATIONS"),
                ("TABLE", "TABLES"),
            ):
                for made in (
                    set(db.execute(f"SHOW {shown}")["name"]) - {"g", "p", "t"} if "CREATE" in script else ()
                ):
                    db.execute(f"DROP {kind} {name(made)}")
    assert succeeded > count / 20
