"""Probabilities of latent normals by brute force, and draws whose loadings are set by hand."""

import numpy as np
from scipy import special

from gpms.sparse_factors.draw import FactorDraw
from gpms.sparse_factors.table import build_table
from ppl.plugin import StatType, Variable

# A grid for one standard normal factor, and its weights.
FACTOR, STEP = np.linspace(-8, 8, 2001, retstep=True)
WEIGHTS = np.exp(-0.5 * FACTOR**2) / np.sqrt(2 * np.pi) * STEP


def likelihoods(centers, noise, low, high):
    """Return p(box | factors), (boxes, grid), for boxes (boxes, m) and the normals' centers (m, grid)."""
    sd = np.sqrt(noise)[:, None]
    a, b = ((end[..., None] - centers) / sd for end in (low, high))
    masses = np.where(a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a))
    each = np.where((low == high)[..., None], np.exp(-0.5 * a**2) / np.sqrt(2 * np.pi) / sd, masses)
    return np.where(np.isnan(each), 1, each).prod(axis=1)


def one_factor_log_probabilities(loadings, noise, low, high):
    return np.log(likelihoods(np.outer(loadings, FACTOR), noise, low, high) @ WEIGHTS)


def information_of(joint):
    """Return the mutual information of a table of probabilities."""
    return special.rel_entr(joint, np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum()


def column(kind, rng, n=1000):
    """Return the type, the number of labels and the values of a column of this kind."""
    z = rng.standard_normal(n)
    return {
        "number": (StatType.NUMERICAL, 0, z),
        "skewed": (StatType.MAGNITUDE, 0, np.exp(z)),
        "bimodal": (StatType.NUMERICAL, 0, z + 6 * (rng.random(n) < 0.3)),
        "censored": (StatType.NUMERICAL, 0, np.maximum(z, -0.5)),
        "spiked": (StatType.NUMERICAL, 0, np.where(np.abs(z) < 0.4, 0, z)),
        "rating": (StatType.NUMERICAL, 0, np.round(z).clip(-2, 2)),
        "count": (StatType.COUNTS, 0, rng.poisson(3 * np.exp(z / 2)) * 1.0),
        "visits": (StatType.COUNTS, 0, rng.poisson(20, n) * (z > -0.3) * 1.0),
        "binary": (StatType.NOMINAL, 2, (z > 0.5) * 1.0),
        "rare": (StatType.NOMINAL, 2, (z > 2) * 1.0),
        "grade": (StatType.ORDINAL, 4, np.digitize(z, [-1, 0, 0.7]) * 1.0),
        "rank": (StatType.ORDINAL, 60, np.floor(60 * special.ndtr(z))),
        "label": (StatType.NOMINAL, 5, np.digitize(z, [-1, -0.3, 0.2, 1]) * 1.0),
    }[kind]


def table_of(kinds, n=1000):
    """Return a table of independent columns. A name is a kind of column, and perhaps a digit."""
    rng = np.random.default_rng(0)
    columns = {name: column(name.rstrip("0123456789"), rng, n) for name in kinds}
    variables = [Variable(name, kind, tuple(range(labels))) for name, (kind, labels, _) in columns.items()]
    return build_table(variables, {name: x for name, (*_, x) in columns.items()})


def draw_of(table, loadings, noise, means=0.0):
    return FactorDraw(table, {"loadings": loadings, "noise": noise, "means": np.zeros(len(noise)) + means})


def fine_boxes(margin):
    """Return the boxes of a margin's values, (boxes, latent normals). A continuum is cut into thin slices."""
    if hasattr(margin, "box_of_label"):
        return margin.low.T, margin.high.T
    z = np.linspace(-5, 5, 501)
    low, high, _ = margin.encode(margin.decode(z[None], None))
    edges = np.unique(np.r_[-np.inf, low[0], high[0], np.inf].round(9))[:, None]
    return edges[:-1], edges[1:]


def one_factor_information(table, loadings, noise, means, first, second):
    """Return the information of each variable in `first` with each in `second`, if there is one factor."""

    def given_factor(name):
        own = table.latents[name]
        centers = means[own, None] + np.outer(loadings[own], FACTOR[::4])
        return likelihoods(centers, noise[own], *fine_boxes(table.margins[name]))

    left, right, weights = list(map(given_factor, first)), list(map(given_factor, second)), 4 * WEIGHTS[::4]
    return np.array([[information_of((a * weights) @ b.T + 1e-100) for b in right] for a in left])
