"""How the answers of several chains combine."""

import numpy as np
import pandas as pd
import pytest

from ppl.inference.mcmc.composite import Composite
from ppl.testing import check_gpm
from tests.queries import Z, declare, ensemble_of, fit, scalar
from tests.toys import Views

SWITCH = "PARAMETER m ~ bernoulli(0.5); c ~ bernoulli(0.1 + 0.8 * m); y ~ bernoulli(m)"


def set_parameters(model, values):
    for chain, value in zip(ensemble_of(model).chains, values, strict=True):
        chain.state["parameters"]["values"]["m"], chain._graphs = value, {}


def test_a_new_rows_conditions_weight_the_chains(db):
    model = declare(db, SWITCH)
    db.execute("INITIALIZE 2 MODELS FOR g")
    set_parameters(model, [1.0, 0.0])
    assert scalar(db, "ESTIMATE PROBABILITY DENSITY OF y = 1 GIVEN (c = 1) BY g") == pytest.approx(0.9)
    assert np.exp(model.logpdf({"y": [1, 1, 1]}, {"c": [1, 0, None]})) == pytest.approx([0.9, 0.1, 0.5])
    assert abs(model.simulate("y", {"c": 1}, n=4000)["y"].mean() - 0.9) < Z * np.sqrt(0.09 / 4000)


def test_a_row_of_the_table_leaves_the_weights_equal(db):
    frame = pd.DataFrame({"c": [1, 0], "y": [np.nan, np.nan]})
    model = fit(db, frame, SWITCH, models=2, iterations=8)
    set_parameters(model, [1.0, 0.0])
    assert np.exp(model.score_cells(pd.DataFrame({"y": [1, 1]})))["y"].tolist() == pytest.approx([0.5, 0.5])
    assert db.execute("INFER EXPLICIT PREDICT y CONFIDENCE sure FROM g")["sure"].tolist() == pytest.approx(
        [0.5, 0.5]
    )


def test_draws_come_in_no_order(db):
    model = declare(db, "PARAMETER m ~ normal(0, 100); x ~ normal(m, 1)")
    x = model.simulate("x", n=4000)["x"]
    assert abs(x.autocorr()) < Z / np.sqrt(4000)


def test_each_simulation_is_new(db):
    model = declare(db, "x ~ normal(0, 1)")
    first = model.simulate("x", n=5)
    assert not first.equals(model.simulate("x", n=5))
    assert not first.equals(declare(db, "x ~ normal(0, 1)", "twin").simulate("x", n=5))


def test_a_composite_keeps_the_contract_of_any_gpm(db):
    db.register(Views)
    spec = ensemble_of(declare(db, "(a1, a2, b1) ~ views")).composite.spec

    class Wrapped(Composite):
        def __init__(self, outputs, inputs, data):
            super().__init__(spec, data)

    check_gpm(Wrapped, outputs=list(spec.variables.values()), inputs=[])
