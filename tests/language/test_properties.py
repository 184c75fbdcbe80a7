"""What holds for every tree and for every text."""

import contextlib
import random

from hypothesis import given, settings, strategies

import ppl
from ppl.language import expressions, statements
from ppl.language.parser import is_complete, parse, starts_statement
from ppl.language.printer import to_text
from ppl.language.tokens import tokenize
from ppl.language.words import KEYWORDS
from tests.language.trees import Trees

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=600)
generators = strategies.integers(0, 2**32).map(random.Random)
INSERTIONS = [*sorted(KEYWORDS), *"(){}[],;.:~*-'\"=<\0\ud800", "()", "/*", "--", "1e999", "9" * 5000, "$$"]


@seeded
@given(generators)
def test_a_printed_tree_parses_back_to_itself(rng):
    tree = Trees(rng).statement()
    assert parse(to_text(tree)) == (tree,)


def test_the_random_trees_hold_every_kind_of_node():
    trees = Trees(random.Random(0))
    made = {type(node) for _ in range(1000) for node in trees.statement().walk()}
    kinds = [*vars(expressions).values(), *vars(statements).values()]
    nodes = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, expressions.Node)]
    assert made == {kind for kind in nodes if not kind.__subclasses__()}


@settings(seeded, max_examples=150)
@given(generators)
def test_every_node_has_a_span_inside_its_parents(rng):
    (tree,) = parse(to_text(Trees(rng).statement()))
    for parent in tree.walk():
        for child in parent.children():
            is_empty = child.span.start == child.span.end
            assert is_empty or parent.span.start <= child.span.start < child.span.end <= parent.span.end


def mutate(text, rng):
    words = [token.text for token in tokenize(text)]
    for _ in range(rng.randint(1, 2)):
        place = rng.randrange(len(words))
        word = words[place]
        words[place] = rng.choice(
            [
                "",
                word[1:],
                f"{word} {word}",
                rng.choice(words),
                rng.choice(INSERTIONS),
                f"{word} {rng.choice(INSERTIONS)}",
            ]
        )
    return " ".join(words)


@seeded
@given(generators)
def test_a_mutated_script_is_refused_with_our_error_or_prints_back(rng):
    text = mutate(to_text(Trees(rng).statement(depth=1)), rng)
    try:
        trees = parse(text)
    except ppl.Error as error:
        assert str(error).endswith("^")
    else:
        assert parse(";".join(map(to_text, trees))) == trees


@settings(seeded, max_examples=200)
@given(strategies.text())
def test_any_text_can_be_a_name_and_a_label(text):
    clause = statements.LetClause(expressions.Name(text), expressions.Literal(text))
    tree = statements.CreateGenerator(expressions.Name(text), clauses=(clause,))
    assert parse(to_text(tree)) == (tree,)
    assert is_complete(to_text(tree) + ";")
    assert starts_statement(to_text(tree))
    with contextlib.suppress(ppl.Error):
        parse(text)
