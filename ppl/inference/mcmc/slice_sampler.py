"""Slice sampling (Neal 2003) along axes that fit themselves to the target, so that nothing needs tuning."""

from collections.abc import Callable

import numpy as np

from ppl.contract import Array

LogDensity = Callable[[Array], Array]
"""From points, as (count, dimensions), to their log densities."""

# The values here are judgments, with no tuning recorded. They affect speed and mixing only. The width is in
# lengths of an axis, which are about one standard deviation, so it spans the bulk of a normal target.
_WIDTH = 6.0
_MAX_SHRINKS = 64
_CANDIDATES_AT_ONCE = 2048
# In nats. A draw from the bulk of a normal target is seldom this far below the mode along one axis.
_MIN_CLIMB_GAIN = 10.0
_CLIMB_STEPS = np.array([4, 2, 1, 1 / 2, 1 / 4, 1 / 16, 1 / 64])


def sweep(log_density: LogDensity, point: Array, axes: Array, rng: np.random.Generator, batch: int) -> Array:
    """Return `point` after one slice move along each row of `axes`, (dimensions, dimensions).

    The interval is shrunk but never stepped out. Candidates are scored `batch` at a time.
    """
    current = log_density(point[None])[0]
    for axis in axes:
        level = current - rng.standard_exponential()
        # Too wide an interval costs only a few shrinks, and makes up for an axis that is too short.
        width = _WIDTH * np.exp(rng.random() * (1 + batch / 2))
        low = -width * rng.random()
        high = low + width
        for _ in range(_MAX_SHRINKS // batch):
            # Each candidate is placed as if all before it were rejected, so they can be scored together.
            steps = rng.random(batch)
            for position, uniform in enumerate(steps):
                step = steps[position] = low + uniform * (high - low)
                low, high = (step, high) if step < 0 else (low, step)
            densities = log_density(point + steps[:, None] * axis)
            if len(accepted := np.flatnonzero(densities > level)):
                point, current = point + steps[accepted[0]] * axis, densities[accepted[0]]
                break
    return point


def sweep_rows(
    log_density: Callable[[Array, Array], Array], values: Array, widths: Array, rng: np.random.Generator
) -> Array:
    """Return `values` after one slice move on each, independently, from intervals of these `widths`.

    Both have the shape (rows,). `log_density` takes positions of rows and a value for each.
    """
    rows, result = np.arange(len(values)), values.copy()
    level = log_density(rows, values) - rng.standard_exponential(len(rows))
    low = values - widths * rng.random(len(rows))
    high = low + widths
    batch = int(np.clip(_CANDIDATES_AT_ONCE // len(rows), 1, 12))
    for _ in range(_MAX_SHRINKS // 2 // batch):
        candidates = rng.random((batch, len(rows)))
        for candidate in candidates:
            candidate[:] = low[rows] + candidate * (high[rows] - low[rows])
            below = candidate < values[rows]
            low[rows[below]], high[rows[~below]] = candidate[below], candidate[~below]
        accepted = log_density(np.tile(rows, batch), candidates.ravel()).reshape(batch, -1) > level[rows]
        done = accepted.any(axis=0)
        result[rows[done]] = candidates[accepted.argmax(axis=0)[done], done]
        if not len(rows := rows[~done]):
            break
    return result


def fit_axes(log_density: LogDensity, point: Array, axes: Array) -> Array:
    """Return the principal axes of the Hessian at `point`, as rows about one standard deviation long.

    The Hessian comes from finite differences along the current `axes`, (dimensions, dimensions).
    """
    current = log_density(point[None])[0]

    def curvature(steps: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return 2 * current - log_density(np.vstack([point + steps, point - steps])).reshape(2, -1).sum(0)

    diagonal = curvature(axes)
    for _ in range(16):
        sizes = np.where(np.isfinite(diagonal), np.abs(diagonal), 16.0)
        if np.all((sizes > 0.25) & (sizes < 4)):
            break
        axes = axes / np.sqrt(np.clip(sizes, 1 / 64, 64))[:, None]
        diagonal = curvature(axes)
    else:
        return axes  # flat, or against a wall: lengths are all that can be learned here
    first, second = np.triu_indices(len(axes), 1)
    hessian = np.diag(diagonal)
    if len(first):
        mixed = (curvature(axes[first] + axes[second]) - diagonal[first] - diagonal[second]) / 2
        hessian[first, second] = hessian[second, first] = np.where(np.isfinite(mixed), mixed, 0)
    values, vectors = np.linalg.eigh(hessian)
    return (vectors / np.sqrt(np.maximum(np.abs(values), 1e-6))).T @ axes


def climb(log_density: LogDensity, point: Array, axes: Array, min_gain: float = _MIN_CLIMB_GAIN) -> Array:
    """Take a Newton step along each axis where it gains enough. Return `point` itself if none does."""
    for axis in axes:
        behind, current, ahead = log_density(point + np.array([[-1.0], [0.0], [1.0]]) * axis)
        with np.errstate(all="ignore"):
            step = (ahead - behind) / 2 / max(abs(2 * current - ahead - behind), 1e-3)
        if np.isfinite(step):
            candidates = point + step * _CLIMB_STEPS[:, None] * axis
            densities = log_density(candidates)
            if densities.max() > current + min_gain:
                point = candidates[densities.argmax()]
    return point
