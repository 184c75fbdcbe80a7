"""The prior of a tiny factor model and of its data in plain NumPy, and statistics that describe a draw."""

import numpy as np

from gpms.sparse_factors.arrays import FactorChain
from gpms.sparse_factors.prior import MASS_RATE, NOISE_RATE, SLAB_SCALE, SLAB_SHAPE
from gpms.sparse_factors.table import LatentTable

# So few slots that the cap often binds.
SLOTS = 5
OBSERVED = np.array([[1, 1, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0], [0, 0, 1, 1]], np.float32)
NEW_PATTERN = np.array([True, False, True, True])
WIDTH, ROWS = OBSERVED.shape
# The first two latent normals are seen as points, and the others only as intervals between these edges.
EDGES = {2: np.array([-np.inf, 0.25, np.inf]), 3: np.array([-np.inf, -1, -0.5, 1, np.inf])}


def buffet(rng):
    """Draw the mass, who takes part, and which loadings are not zero, given that the factors fit."""
    while True:
        mass, takes_part = rng.exponential(1 / MASS_RATE), rng.random(WIDTH) < rng.random()
        taken, count = np.zeros((WIDTH, SLOTS), bool), 0
        for customer, j in enumerate(np.flatnonzero(takes_part), 1):
            taken[j] = rng.random(SLOTS) < taken.sum(axis=0) / customer
            new = rng.poisson(mass / customer)
            taken[j, count : count + new], count = True, count + new
        if count <= SLOTS:
            # The slots stay in the order of birth, which tells who uses them and must mislead no move.
            return mass, takes_part, taken


def prior_draws(n, rng):
    """Return n independent states, as one FactorChain whose arrays have a first axis more."""
    mass, takes_part, taken = map(np.array, zip(*(buffet(rng) for _ in range(n)), strict=True))
    slabs = SLAB_SCALE / rng.gamma(SLAB_SHAPE, size=(n, SLOTS))
    noise = rng.exponential(1 / NOISE_RATE, (n, WIDTH)) / rng.gamma(2, size=(n, WIDTH))
    return FactorChain(
        np.where(taken, rng.normal(0, np.sqrt(slabs)[:, None], taken.shape), 0),
        rng.normal(size=(n, WIDTH)),
        noise,
        takes_part,
        rng.normal(size=(n, SLOTS, ROWS)).astype(np.float32),
        slabs,
        taken.sum(axis=1),
        mass[:, None].copy(),
        draw_residuals(noise, rng),
    )


def draw_residuals(noise, rng):
    return (np.sqrt(noise)[..., None] * rng.normal(size=(*noise.shape, ROWS)) * OBSERVED).astype(np.float32)


def one_of(chains, index):
    """Return one state, as views of the arrays."""
    return FactorChain(*(array[index] for array in chains))


def copy_of(chains):
    return FactorChain(*(array.copy() for array in chains))


def normals(chains):
    return chains.means[..., None] + chains.loadings @ chains.factors + chains.residuals


def boxes(chains):
    """Return what is seen of the latent normals: the lower and the upper ends."""
    z = normals(chains)
    ends = np.array([z, z], np.float32)
    for j, edges in EDGES.items():
        above = np.searchsorted(edges, z[..., j, :])
        ends[..., j, :] = edges[above - 1], edges[above]
    ends[..., OBSERVED == 0] = np.nan
    return ends


def table_of(low, high):
    return LatentTable({}, {}, {}, [], np.arange(ROWS), low, high, OBSERVED, NEW_PATTERN)


def statistics(chains):
    """Return statistics with light tails, which do not depend on the order of the slots, each (draws,)."""
    loadings, means, noise, takes_part, factors, slabs, sizes, mass, residuals = chains
    used, taken, log_mass = sizes > 0, loadings != 0, np.log(mass[:, 0])
    factors = factors * used[..., None]
    errors = residuals / np.sqrt(noise)[..., None]
    standard = loadings / np.sqrt(slabs)[:, None]
    own = (taken & (sizes == 1)[:, None]).sum(axis=2)
    own_variance = (loadings**2 * (sizes == 1)[:, None]).sum(axis=2)
    apart = ~np.eye(SLOTS, dtype=bool)
    products, squashed = factors @ factors.transpose(0, 2, 1) * apart, np.tanh(loadings)
    errors_on_factors = errors @ factors.transpose(0, 2, 1)
    # The gradient of the log density in a factor has the variance `precisions`.
    weights = (loadings / noise[..., None]).transpose(0, 2, 1)
    gradients, precisions = (
        weights @ residuals - factors,
        1 + weights * loadings.transpose(0, 2, 1) @ OBSERVED,
    )
    squared_gradients = np.log1p(gradients**2 / precisions)
    terms = {
        "factors": used,
        "no free slot": used.all(axis=1),
        "own factors": own,
        "several own factors": own > 1,
        "variance of own factors": np.log1p(own_variance / (noise + 0.5)),
        "loadings": taken,
        "factors of two": sizes == 2,
        "factors of all members": (sizes > 1) & (sizes == takes_part.sum(axis=1, keepdims=True)),
        "members": takes_part,
        "idle members": takes_part & ~taken.any(axis=2),
        "all or none take part": takes_part.all(axis=1) | ~takes_part.any(axis=1),
        "log mass": log_mass,
        "log mass × factors": log_mass * (used.sum(axis=1) - 2),
        "log mass × members": log_mass * (takes_part.sum(axis=1) - 2),
        "log slab": np.log(slabs / 0.1) * used,
        "log slab × size": np.log(slabs / 0.1) * sizes,
        "squared loadings": standard**2 - taken,
        "log noise": np.log(noise),
        "log noise × own factors": np.log(noise / 0.2) * own,
        "means": means,
        "squared means": means**2,
        "squared factors": (factors**2 - 1) * used[..., None],
        "squared own factors": (factors**2 - 1) * (sizes == 1)[..., None],
        "squared totals of factors": (factors.sum(axis=2) ** 2 - ROWS) * used,
        "squared products of factors": (products**2 - ROWS) * (used[:, None] & used[..., None] & apart),
        "products of factors × of loadings": products * (squashed.transpose(0, 2, 1) @ squashed),
        "means × fitted values": means[..., None] * (squashed @ factors),
        "squared errors": errors**2,
        "errors of intervals": errors[:, list(EDGES)],
        "errors × means": errors * means[..., None],
        "errors × fitted values": errors_on_factors * squashed,
        "squared errors on factors": (errors_on_factors**2 - (OBSERVED @ factors.transpose(0, 2, 1) ** 2))
        * taken,
    }
    terms |= {f"squared gradients of row {i}": squared_gradients[..., i] for i in range(ROWS)}
    return {name: term.reshape(len(mass), -1).sum(axis=1, dtype=float) for name, term in terms.items()}
