import numpy as np
import pandas as pd
import pytest

import ppl
from tests.frontends.table import HOSTILE, PRICE, fit


@pytest.fixture(scope="session")
def fitted():
    """A connection whose population p has every kind of column, and relations that are known."""
    rng, n = np.random.default_rng(0), 150
    cause, x = rng.normal(size=n), rng.uniform(-1, 1, n)
    first_half = np.arange(n) < n // 2
    frame = pd.DataFrame(
        {
            "x": x,
            PRICE: np.exp(3 * cause),
            "early": np.where(first_half, rng.normal(size=n), np.nan),
            "day": pd.Timestamp("2020-06-01")
            + pd.to_timedelta((60 * cause + rng.normal(0, 30, n)).round(), "D"),
            HOSTILE: x**2 + rng.normal(0, 0.05, n),
            "late": np.where(first_half, np.nan, rng.normal(size=n)),
            "kind": np.where(cause > 0.5, "$up_$", "down"),
        }
    )
    with ppl.connect() as db:
        fit(db, frame)
        yield db
