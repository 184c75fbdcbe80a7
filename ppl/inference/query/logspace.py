"""Sums and choices on log weights, where -inf is an ordinary value."""

import numpy as np

from ppl.contract import Array


def relative(log_weights: Array, axis: int = -1) -> tuple[Array, Array]:
    """The weights divided by the largest, and the log of that."""
    top = np.max(log_weights, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(over="ignore"):
        return np.exp(log_weights - top), np.squeeze(top, axis)


def log(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(x)


def logsumexp(log_weights: Array, axis: int = -1) -> Array:
    weights, top = relative(log_weights, axis)
    return top + log(weights.sum(axis))


def choose(log_weights: Array, rng: np.random.Generator) -> Array:
    """One position along the last axis, drawn in proportion to the weights."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=-1)


def inverse_cdf(weights: Array, uniforms: Array) -> Array:
    """For each row of `weights`, the position that each of its `uniforms` falls in."""
    edges = np.cumsum(weights, axis=1)
    points = uniforms * edges[:, -1:]
    return np.array(
        [np.searchsorted(row[:-1], at, side="right") for row, at in zip(edges, points, strict=True)]
    )
