"""Mistakes get a message that names the cause, and limits lie where they are said to."""

import inspect
import sys

import pytest

import ppl
from ppl.language.parser import parse
from ppl.language.printer import to_text
from ppl.language.stream import MAX_DEPTH, MAX_NESTING


def refusal(text):
    with pytest.raises(ppl.Error) as caught:
        parse(text)
    return str(caught.value)


@pytest.mark.parametrize(
    ("marked", "keyword"),
    [
        ("«ESTIMAT» x BY p", "ESTIMATE"),
        ("«selct» * FROM t", "SELECT"),
        ("«ANALYSE» p", "ANALYZE"),
        ("CREATE «POPULATON» p FOR t", "POPULATION"),
        ("ESTIMATE x «FORM» p", "FROM"),
        ("ESTIMATE «MUTAL» INFORMATION BY p", "MUTUAL"),
        ("ESTIMATE MUTUAL «INFORMATON» OF a WITH b BY p", "INFORMATION"),
        ("ESTIMATE «PROBABILTY» OF x > 1 BY p", "PROBABILITY"),
        ("ESTIMATE x FROM «PAIRWSE» VARIABLES OF p", "PAIRWISE"),
        ("ESTIMATE x FROM PAIRWISE «VARIABLE» OF p", "VARIABLES"),
        ("SELECT * FROM «VARIBLES» OF p", "VARIABLES"),
        ("SIMULATE x FROM «MODEL» OF p", "MODELS"),
        ("SIMULATE x FROM p «GIVN» y = 1 LIMIT 3", "GIVEN"),
        ("ESTIMATE x FROM p WHERE x «BETWEN» 1 AND 2", "BETWEEN"),
        ("ANALYZE p FOR 3 «ITERATONS»", "ITERATIONS"),
        ("CREATE GENERATOR g («PARAMETR» s ~ f(1))", "PARAMETER"),
    ],
)
def test_a_misspelt_keyword_is_pointed_at_and_corrected(marked, keyword):
    message, _, carets = refusal(marked.replace("«", "").replace("»", "")).splitlines()
    start, end = marked.index("«"), marked.index("»") - 1
    assert message.endswith(f"Did you mean '{keyword}'?")
    assert carets == " " * (len("line 1: ") + start) + "^" * (end - start)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ESTIMATE a, FROM p", "Expected an expression, but found 'FROM'"),
        ("ESTIMATE a b FROM p", "an alias needs AS"),
        ("SIMULATE a FROM p", "LIMIT, but found the end of the statement"),
        ("SIMULATE a FROM p GIVEN x IS NULL LIMIT 1", "A condition compares"),
        ("SIMULATE DISTINCT a FROM p LIMIT 1", "cannot be DISTINCT"),
        ("ESTIMATE MUTUAL INFORMATION OF a BY p", "WITH, but found 'BY'"),
        ("ESTIMATE MUTUAL INFORMATION OF 'a' WITH b BY p", "Names go in double quotes"),
        ("ESTIMATE MUTUAL INFORMATION OF “a” WITH b BY p", "straight double quotes"),
        ("ESTIMATE PROBABILITY OF x BY p", "a comparison"),
        ("ESTIMATE PROBABILITY OF x > 1 GIVEN y = 2 BY p", "GIVEN can follow PROBABILITY OF only"),
        ("ESTIMATE x CONFIDENCE c FROM p", "can only follow PREDICT"),
        ("ESTIMATE x FROM VARIABLES OF p FOR a", "FOR can only follow"),
        ("ESTIMATE x BY p USING MODELS 3-1", "Write 1-3"),
        ("ESTIMATE x BY p USING MODELS 1.5", "whole number"),
        ("ESTIMATE x BY p MODELED BY g MODELED BY h", "given twice"),
        ("ESTIMATE x::int FROM p", "CAST(x AS type)"),
        ("ESTIMATE 1e999 BY p", "too large"),
        pytest.param(f"ESTIMATE {'9' * 5000} BY p", "too large", id="long integer"),
        ('CREATE TABLE t FROM "a.csv"', "A path goes in single quotes"),
        ("ANALYZE p\nESTIMATE x BY p", "semicolon missing"),
        ("CREATE GENERATOR g (a ~ f(1)\n b ~ f(2))", "semicolon missing"),
        ("SELECT 'a", "text that starts here is never closed"),
        ('SELECT "a', "name that starts here is never closed"),
        ("SELECT /* a", "comment that starts here is never closed"),
        ("SELECT (1; SELECT 2", "'(' is never closed"),
        ("SELECT (1; SELECT 2)", "Expected ')'"),
        ("SELECT [1)", "Expected ']'"),
        ("SELECT 1)", "closes nothing"),
        ("BEGIN", "each statement commits by itself"),
        ("ATTACH 'other.db'", "Expected a statement"),
    ],
)
def test_the_cause_is_named(text, cause):
    message = refusal(text)
    assert cause in message
    assert "Did you mean" not in message


def test_the_line_is_shown():
    assert refusal("SHOW TABLES;\r\n\tDROP TABLE 3;\r\n").splitlines()[1:] == [
        "line 2:  DROP TABLE 3;",
        "                    ^",
    ]


LEVELS_OF_NESTING = {
    "(@)": 1,
    "f(k = @)": 1,
    "(1 + 2 * -@)": 1,
    "CASE WHEN a THEN 1 ELSE @ END": 1,
    "PROBABILITY OF (@ > 1)": 2,
    "(ESTIMATE 1 FROM p ORDER BY @)": 2,
    "(ESTIMATE MUTUAL INFORMATION GIVEN (x = @) BY p)": 2,
}


def nested(pattern, levels, innermost="x"):
    before, after = pattern.split("@")
    return f"ESTIMATE {before * levels}{innermost}{after * levels} BY p"


@pytest.mark.parametrize("pattern", LEVELS_OF_NESTING)
def test_nesting_up_to_the_limit(pattern):
    levels = (MAX_NESTING - 1) // LEVELS_OF_NESTING[pattern]
    (tree,) = parse(nested(pattern, levels))
    assert parse(to_text(tree)) == (tree,)
    # Were each level tried twice, this would not end.
    assert "Expected an expression" in refusal(nested(pattern, levels, innermost="@"))
    assert f"the limit is {MAX_NESTING} levels" in refusal(nested(pattern, levels + 1))
    assert f"the limit is {MAX_NESTING} levels" in refusal(nested(pattern, 1000))


@pytest.mark.parametrize("link", ["x + ", "x OR ", "x ^ ", "- ", "NOT "])
def test_chains_up_to_the_limit(link):
    (tree,) = parse(f"ESTIMATE {link * (MAX_DEPTH - 3)} x BY p")
    assert parse(to_text(tree)) == (tree,)
    for length in (MAX_DEPTH, 3000):
        assert f"the limit is {MAX_DEPTH} operators" in refusal(f"ESTIMATE {link * length} x BY p")


def test_the_limit_holds_for_a_caller_deep_in_the_stack():
    def descend(frames):
        return descend(frames - 1) if frames else parse(nested("f(@)", MAX_NESTING - 1))

    parse("SHOW TABLES")
    limit = sys.getrecursionlimit()
    assert len(descend(limit - len(inspect.stack(0)) - 150)) == 1
    assert sys.getrecursionlimit() == limit


def test_long_lists_have_no_limit():
    count = 10_000
    names = ", ".join(f"x{number}" for number in range(count))
    clauses = "; ".join(f"x{number} ~ normal(x{number - 1}, 1)" for number in range(1000))
    rows = ", ".join(["(1, 'a')"] * count)
    simulate, generator, insert = parse(
        f"SIMULATE {names} FROM p LIMIT 1; CREATE GENERATOR g ({clauses}); INSERT INTO t VALUES {rows}"
    )
    assert (len(simulate.items), len(generator.clauses), insert.pieces.count("'a'")) == (count, 1000, count)
