"""Statements give the trees that they mean."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ppl.language import expressions as ex
from ppl.language import statements as st
from ppl.language.expressions import Argument, Binary, Call, Condition, Literal, Name
from ppl.language.parser import is_complete, parse, starts_statement
from ppl.language.printer import to_text
from ppl.language.words import KEYWORDS

POPULATION = st.ModelReference(Name("population"))
X4_IS_14 = Condition(Name("x4"), "=", (Literal(14),))


def names(text):
    return tuple(map(Name, text.split()))


def expression(text):
    return parse(f"ESTIMATE 1 FROM p WHERE {text}")[0].tail.where


def test_posterior_of_mutual_information():
    term = ex.MutualInformation(names("x1 x2"), names("x3"), (X4_IS_14,))
    assert parse(
        "SIMULATE MUTUAL INFORMATION OF (x1, x2) WITH (x3) GIVEN (x4 = 14) FROM MODELS OF population"
    ) == (st.Estimate((st.Item(term),), st.Scope.MODELS, POPULATION),)


def test_probability_of_a_comparison():
    term = ex.MutualInformation(names("x1 x2"), names("x3"), (X4_IS_14, Condition(Name("x5"))))
    item = st.Item(ex.ProbabilityOf(Binary("<", term, Literal(0.1))))
    assert parse(
        "ESTIMATE PROBABILITY OF MUTUAL INFORMATION OF (x1, x2) WITH (x3) GIVEN (x4 = 14, x5) < 0.1 "
        "BY population"
    ) == (st.Estimate((item,), st.Scope.WHOLE, POPULATION),)


def test_simulation_of_selected_variables():
    share = ex.ProbabilityOf(Binary("<", ex.MutualInformation(with_=names("x2")), Literal(0.1)))
    tail = st.Tail(where=Binary(">", share, Literal(0.9)))
    selection = st.Estimate((st.Item(ex.Star()),), st.Scope.VARIABLES, POPULATION, tail=tail)
    assert parse(
        "SIMULATE (SELECT * FROM VARIABLES OF population WHERE PROBABILITY OF MUTUAL INFORMATION "
        "WITH x2 < 0.1 > 0.9) FROM population LIMIT 100;"
    ) == (st.Simulate((st.Item(ex.Subquery(selection)),), POPULATION, (), Literal(100)),)


def test_mutual_information_without_parentheses():
    term = ex.MutualInformation(names("X"), names("Y"), (Condition(Name("W")),))
    assert parse("SIMULATE MUTUAL INFORMATION OF X WITH Y GIVEN W FROM MODELS OF population") == (
        st.Estimate((st.Item(term),), st.Scope.MODELS, POPULATION),
    )


def test_arguments_by_position_keyword_and_label():
    assert expression("f(a, b = 1, 'c':d, 1:0.2, *, g == 2)").arguments == (
        Argument(Name("a")),
        Argument(Literal(1), keyword=Name("b")),
        Argument(Name("d"), label=Literal("c")),
        Argument(Literal(0.2), label=Literal(1)),
        Argument(ex.Star()),
        Argument(Binary("=", Name("g"), Literal(2))),
    )


def test_options_of_a_gpm_are_told_from_clauses():
    with_options, with_clauses = parse(
        "CREATE GENERATOR g FOR p USING dpmm(covariance = 'full');"
        "CREATE GENERATOR g FOR p USING cgpm (OVERRIDE GENERATIVE MODEL FOR y GIVEN x, z USING forest)"
    )
    assert with_options.using == Call(Name("dpmm"), (Argument(Literal("full"), keyword=Name("covariance")),))
    assert with_clauses.using == Name("cgpm")
    assert with_clauses.clauses == (st.ModelClause(names("y"), Name("forest"), names("x z"), override=True),)


@pytest.mark.parametrize(
    ("written", "meant", "printed"),
    [
        ("a - b - c", "(a - b) - c", None),
        ("a - (b - c)", "a - (b - c)", None),
        ("a + b * c", "a + (b * c)", None),
        ("-a ** 2", "-(a ^ 2)", "-a ^ 2"),
        ("a ^ b ^ c", "a ^ (b ^ c)", None),
        ("a^-b*c", "(a ^ (-b)) * c", "a ^ -b * c"),
        ("- -a", "-(-a)", None),
        ("a < b == c <> d", "((a < b) = c) != d", "a < b = c != d"),
        ("NOT a = b AND c OR d", "((NOT (a = b)) AND c) OR d", None),
        ("a BETWEEN 1 AND 2 AND b", "(a BETWEEN 1 AND 2) AND b", None),
        ("a || b NOT LIKE c IS NOT NULL", "((a || b) NOT LIKE c) IS NOT NULL", None),
        ("a NOT IN :values", "a NOT IN (:values)", "a NOT IN (:values)"),
        ("(a, b)", "[a, b]", "[a, b]"),
        ("PROBABILITY OF (a > 1) * 2 > b", "((PROBABILITY OF (a > 1)) * 2) > b", None),
        ("PROBABILITY OF (a) * 2 > b", "PROBABILITY OF (a * 2 > b)", ""),
        ("PROBABILITY OF (MUTUAL INFORMATION) < 0.1", "PROBABILITY OF (MUTUAL INFORMATION < 0.1)", ""),
        ("PROBABILITY OF a > 1 AND b", "PROBABILITY OF (a > 1) AND b", ""),
        ("PROBABILITY OF x = 1 GIVEN y = 2", "PROBABILITY DENSITY OF (x = 1) GIVEN (y = 2)", ""),
        ("PROBABILITY OF (x = 1, y = 2)", "PROBABILITY DENSITY OF (x = 1, y = 2)", ""),
        ("CONDITIONAL MUTUAL INFORMATION GIVEN x > 1", "MUTUAL INFORMATION GIVEN (x) > 1", ""),
        ("MUTUAL INFORMATION GIVEN x = 1 > 2", "MUTUAL INFORMATION GIVEN (x = 1) > 2", ""),
        ("MUTUAL INFORMATION OF a, b WITH c", "MUTUAL INFORMATION OF (a, b) WITH c", ""),
    ],
)
def test_grouping(written, meant, printed):
    """`printed` is None where the text is printed as written, and empty where it is printed as meant."""
    assert expression(written) == expression(meant)
    assert to_text(expression(written)) == (written if printed is None else printed or meant)


SPELLINGS = """
estimate mutual information of a with b given x > 1 using 9 samples within p modelled by g
ESTIMATE MUTUAL INFORMATION OF a WITH b GIVEN (x > 1) USING 9 SAMPLES BY p MODELED BY g

ESTIMATE ENTROPY OF a GIVEN x BETWEEN 1 AND 2 AND y IN :labels AS h BY p USING MODEL 3
ESTIMATE ENTROPY OF a GIVEN (x BETWEEN 1 AND 2, y IN (:labels)) AS h BY p USING MODELS 3

SELECT * FROM PAIRWISE COLUMNS OF p FOR a, b MODELED BY g USING MODELS 0-3, 7 ORDER BY 1 ASC NULLS LAST
ESTIMATE * FROM PAIRWISE VARIABLES OF p MODELED BY g USING MODELS 0-3, 7 FOR (a, b) ORDER BY 1

SIMULATE a FROM p ASSUMING x = -1 AND y > z + 2, (w != 'a') MODELED BY g LIMIT :n
SIMULATE a FROM p MODELED BY g GIVEN (x = -1, y > z + 2, w != 'a') LIMIT :n

infer explicit predict a as b confidence c using 5 samples from p
INFER EXPLICIT PREDICT a AS b CONFIDENCE c USING 5 SAMPLES FROM p

ANALYZE g MODELS 0-1 FOR 1 ITERATION CHECKPOINT 2 ITERATIONS WAIT (OPTIMIZED; QUIET)
ANALYZE g USING MODELS 0-1 FOR 1 ITERATIONS

INITIALIZE 1 MODEL FOR g IF NOT EXISTS
INITIALIZE 1 MODELS IF NOT EXISTS FOR g

CREATE TEMPORARY TABLE t IF NOT EXISTS FROM 'a.csv' (decimal = ',')
CREATE TEMP TABLE IF NOT EXISTS t FROM 'a.csv' (decimal = ',')

CREATE TABLE t AS (GUESS SCHEMA FOR u)
CREATE TABLE t AS GUESS SCHEMA FOR u

CREATE POPULATION p FOR t WITH SCHEMA {GUESS STATTYPES FOR (*); MODEL a, b AS nominal;;}
CREATE POPULATION p FOR t ( GUESS STATTYPES OF *; SET STATTYPES OF (a, b) TO nominal; )

CREATE POPULATION p FOR t (GUESS (*), IGNORE ignore, set, IGNORE c)
CREATE POPULATION p FOR t ( GUESS STATTYPES OF *; IGNORE (ignore, set); IGNORE c; )

CREATE POPULATION p FOR t (a nominal, model counts)
CREATE POPULATION p FOR t ( SET STATTYPES OF a TO nominal; SET STATTYPES OF model TO counts; )

CREATE POPULATION p FOR t (a ORDINAL ('S', 'M'), MODEL b AS t :g)
CREATE POPULATION p FOR t ( SET STATTYPES OF a TO ORDINAL ('S', 'M'); SET STATTYPES OF b TO t (:g); )

ALTER POPULATION p ADD VARIABLE x ordinal (1, -1), SET STATTYPE OF c TO ordinal (:grades)
ALTER POPULATION p ADD VARIABLE x ordinal (1, -1), SET STATTYPES OF c TO ordinal (:grades)

ALTER POPULATION p ADD VARIABLE x, IGNORE a, b, SET STATTYPE OF c TO counts
ALTER POPULATION p ADD VARIABLE x, IGNORE (a, b), SET STATTYPES OF c TO counts

CREATE METAMODEL g FOR p WITH BASELINE crosscat (a, b ~ dpmm GIVEN c, d; ENSURE a, b INDEPENDENT)
CREATE GENERATOR g FOR p USING crosscat ( (a, b) ~ dpmm GIVEN (c, d); ENSURE VARIABLES (a, b) INDEPENDENT; )

CREATE ANALYSIS SCHEMA g (*~crosscat; parameter ~ f(); PARAMETER let ~ f(); LET parameter = 1; let, a ~ f)
CREATE GENERATOR g ( * ~ crosscat; parameter ~ f(); PARAMETER let ~ f(); LET parameter = 1; (let, a) ~ f; )

ESTIMATE case, from, order, distinct FROM pairwise ORDER BY predict DESC
ESTIMATE "case", "from", "order", "distinct" FROM pairwise ORDER BY predict DESC

describe population
DESCRIBE population

describe diagnostics g
DESCRIBE DIAGNOSTICS OF g

drop models from g
DROP MODELS FROM g
"""


@pytest.mark.parametrize("pair", SPELLINGS.strip().split("\n\n"))
def test_other_spellings(pair):
    written, standard = pair.splitlines()
    assert " ".join(to_text(*parse(written)).split()) == standard


@pytest.mark.parametrize(
    "word",
    [
        "value",
        "model",
        "models",
        "count",
        "population",
        "name",
        "order",
        "group",
        "probability",
        "similarity",
        "confidence",
        "variables",
        "pairwise",
        "parameter",
        "let",
        "ignore",
        "entropy",
        "correlation",
        "predict",
        "estimate",
        "mutual",
        "end",
        "größe",
        "ऊँचाई",
    ],
)
def test_keywords_are_names_where_that_is_unambiguous(word):
    script = """
        CREATE TABLE @ FROM 'f'; CREATE POPULATION @ FOR @ (IGNORE @; MODEL @ AS nominal);
        CREATE GENERATOR @ FOR @ (@ ~ normal(@, (@ + 1) * 2) GIVEN @); ANALYZE @ FOR 1 SECOND;
        ESTIMATE @, MUTUAL INFORMATION OF @ WITH @ GIVEN @ AS @ FROM @ WHERE @ IN (@) ORDER BY @ LIMIT 3;
        SIMULATE @ FROM @ GIVEN @ = 1 LIMIT 3; SIMULATE @ FROM MODELS OF @; INFER @ FROM @ LIMIT 3;
        DROP TABLE @
    """
    assert parse(script.replace("@", word)) == parse(script.replace("@", f'"{word}"'))


def test_comments_empty_statements_and_line_ends():
    script = '\ufeff; -- it\'s; one\r\nSHOW /* ; \' */ TABLES;;\r\nDESCRIBE "a;--""b" -- end'
    assert parse(script) == (st.Show("TABLES"), st.Describe(None, Name('a;--"b')))
    assert parse(" -- nothing") == ()


def test_spans_are_exact():
    script = "SHOW TABLES;\r\n\tESTIMATE\t(a + 1) * f('x') AS b /* c */ BY p -- d\n;"
    spanned = [script[node.span.start : node.span.end] for node in parse(script)[1].walk()]
    assert spanned == [
        "ESTIMATE\t(a + 1) * f('x') AS b /* c */ BY p",
        "(a + 1) * f('x') AS b",
        "(a + 1) * f('x')",
        *["a + 1", "a", "1", "f('x')", "f", "'x'", "'x'", "b", "p", "p", ""],
    ]


def test_threads_share_the_grammar():
    scripts = [f"ESTIMATE {'(' * 20}{number}{')' * 20} BY p" for number in range(400)]
    with ThreadPoolExecutor(4) as pool:
        values = [tree.items[0].expression.value for (tree,) in pool.map(parse, scripts)]
    assert values == list(range(400))


def test_the_grammar_is_built_late_and_survives_the_hosts_pyparsing_settings():
    program = """
import sys
from ppl.language.parser import parse
assert "pyparsing" not in sys.modules
import pyparsing
pyparsing.ParserElement.enable_packrat()
assert parse("DROP TABLE a") != parse("DROP TABLE b")
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize("text", ["SHOW TABLES;", "a (b; c); -- done", "a ';' ;\n", "a);"])
def test_complete(text):
    assert is_complete(text)


@pytest.mark.parametrize("text", ["", "a", "a; b", "a (b;", "a {b;", "a 'b;", 'a "b;', "a -- b;", "a; /* b;"])
def test_incomplete(text):
    assert not is_complete(text)


@pytest.mark.parametrize(
    "line",
    [
        *["ESTIMATE", "select * from t", "  show tables", "analyze p;", "simulate (select", "SELECT -1"],
        *["-- why\nCREATE TABLE t", "with a as (select 1) from a", "FROM t", "from t limit 3", 'infer "a b"'],
    ],
)
def test_a_statement_is_recognized(line):
    assert starts_statement(line)


@pytest.mark.parametrize(
    "line",
    [
        *[
            "",
            "x = 1",
            "estimate",
            "estimate = 3",
            "SELECT = 3",
            "values[0]",
            "show(x)",
            "update.x",
            "%time 1",
        ],
        *["from os import path", "with open(f) as g:", "estimate * 2", "values *= 2", "drop if a else b"],
    ],
)
def test_python_is_left_alone(line):
    assert not starts_statement(line)


def test_keywords_for_completion():
    assert {"MUTUAL", "INFORMATION", "PAIRWISE", "SELECT"} <= KEYWORDS
