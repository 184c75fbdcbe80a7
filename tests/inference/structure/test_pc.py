import numpy as np
import pytest

from ppl.inference.structure import pc
from ppl.inference.structure.determinism import Determinism
from ppl.inference.structure.ranking import SetRanking
from tests.inference.structure.networks import LinearNetwork, edges_of, random_parents


def search(columns, test, only=None):
    return pc.PcSearch(tuple(columns), only, test, SetRanking(columns, ()), Determinism(columns, ())).run()


def scripted(names, answers):
    """Search with a test that finds dependence, but for `answers`, where "xy|ab" is x with y given a, b."""
    columns = dict(zip(names, np.random.default_rng(0).standard_normal((len(names), 100)), strict=True))

    def test(statements):
        return np.array([answers.get(f"{''.join(pair)}|{''.join(given)}", 1.0) for pair, given in statements])

    return lambda only=None: search(columns, test, only)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("whole", [True, False])
def test_a_perfect_test_gives_the_true_edges_and_true_separating_sets(seed, whole):
    parents = random_parents(seed, 9, 0.3)
    network = LinearNetwork(parents, seed)
    pairs = [(x, y) for x in parents for y in parents if x < y]
    found = search(network.columns(), network.test, None if whole else pairs[::2])
    assert sorted(found.probability) == sorted(pairs if whole else pairs[::2])
    assert found.edges == [edge for edge in edges_of(parents) if edge in found.probability]
    assert not any(network.dependent(*item) for item in found.separating_sets.items())
    assert found.notes == []


def test_the_order_of_the_columns_changes_nothing_even_if_the_test_errs():
    network = LinearNetwork(random_parents(0, 10, 0.4))

    def noisy(statements):
        seeds = (list(repr(statement).encode()) for statement in statements)
        return 0.4 * network.test(statements) + [0.6 * np.random.default_rng(seed).random() for seed in seeds]

    columns = network.columns()
    found = search(columns, noisy)
    assert found.edges != edges_of(random_parents(0, 10, 0.4))
    assert search(dict(reversed(columns.items())), noisy) == found
    assert search(dict(sorted(columns.items())), noisy) == found


def test_the_probability_is_the_least_over_the_sets_tried():
    found = scripted("abxy", {"xy|": 0.9, "xy|a": 0.6, "xy|ab": 0.5, "ab|": 0.8, "ab|x": 0.3, "ay|": 0.1})()
    answer = found.relations([("y", "x"), ("a", "b"), ("a", "y"), ("a", "a")])
    assert answer.probability.tolist() == [0.5, 0.3, 0.1, 1]
    assert answer.separating_sets == [None, ("x",), (), None]


@pytest.mark.parametrize("only", [None, [("a", "y"), ("b", "y")]])
def test_of_two_relations_that_explain_each_other_away_the_likelier_stays(only):
    found = scripted("aby", {"ay|b": 0.1, "by|a": 0.3})(only)
    assert found.separating_sets == {("a", "y"): ("b",)}
    assert "'y' with 'b' or 'a'" in found.notes[0]


def test_a_rival_counts_even_if_it_was_not_asked_about():
    assert scripted("aby", {"ay|b": 0.1, "by|a": 0.3})([("b", "y")]).edges == [("b", "y")]


def test_a_longer_circle_keeps_an_edge():
    found = scripted("abcy", {"ay|b": 0.1, "by|c": 0.4, "cy|a": 0.2})()
    assert [edge for edge in found.edges if "y" in edge] == [("b", "y")]
    assert "'y' with 'b' or 'a' or 'c'" in found.notes[0]


def test_the_effects_of_a_variable_do_not_stand_in_for_it():
    assert ("x", "y") not in scripted("abxy", {"xy|ab": 0.2})().edges
    assert ("x", "y") in scripted("abxy", {"xy|ab": 0.2, "ay|x": 0.3})().edges
    assert ("x", "y") in scripted("abxy", {"xy|ab": 0.2, "ay|bx": 0.1})([("x", "y")]).edges


def test_each_pair_gets_its_best_set_even_when_the_budget_is_spent(monkeypatch):
    monkeypatch.setattr(pc, "_BUDGET", 1)
    parents = {"hub": [], **{f"v{number}": ["hub"] for number in range(8)}}
    network, asked = LinearNetwork(parents), []

    def test(statements):
        asked.extend(pair for pair, given in statements if len(given) == 1)
        return network.test(statements)

    # With this many rows, the ranking puts the hub first for every pair.
    assert search(network.columns(20_000), test).edges == edges_of(parents)
    assert len(asked) == len(set(asked)) == 36


def test_a_wide_table_is_screened_and_says_so(monkeypatch):
    monkeypatch.setattr(pc, "_MAX_UNSCREENED_PAIRS", 10)
    parents = {"hub": [], "other": [], **{f"v{number}": ["hub"] for number in range(12)}}
    network, asked = LinearNetwork(parents), []

    def test(statements):
        asked.extend(statements)
        return network.test(statements)

    found = search(network.columns(), test)
    assert found.edges == edges_of(parents) and found.is_screened
    assert "A quicker test" in found.notes[0]
    # Of the 66 pairs that the hub explains, the screen leaves few to the generator.
    assert sum(given == ("hub",) for _, given in asked) < 20
