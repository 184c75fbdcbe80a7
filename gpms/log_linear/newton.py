"""Newton's method for one term of the model, with the table's margins left free.

The model is p(j | i) ∝ exp(offset[i, j] + margin[j] + Σ_l u[i, l] right[l, j]). In a smooth term,
u[i, l] = Σ_k θ[k, l] left[k, i]. In a grouped term, each row of the table has coefficients of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import allocating, vectorized
from gpms.log_linear.matrices import factor, invert_root, product, total, transposed
from gpms.log_linear.prior import Likelihood
from ppl.plugin import Array


class Interaction(NamedTuple):
    """A table of counts, and the features that its coefficients multiply."""

    counts: Array  # (I, J)
    offset: Array  # (I, J)
    left: Array  # (K, I), with no functions if the term is grouped
    right: Array  # (L, J)
    features: Array  # (2, coefficients): the k and the l of each coefficient in a group


class Iterate(NamedTuple):
    """Values of the coefficients, and how they fit."""

    theta: Array  # (groups, coefficients)
    margin: Array  # (J,)
    chances: Array  # (I, J): p(j | i)
    log_likelihood: float


class NewtonStep(NamedTuple):
    """The quadratic approximation about a point, under one prior."""

    theta: Array  # the move to its peak
    margin: Array
    gain: float  # in log posterior, by that move
    log_occam: float  # log |I + prior × curvature| / 2
    likelihood: Likelihood


@allocating
def effects(term: Interaction, theta: Array) -> Array:
    """Return what the term adds to the log of each cell."""
    slopes = theta
    if len(term.left):
        slopes = np.zeros((len(term.counts), len(term.right)))
        for c in range(theta.shape[1]):
            for i in range(len(slopes)):
                slopes[i, term.features[1, c]] += theta[0, c] * term.left[term.features[0, c], i]
    return product(slopes, transposed(term.right))


@allocating
def point_at(term: Interaction, theta: Array, margin: Array) -> Iterate:
    """Evaluate the model."""
    chances, log_likelihood = effects(term, theta), 0.0
    for i in range(len(chances)):
        top, mass, count = -np.inf, 0.0, 0.0
        for j in range(margin.size):
            chances[i, j] += term.offset[i, j] + margin[j]
            log_likelihood += term.counts[i, j] * chances[i, j]
            count += term.counts[i, j]
        for j in range(margin.size):
            top = max(top, chances[i, j])
        for j in range(margin.size):
            chances[i, j] = math.exp(max(chances[i, j] - top, -60.0))
            mass += chances[i, j]
        for j in range(margin.size):
            chances[i, j] *= 1 / mass
        log_likelihood -= count * (top + math.log(mass))
    return Iterate(theta, margin, chances, log_likelihood)


@vectorized
def log_posterior(point: Iterate, variances: Array) -> float:
    """Return the log likelihood less the prior's penalty."""
    result = point.log_likelihood
    for group in range(len(point.theta)):
        for c in range(variances.size):
            result -= point.theta[group, c] ** 2 / variances[c] / 2
    return result


@allocating
def moved(term: Interaction, point: Iterate, step: NewtonStep, variances: Array) -> Iterate:
    """Take as much of the step as raises the posterior."""
    before, share = log_posterior(point, variances), 1.0
    while share > 1e-4:
        theta, margin = point.theta.copy(), point.margin.copy()
        for group in range(len(theta)):
            for c in range(variances.size):
                theta[group, c] += share * step.theta[group, c]
        for j in range(margin.size):
            margin[j] += share * step.margin[j]
        trial = point_at(term, theta, margin)
        if log_posterior(trial, variances) >= before + 0.2 * share * step.gain:
            return trial if share == 1 else rescaled(term, trial)
        share /= 2
    return rescaled(term, point)


@allocating
def rescaled(term: Interaction, point: Iterate) -> Iterate:
    """Scale each column to its count. That mends a margin that is too far off for Newton's method."""
    margin, seen, expected = point.margin.copy(), np.zeros(point.margin.size), np.zeros(point.margin.size)
    for i in range(len(term.counts)):
        count = total(term.counts[i])
        for j in range(margin.size):
            seen[j] += term.counts[i, j]
            expected[j] += count * point.chances[i, j]
    for j in range(margin.size):
        margin[j] += math.log(seen[j] / expected[j])
    return point_at(term, point.theta, margin)


@allocating
def newton_step(term: Interaction, point: Iterate, variances: Array) -> NewtonStep:
    """Solve for each group's coefficients given the margin, and then for the margin (Schur's complement)."""
    (groups, width), size = point.theta.shape, point.margin.size
    curvatures, couplings, gradient = _derivatives(term, point)
    margin_curvature, margin_gradient = _margin_derivatives(term, point)
    log_occam, gain = -factor(margin_curvature.copy()), 0.0
    # In units of each group's posterior: coupling to the margin, and its gradient.
    coupled, whitened = np.empty((size, groups * width)), np.zeros((1, groups * width))
    for group in range(groups):
        root = curvatures[group]
        for c in range(width):
            root[c, c] += 1 / variances[c]
            gradient[group, c] -= point.theta[group, c] / variances[c]
        log_occam += invert_root(root)
        own = product(couplings[group], root)
        for c in range(width):
            for d in range(c + 1):
                whitened[0, group * width + c] += root[c, d] * gradient[group, d]
            for j in range(size):
                coupled[j, group * width + c] = own[j, c]
    explained, pulled = product(coupled, coupled), product(whitened, coupled)
    for j in range(size):
        pulled[0, j] = margin_gradient[j] - pulled[0, j]
        for other in range(size):
            margin_curvature[j, other] -= explained[j, other]
    log_occam += invert_root(margin_curvature)
    pulled = product(pulled, margin_curvature)
    margin_step = product(pulled, transposed(margin_curvature))[0]
    loose = product(transposed(coupled), margin_curvature)  # (coefficients, J)
    for j in range(size):
        gain += pulled[0, j] ** 2 / 2

    step, scores, precisions = np.empty((groups, width)), np.empty((groups, width)), np.empty((groups, width))
    for group in range(groups):
        root = transposed(curvatures[group])
        own = product(root, transposed(loose[group * width : (group + 1) * width]))
        for c in range(width):
            move = variance = 0.0
            for d in range(c, width):
                move += root[c, d] * whitened[0, group * width + d]
                variance += root[c, d] ** 2
            for j in range(size):
                move -= own[c, j] * pulled[0, j]
                variance += own[c, j] ** 2
            gain += whitened[0, group * width + c] ** 2 / 2
            step[group, c], scores[group, c] = move, (point.theta[group, c] + move) / variance
            precisions[group, c] = max(1 / variance - 1 / variances[c], 0.0)
    for c in range(width):
        log_occam += groups * math.log(variances[c]) / 2
    return NewtonStep(step, margin_step, gain, log_occam, Likelihood(scores, precisions, free_share(term)))


@vectorized
def free_share(term: Interaction) -> float:
    """Return the share of the coefficients that the margins leave free."""
    return 1.0 if len(term.left) else 1 - 1 / len(term.counts)


@allocating
def _derivatives(term: Interaction, point: Iterate) -> tuple[Array, Array, Array]:
    """Return each group's curvature, (groups, c, c), coupling to the margin, (groups, J, c), and score."""
    counts, chances, right = term.counts, point.chances, term.right
    (height, size), depth = counts.shape, len(right)
    squares = np.empty((depth * depth, size))
    for one in range(depth):
        for other in range(depth):
            for j in range(size):
                squares[one * depth + other, j] = right[one, j] * right[other, j]
    means, curvatures, gradient = product(chances, right), product(chances, squares), product(counts, right)
    couplings = np.empty((height, size * depth))
    for i in range(height):
        count = 0.0
        for j in range(size):
            count += counts[i, j]
        for one in range(depth):
            gradient[i, one] -= count * means[i, one]
            for other in range(depth):
                at = one * depth + other
                curvatures[i, at] = count * (curvatures[i, at] - means[i, one] * means[i, other])
            for j in range(size):
                couplings[i, j * depth + one] = count * chances[i, j] * (right[one, j] - means[i, one])
    if len(term.left):
        return _pooled(term, curvatures, couplings, gradient)
    return curvatures.reshape(height, depth, depth), couplings.reshape(height, size, depth), gradient


@allocating
def _pooled(
    term: Interaction, curvatures: Array, couplings: Array, gradient: Array
) -> tuple[Array, Array, Array]:
    """Turn derivatives in each row's own slopes into those in the coefficients of a smooth term."""
    left, (ks, ls), depth = term.left, term.features, len(term.right)
    (count, height), size, width = left.shape, term.counts.shape[1], ks.size
    squares = np.empty((count * count, height))
    for one in range(count):
        for other in range(count):
            for i in range(height):
                squares[one * count + other, i] = left[one, i] * left[other, i]
    curvatures, couplings = product(squares, transposed(curvatures)), product(left, transposed(couplings))
    gradient = product(left, transposed(gradient))
    pooled = np.empty((1, width, width)), np.empty((1, size, width)), np.empty((1, width))
    for c in range(width):
        pooled[2][0, c] = gradient[ks[c], ls[c]]
        for d in range(width):
            pooled[0][0, c, d] = curvatures[ks[c] * count + ks[d], ls[c] * depth + ls[d]]
        for j in range(size):
            pooled[1][0, j, c] = couplings[ks[c], j * depth + ls[c]]
    return pooled


@allocating
def _margin_derivatives(term: Interaction, point: Iterate) -> tuple[Array, Array]:
    height, size = term.counts.shape
    rooted, gradient, expected = np.empty((size, height)), np.zeros(size), np.zeros(size)
    for i in range(height):
        count = 0.0
        for j in range(size):
            count += term.counts[i, j]
        for j in range(size):
            rooted[j, i] = math.sqrt(count) * point.chances[i, j]
            expected[j] += count * point.chances[i, j]
            gradient[j] += term.counts[i, j] - count * point.chances[i, j]
    curvature = product(rooted, rooted)
    for j in range(size):
        # The likelihood is flat along a constant in the whole margin, or in a block that stands apart.
        for other in range(size):
            curvature[j, other] = 1 / size - curvature[j, other]
        curvature[j, j] += expected[j] + 1e-6
    return curvature, gradient
