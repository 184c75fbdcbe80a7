import numpy as np
import pytest
from scipy import stats

from gpms.columns import encode
from ppl.plugin import Error, StatType, Variable

NORMAL = stats.norm.ppf((np.arange(400) + 0.5) / 400)


@pytest.mark.parametrize(
    ("x", "atoms"),
    [
        (np.where(np.arange(400) % 7 == 0, 0, np.exp(NORMAL)), [0]),
        (NORMAL.clip(-1, 1), [-1, 1]),
        (np.arange(400) % 5, [0, 1, 2, 3, 4]),
        ((3 * NORMAL).round(), []),
        (np.array([1, 1, 2]), []),
    ],
    ids=["zeros", "censored", "a rating", "rounded", "too few to tell"],
)
def test_point_masses(x, atoms):
    encoding, cells = encode(Variable("x"), x.astype(float))
    assert encoding.atoms.tolist() == atoms
    assert np.array_equal(np.isnan(cells.reals), np.isin(x, atoms))


def test_ties_are_spread_over_the_resolution_and_differently_in_each_column():
    x = (3 * NORMAL).round()
    offsets = []
    for name in "ab":
        encoding, cells = encode(Variable(name), x)
        offsets.append(encoding.warp.inverse(cells.reals) - x)
        assert np.abs(offsets[-1]).max() < 0.5
        assert offsets[-1][x == 0].var() == pytest.approx(1 / 12, rel=0.01)
    assert abs(np.corrcoef(offsets)[0, 1]) < 4 / np.sqrt(x.size)


@pytest.mark.parametrize("stattype", [StatType.NUMERICAL, StatType.MAGNITUDE, StatType.COUNTS])
def test_join_undoes_split(stattype):
    x = np.where(np.arange(400) % 3 == 0, 5, np.ceil(100 * np.exp(NORMAL)))
    encoding = encode(Variable("x", stattype), x)[0]
    codes, reals, _ = encoding.split(x)
    np.testing.assert_allclose(encoding.join(codes, reals), x)


@pytest.mark.parametrize(
    ("stattype", "value"), [("magnitude", 0), ("counts", -1), ("counts", 2.5), ("numerical", np.inf)]
)
def test_a_value_outside_its_type_is_named(stattype, value):
    with pytest.raises(Error, match=f"{stattype.upper()} variable 'x' holds {value}"):
        encode(Variable("x", StatType(stattype)), np.array([1, np.nan, value], float))
