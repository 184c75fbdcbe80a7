"""Tables of any length with planted clusters, for timing fits."""

import numpy as np
import pandas as pd


def clustered(rows: int) -> pd.DataFrame:
    """Return a table of 20 columns in four independent groups, which have 3, 5, 7 and 9 Gaussian clusters."""
    rng, columns = np.random.default_rng(0), []
    for count in (3, 5, 7, 9):
        centers, cluster = rng.normal(0, 3, (5, count)), rng.integers(count, size=rows)
        columns += [center[cluster] + rng.standard_normal(rows) for center in centers]
    return pd.DataFrame({f"v{i}": column for i, column in enumerate(columns)})
