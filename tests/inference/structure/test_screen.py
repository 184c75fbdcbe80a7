import numpy as np
import pytest

from ppl.inference.structure.ranking import SetRanking
from ppl.inference.structure.screen import screen


@pytest.fixture(scope="module")
def ranking():
    z, w, *noise = np.random.default_rng(0).standard_normal((6, 2000))
    columns = {"z": z, "w": w, "x": z + noise[0], "y": z + noise[1], "bent": z**2 + noise[2]}
    return SetRanking(columns | {"rare": np.where(np.arange(2000) < 8, noise[3], np.nan)}, ())


def test_the_leading_correlation_is_the_partial_correlation(ranking):
    correlations, rows = ranking.partial_correlations([(("x", "y"), ("w",)), (("x", "y"), ("z",))])
    # Four standard errors of a correlation, which also covers the slight loss from using logits of ranks.
    assert np.abs(correlations[:, 0, 0]) == pytest.approx([0.5, 0], abs=4 / np.sqrt(2000))
    assert rows.tolist() == [1995, 1995]


def test_sets_of_several_sizes_are_screened_together(ranking):
    statements = [(("bent", "z"), ()), (("x", "y"), ("w", "z")), (("w", "z"), ()), (("x", "y"), ("w",))]
    assert (screen(ranking, statements) > 0.5).tolist() == [True, False, False, True]


def test_a_few_rows_separate_nothing(ranking):
    assert screen(ranking, [(("rare", "x"), ("z",))]) == 1
