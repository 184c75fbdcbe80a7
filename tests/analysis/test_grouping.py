"""Groups of related columns."""

import pandas as pd

from ppl.analysis import related_groups


def test_among_certain_pairs_a_column_joins_its_strongest_partner():
    # Column 0 is certainly related to two pairs of columns that have nothing to do with each other.
    links = [(0, 1, 0.03), (0, 2, 0.03), (1, 2, 0.5), (0, 3, 2.0), (0, 4, 2.0), (3, 4, 0.5)]
    pairs = pd.DataFrame(links, columns=["first", "second", "mi"]).assign(probability=1.0)
    assert {frozenset(group) for group in related_groups(5, pairs)} == {
        frozenset({0, 3, 4}),
        frozenset({1, 2}),
    }
