"""The p-value of two rare classes' overlap, against SciPy's hypergeometric distribution."""

import numpy as np
import pytest
from scipy import stats

from ppl.analysis.checks.rare_classes import _overlap_p_values


@pytest.mark.parametrize(("rows", "left", "right"), [(50, 1, 1), (1000, 3, 15), (100_000, 1500, 900)])
def test_the_bound_is_never_too_small_and_is_close_where_it_decides(rows, left, right):
    shared = np.arange(min(left, right, 80) + 1.0)
    exact = stats.hypergeom.sf(shared - 1, rows, left, right)
    bound = _overlap_p_values(shared, np.full_like(shared, left), np.full_like(shared, right), rows)
    assert (bound >= exact * (1 - 1e-6)).all()
    np.testing.assert_allclose(bound[exact < 1e-3], exact[exact < 1e-3], rtol=0.1)
