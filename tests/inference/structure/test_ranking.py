import numpy as np
import pytest

from ppl.inference.structure import pc
from ppl.inference.structure.ranking import SetRanking

ROWS = 600


def best(columns, size, nominal=(), sides=None):
    return list(SetRanking(columns, nominal).best_sets(("x", "y"), sides or [columns], size))


@pytest.mark.parametrize("kind", ["curves", "labels", "two causes"])
def test_the_common_cause_comes_before_its_noisy_copies_and_bystanders(kind):
    rng = np.random.default_rng(0)
    z, w = rng.standard_normal((2, ROWS))
    if kind == "labels":
        z = rng.integers(4, size=ROWS).astype(float)
    first, second = {
        "curves": (z**2, np.cos(1.5 * z)),
        "labels": (z % 2, z % 2 + (z == 2)),
        "two causes": (np.abs(z) + w, np.abs(z) + np.tanh(w)),
    }[kind]
    columns = {f"a{number}": rng.standard_normal(ROWS) for number in range(60)}
    columns |= {f"b{number}": first + rng.normal(0, 0.6, ROWS) for number in range(3)}
    columns |= {"z": z, "w": w, "x": first + rng.normal(0, 0.4, ROWS), "y": second + rng.normal(0, 0.4, ROWS)}
    if kind == "two causes":
        # Powers of a sum hold products of its terms, which the ranking cannot remove. It need only try them.
        assert ("w", "z") in best(columns, 2)[: pc._MAX_SETS]
    else:
        assert best(columns, 1, {"z"} if kind == "labels" else ())[0] == ("z",)


def test_a_set_must_be_observed_in_the_rows_of_the_pair():
    rng = np.random.default_rng(0)
    z, place = rng.standard_normal(ROWS), np.arange(ROWS) / ROWS
    x, y = np.where(place < 0.5, z + rng.normal(0, 0.5, (2, ROWS)), np.nan)
    copies = {
        name: np.where(place > start, z, np.nan) for name, start in {"a": 0.4, "b": 0.15, "c": 0}.items()
    }
    assert best({"x": x, "y": y, "empty": z * np.nan, **copies}, 1) == [("c",), ("b",)]


def test_a_set_lies_within_the_neighbors_of_one_end():
    columns = dict(zip("abcdxy", np.random.default_rng(0).standard_normal((6, 50)), strict=True))
    assert sorted(best(columns, 2, sides=["aby", "bcx"])) == [("a", "b"), ("b", "c")]
    assert best(columns, 3, sides=["aby", "bcx"]) == []
