import itertools

import numpy as np
import pytest

from ppl.inference.structure.orientation import orient
from ppl.inference.structure.skeleton import Skeleton
from tests.inference.structure.networks import LinearNetwork, compelled_arrows, edges_of, random_parents

MEEKS_THIRD_RULE = {"a": [], "c": ["a"], "d": ["a"], "b": ["a", "c", "d"]}


@pytest.mark.parametrize("parents", [MEEKS_THIRD_RULE, *(random_parents(seed, 6, 0.5) for seed in range(20))])
def test_the_arrows_are_those_of_every_equivalent_graph(parents):
    found = Skeleton(dict.fromkeys(edges_of(parents), 1.0))
    for earlier, later in itertools.combinations(parents, 2):
        if earlier not in parents[later]:
            found.separating_sets[tuple(sorted((earlier, later)))] = tuple(parents[later])
    assert orient(found, LinearNetwork(parents).test) == compelled_arrows(parents)


def unrelated_but_for(*edges):
    others = set(itertools.combinations(sorted(set("".join(edges))), 2)) - set(map(tuple, edges))
    return Skeleton(dict.fromkeys(map(tuple, edges), 1.0), dict.fromkeys(others, ()))


def always(probability):
    return lambda statements: np.full(len(statements), probability)


def test_an_edge_that_two_colliders_claim_has_no_direction():
    assert orient(unrelated_but_for("ab", "bc", "cd"), always(1)) == {("a", "b"), ("d", "c")}


def test_a_collider_must_make_its_parents_dependent():
    assert orient(unrelated_but_for("ab", "bc"), always(0.9)) == {("a", "b"), ("c", "b")}
    assert orient(unrelated_but_for("ab", "bc"), always(0.1)) == set()


def test_arrows_that_form_a_cycle_are_dropped():
    found = unrelated_but_for("ab", "bc", "ac", "bx", "cy", "az")
    found.separating_sets |= {("c", "x"): ("b",), ("a", "y"): ("c",), ("b", "z"): ("a",)}
    assert orient(found, always(1)) == {("x", "b"), ("y", "c"), ("z", "a")}
