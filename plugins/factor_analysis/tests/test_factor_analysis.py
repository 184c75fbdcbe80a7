import numpy as np
import pytest
from ppl_factor_analysis import FactorAnalysis

from ppl.plugin import Error, StatType, Variable
from ppl.testing import check_gpm

ROWS = 600
LOADINGS = np.array([[-0.9, 0], [-0.8, 0], [0.7, 0], [0, 0.9], [0, 0.8], [0, 0.7]])


@pytest.mark.parametrize(("latent", "options"), [([], {}), (["f"], {}), (["f"], {"factors": 2})])
def test_it_keeps_the_contract(latent, options):
    check_gpm(FactorAnalysis, latent=latent, options=options)


@pytest.mark.parametrize("chain", range(3))
def test_every_chain_finds_the_same_factors_behind_an_input_and_empty_cells(chain):
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=ROWS).astype(float)
    noise = rng.normal(size=(ROWS, 6)) * np.sqrt(1 - (LOADINGS**2).sum(axis=1))
    x = 100 + 7 * (rng.normal(size=(ROWS, 2)) @ LOADINGS.T + noise + 2 * group[:, None])
    x[rng.random(x.shape) < 0.1] = np.nan
    data = dict(zip("abcdef", x.T, strict=True)) | dict.fromkeys(["f1", "f2"], np.full(ROWS, np.nan))
    inputs = [Variable("group", StatType.NOMINAL, ("u", "v"))]
    model = FactorAnalysis([Variable(name) for name in data], inputs, data | {"group": group})

    rng = np.random.default_rng([1, chain])
    state = model.initialize(rng)
    for _ in range(50):
        state = model.advance(state, rng)
    rows = model.draw(state).simulate(list(data), {"group": np.ones(20_000)}, 20_000, rng)
    # The first factor rises with the first column, so it is the negative of the planted one.
    np.testing.assert_allclose(
        np.corrcoef(list(rows.values()))[:6, 6:], LOADINGS * [-1, 1], atol=4 / ROWS**0.5
    )
    assert rows["a"].mean() == pytest.approx(114, abs=4 * 7 * np.sqrt(4 / ROWS))


@pytest.mark.parametrize(
    ("outputs", "options", "message"),
    [
        ([Variable("a"), Variable("f")], {}, "more columns than factors"),
        ([Variable("a"), Variable("b")], {"factors": 0}, "factors = 1 or more"),
        ([Variable("a"), Variable("b", StatType.COUNTS)], {}, "'b' as counts"),
    ],
)
def test_what_it_cannot_model_is_an_error(outputs, options, message):
    data = {"a": np.arange(5.0), "b": np.arange(5.0), "f": np.full(5, np.nan)}
    with pytest.raises(Error, match=message):
        FactorAnalysis(outputs, [], data, **options)
