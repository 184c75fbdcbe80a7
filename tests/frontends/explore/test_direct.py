from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ppl.errors import Concern
from ppl.frontends.explore.direct import DirectCheck
from ppl.frontends.explore.network import build_network
from ppl.frontends.explore.summary import format_summary
from ppl.inference import DirectRelations
from ppl.interpreter import FittedModel
from tests.frontends.table import HOSTILE


def text(exploration):
    return " ".join(format_summary(exploration, "t").split())


def verdicts(check):
    return {frozenset((p.name0, p.name1)): check.verdicts[p.Index] for p in check.pairs.itertuples()}


def test_only_the_listed_pairs_are_checked_and_the_summary_says_so(known):
    found = known.with_direct_check()
    assert verdicts(found.direct) == {
        frozenset(("mud", "rain")): "direct",
        frozenset((HOSTILE, "rain")): "direct",
        frozenset(("mud", HOSTILE)): "explained by rain",
    }
    summary = text(found)
    assert (
        "Only the 3 listed pairs were checked, and 2 are direct. To check every pair, add --check-all."
        in summary
    )
    assert "mud and rain: direct" in summary and f"mud and '{HOSTILE}': explained by rain" in summary


def test_checking_all_pairs_finds_the_weak_relation_too(known):
    found = known.with_direct_check(all_pairs=True)
    summary = text(found)
    assert "Every pair was checked (10), and 3 are direct." in summary and "--check-all" not in summary
    assert "not listed above - crop and rain: direct" in summary
    assert verdicts(found.direct)[frozenset(("coin", "rain"))] == "unrelated"


@pytest.mark.parametrize(
    ("probability", "given", "verdict"),
    [
        (0.6, None, "probably direct"),
        (0.4, ("coin",), "probably explained by coin"),
        (0.0, ("coin", "crop", "a, b"), "explained by coin, crop and 'a, b'"),
        (0.0, (), "in doubt, since a second test of the pair alone finds no relation"),
    ],
)
def test_the_wording_of_a_verdict_and_the_notes(known, monkeypatch, probability, given, verdict):
    answer = DirectRelations(np.full(3, probability), [given] * 3, ["A note of the search."])
    monkeypatch.setattr(FittedModel, "direct_relations", lambda *_, **__: answer)
    summary = text(replace(known, warnings=list(map(Concern, answer.notes))).with_direct_check())
    assert f"mud and rain: {verdict} -" in summary and summary.count("A note of the search.") == 1


def test_a_pair_that_no_row_has_is_not_called_direct(known):
    check = DirectCheck(known.listed.assign(rows=0, direct=1.0, given=None))
    assert check.edges.empty and set(check.verdicts.values()) == {"unknown, since no row has both"}


def test_a_refused_check_leaves_the_rest_and_gives_the_reason(known, monkeypatch):
    monkeypatch.setattr("ppl.inference.structure.search._MAX_VARIABLES", 4)
    monkeypatch.setattr(known.fitted._search, "_skeletons", {})
    summary = text(known.with_direct_check(all_pairs=True))
    assert "Strongest relationships" in summary and ": direct" not in summary
    assert "could not be made. The search for direct relations takes at most 4 variables" in summary


def test_no_two_names_overlap_in_a_network_of_300_columns():
    rng, names = np.random.default_rng(0), [f"measure {n} " + "of a country" * (n % 3) for n in range(300)]
    parents = [names[rng.integers(n)] for n in range(1, 300)]
    pairs = pd.DataFrame(
        {"name0": names[1:], "name1": parents, "mi": 0.3, "rows": 9, "direct": 1, "given": None}
    )
    network = build_network(DirectCheck(pairs.assign(doubtful=False, derived=False)))
    nodes = network["nodes"]
    drawn = {tuple(nodes[end]["name"] for end in line["ends"]) for line in network["lines"]}
    assert drawn == set(zip(names[1:], parents, strict=True))
    centers, sizes = (np.array([node[key] for node in nodes]) for key in ("center", "size"))
    overlaps = (np.abs(centers[:, None] - centers) < (sizes[:, None] + sizes) / 2).all(axis=2)
    assert np.array_equal(overlaps, np.eye(300))
    assert (centers - sizes / 2 >= 0).all() and (centers + sizes / 2 <= network["size"]).all()
