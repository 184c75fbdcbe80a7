"""Tests and converts single values, which users may pass as Python, NumPy or pandas objects."""

from typing import Any

import numpy as np
import pandas as pd


def is_empty(value: Any) -> bool:
    """Return whether the value is a missing one: None, NaN, NaT or pandas' NA."""
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def to_python(value: Any) -> Any:
    """Convert a missing value to None, and a NumPy scalar to its Python or pandas equivalent."""
    if is_empty(value):
        return None
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    return value.item() if isinstance(value, np.generic) else value
