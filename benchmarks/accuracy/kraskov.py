"""Kraskov's nearest-neighbor estimator of mutual information, as a peer."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import digamma

# Kraskov's k. A small k has little bias and more variance. It is a judgment; no tuning is recorded.
NEIGHBORS = 5


def kraskov(table: pd.DataFrame, x: list[str], y: list[str]) -> float:
    """Estimate I(x : y | the other columns) in nats from nearest neighbors. `x` and `y` list columns.

    This is Kraskov, Stögbauer and Grassberger's first estimator, in Frenzel and Pompe's conditional form.
    """
    standard = (table - table.mean()) / table.std()
    distances, _ = KDTree(standard).query(standard, NEIGHBORS + 1, p=np.inf)
    radii = np.nextafter(distances[:, -1], 0)

    def mean_digamma(without: list[str]) -> float:
        """Return the mean of ψ(1 + the number of other rows strictly within the radius)."""
        points = standard.drop(columns=without).to_numpy()
        if not points.size:
            return digamma(len(points))
        return digamma(KDTree(points).query_ball_point(points, radii, p=np.inf, return_length=True)).mean()

    return digamma(NEIGHBORS) - mean_digamma(x) - mean_digamma(y) + mean_digamma(x + y)
