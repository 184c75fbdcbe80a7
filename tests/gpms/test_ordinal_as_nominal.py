"""Built-in GPMs that make no use of an order, constructed directly with an ordinal variable."""

import numpy as np
import pytest

import gpms
from ppl.plugin import StatType, Variable

BUILT_INS = {gpm.name: gpm for gpm in gpms.ppl_gpms()}


@pytest.mark.parametrize(
    ("name", "options"),
    [("crosscat", {}), ("dpmm", {}), ("dpmm", {"covariance": "full"}), ("linear_regression", {})],
)
def test_the_answers_are_those_for_a_nominal_variable(name, options):
    grade = np.arange(60.0) % 3
    data = {"x": grade + np.random.default_rng(0).normal(size=60), "grade": grade}

    def densities(stattype):
        variables = [Variable("x"), Variable("grade", stattype, ("low", "middle", "high"))]
        outputs, inputs = (variables[:1], variables[1:]) if name == "linear_regression" else (variables, [])
        gpm, rng = BUILT_INS[name](outputs, inputs, data, **options), np.random.default_rng(1)
        return gpm.draw(gpm.advance(gpm.initialize(rng), rng)).logpdf({"x": data["x"]}, {"grade": grade})

    np.testing.assert_array_equal(densities(StatType.ORDINAL), densities(StatType.NOMINAL))
