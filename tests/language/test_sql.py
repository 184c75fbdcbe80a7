"""Plain SQL passes through with its meaning, and queries of this language are found in it."""

import duckdb
import pytest

from ppl.language import statements as st
from ppl.language.expressions import Bound
from ppl.language.parser import parse
from ppl.language.printer import to_text


@pytest.mark.parametrize(
    "query",
    [
        "SELECT '1'::int+1, 7//2, 2**3, 1<<3, 1<=2, 1<>2, 1- -1, 1.e1, .5, 1_000, 1e-2 -- note",
        """SELECT '{"a":1}'->>'a', 'it''s;' AS "a ""b"" c", E'a\\'b', $$it's$$, $q$ $$ $q$""",
        "SELECT 'a'~~'a', 'a'!~~*'A', 'a'^@'a'",
        "SELECT {'a':b}.a, [1,2,3][b:b+1], [1]@>[1], struct_pack(k:=b), t.* FROM (VALUES (1)) t(b)",
        "WITH t(estimate) AS (VALUES (1.5)) SELECT avg(estimate), sum(estimate * 2 ORDER BY estimate) FROM t",
        "FROM (SELECT 'abc' AS estimate) SELECT substring(estimate FROM 2), (estimate IS DISTINCT FROM 'a')",
        "(SELECT 1) UNION ALL (SELECT 2) ORDER BY 1",
    ],
)
def test_tokens_joined_by_spaces_mean_the_same(query):
    (tree,) = parse(query)
    with duckdb.connect() as database:
        assert database.execute(" ".join(tree.pieces)).fetchall() == database.execute(query).fetchall()


@pytest.mark.parametrize(
    "text",
    [
        "CREATE TEMP TABLE IF NOT EXISTS t ( estimate DOUBLE , b TEXT )",
        "CREATE OR REPLACE TABLE t AS SELECT 1",
        "CREATE VIEW v AS SELECT 1",
        "DROP VIEW v",
        "ALTER TABLE t ADD COLUMN b INT",
        "UPDATE t SET estimate = 1",
        "DELETE FROM t",
        "INSERT INTO estimate SELECT estimate * 2 FROM variables",
    ],
)
def test_statements_for_the_database(text):
    assert parse(text) == (st.Sql(tuple(text.split())),)


@pytest.mark.parametrize(
    "query",
    [
        "ESTIMATE * FROM PAIRWISE p",
        "SIMULATE a FROM p LIMIT 3",
        "INFER * FROM p",
        "SELECT name FROM VARIABLES OF p",
        "GUESS SCHEMA FOR t",
        "DESCRIBE p",
        "SHOW GPMS",
    ],
)
def test_nested_queries(query):
    (inner,) = parse(query)
    assert not isinstance(inner, st.Sql)
    (outer,) = parse(f"SELECT :x FROM ({query}) q")
    assert outer.pieces == ("SELECT", Bound("x"), "FROM", "(", inner, ")", "q")
    (insert,) = parse(f"INSERT INTO t (a) {query}")
    assert insert.pieces == ("INSERT", "INTO", "t", "(", "a", ")", inner)
    assert parse(to_text(insert)) == (insert,)
    assert parse(f"CREATE OR REPLACE TABLE t AS {query}")[0].pieces[-4:] == ("AS", "(", inner, ")")
