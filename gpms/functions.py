"""The functions that expressions in generator clauses can call, element by element.

Each can be pickled for a process pool, and its signature says how many arguments it takes. Outside its
domain it gives NaN or an infinity without a warning; the caller knows the clause and reports it.
"""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from ppl.plugin import Array


def _quietly(operation: Callable[[Array], Array], x: Array) -> Array:
    with np.errstate(all="ignore"):
        return operation(x)


def pi() -> Array:
    """Return the constant π."""
    return np.array(np.pi)


def power(x: Array, exponent: Array) -> Array:
    """Return x raised to `exponent`, as floats."""
    with np.errstate(all="ignore"):
        return np.float_power(x, exponent)


def least(x: Array, y: Array, *others: Array) -> Array:
    """Return the smallest of the arguments in each row."""
    return functools.reduce(np.minimum, others, np.minimum(x, y))


def greatest(x: Array, y: Array, *others: Array) -> Array:
    """Return the largest of the arguments in each row."""
    return functools.reduce(np.maximum, others, np.maximum(x, y))


def _round(x: Array) -> Array:
    """Round halves away from zero, as SQL does. NumPy would take them to the even neighbor."""
    whole = np.trunc(x)
    return whole + np.sign(x) * (np.abs(x - whole) >= 0.5)


def _logistic(x: Array) -> Array:
    return 1 / (1 + np.exp(-x))


def _logit(p: Array) -> Array:
    return np.log(p) - np.log1p(-p)


_UNARY: Mapping[str, Callable[[Array], Array]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "log1p": np.log1p,
    "abs": np.abs,
    "sign": np.sign,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": _round,
    "logistic": _logistic,
    "sigmoid": _logistic,
    "logit": _logit,
}

FUNCTIONS: Mapping[str, Callable[..., Array]] = {
    "pi": pi,
    "pow": power,
    "power": power,
    "least": least,
    "min": least,
    "greatest": greatest,
    "max": greatest,
    **{name: functools.partial(_quietly, operation) for name, operation in _UNARY.items()},
}
