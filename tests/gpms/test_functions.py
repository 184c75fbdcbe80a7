import inspect
import math
import pickle

import numpy as np
import pytest
from scipy import special

from gpms.functions import FUNCTIONS

X = [0.1, 0.45, 0.9]
SIGNED = [-2.5, -0.2, 0.0, 0.5, 3.7]
IN_MATH = ["sqrt", "exp", "log", "log10", "log2", "log1p", "sin", "cos", "tan", "tanh"]

# name: (the function of plain numbers, its arguments)
TABLE = {
    **{name: (getattr(math, name), [X]) for name in IN_MATH},
    **dict.fromkeys(["pow", "power"], (math.pow, [X, [-1, 0.5, 3]])),
    **dict.fromkeys(["least", "min"], (min, [X, [0.2, 0.2, 2], [3, 3, 0]])),
    **dict.fromkeys(["greatest", "max"], (max, [X, [0.2, 0.2, 2]])),
    **dict.fromkeys(["logistic", "sigmoid"], (special.expit, [[-1e300, *SIGNED, 1e300]])),
    "ln": (math.log, [X]),
    "logit": (special.logit, [[0, *X, 1]]),
    "abs": (abs, [SIGNED]),
    "sign": (lambda x: (x > 0) - (x < 0), [SIGNED]),
    "floor": (math.floor, [SIGNED]),
    "ceil": (math.ceil, [SIGNED]),
    "round": ({-2.5: -3, -0.2: 0, 0.0: 0, 0.5: 1, 3.7: 4}.get, [SIGNED]),
}


def test_the_table_covers_every_function():
    assert {*TABLE, "pi"} == set(FUNCTIONS)
    assert FUNCTIONS["pi"]() == math.pi


@pytest.mark.parametrize("name", TABLE)
def test_values(name):
    truth, arguments = TABLE[name]
    actual = FUNCTIONS[name](*np.array(arguments, dtype=float))
    np.testing.assert_allclose(actual, list(map(truth, *arguments)))


@pytest.mark.parametrize(("name", "count"), [("pi", 1), ("sqrt", 0), ("sqrt", 2), ("pow", 1), ("min", 1)])
def test_signatures_refuse_a_wrong_number_of_arguments(name, count):
    with pytest.raises(TypeError):
        inspect.signature(FUNCTIONS[name]).bind(*[1.0] * count)


def test_outside_the_domain_there_is_nan_and_no_warning():
    assert np.isnan(FUNCTIONS["log"](np.array(-1.0)))
    assert np.isnan(FUNCTIONS["pow"](np.array(-1.0), np.array(0.5)))


def test_functions_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(FUNCTIONS))["sqrt"](np.array(9.0)) == 3
