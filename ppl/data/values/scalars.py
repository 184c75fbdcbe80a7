"""Single values as users pass them."""

from typing import Any

import numpy as np
import pandas as pd


def is_empty(value: Any) -> bool:
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def to_python(value: Any) -> Any:
    """None for any kind of missing value, and a NumPy scalar as its Python or pandas equal."""
    if is_empty(value):
        return None
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    return value.item() if isinstance(value, np.generic) else value
