"""The assertions that `check_gpm` makes without statistics, and the exception that a failed check raises."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppl.contract import Array


class ContractViolation(Exception):
    """The GPM breaks the contract. The message tells its author how."""


def require(condition: object, message: str) -> None:
    """Raise ContractViolation with `message` unless `condition` is true."""
    if not condition:
        raise ContractViolation(message)


def require_close(first: Array, second: Array, message: str) -> None:
    """Require two arrays of log densities to be equal up to rounding."""
    differs = np.flatnonzero(~np.isclose(first, second, rtol=1e-5, atol=1e-5))
    if len(differs):
        raise ContractViolation(f"{message}: {first[differs[0]]:.6g} against {second[differs[0]]:.6g}")


def identical(first: Any, second: Any) -> bool:
    """Return whether two states, or two batches, hold exactly the same values. NaN equals NaN."""
    if isinstance(first, Mapping):
        return set(first) == set(second) and all(identical(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(identical, first, second))
    return np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind == "f")
