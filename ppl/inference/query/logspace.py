"""Sum and sample from log weights, where -inf is an ordinary value."""

import numpy as np

from ppl.contract import Array


def relative_weights(log_weights: Array, axis: int = -1) -> tuple[Array, Array]:
    """Return the weights divided by the largest along `axis`, and the log of that largest."""
    top = np.max(log_weights, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(over="ignore"):
        return np.exp(log_weights - top), np.squeeze(top, axis)


def log(x: Array) -> Array:
    """Return log x, which is -inf at 0, with no warning."""
    with np.errstate(divide="ignore"):
        return np.log(x)


def logsumexp(log_weights: Array, axis: int = -1) -> Array:
    """Return log Σ exp(log_weights) along `axis`, without overflow."""
    weights, top = relative_weights(log_weights, axis)
    return top + log(weights.sum(axis))


def sample_categorical(log_weights: Array, rng: np.random.Generator) -> Array:
    """Draw a position along the last axis in proportion to the weights, by the Gumbel-max trick."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=-1)


def inverse_cdf(weights: Array, uniforms: Array) -> Array:
    """Map `uniforms`, (rows, draws), to positions in each row of the unnormalized `weights`, (rows, k)."""
    edges = np.cumsum(weights, axis=1)
    points = uniforms * edges[:, -1:]
    return np.array(
        [np.searchsorted(row[:-1], at, side="right") for row, at in zip(edges, points, strict=True)]
    )


def entropy(weights: Array) -> float:
    """Return the entropy in nats of outcomes whose chances are in proportion to `weights`."""
    shares = weights[weights > 0] / weights.sum()
    return float(-shares @ np.log(shares))
