"""The prior of a term's coefficients, and what the rows say about it.

The coefficient of the k-th function of one axis and the l-th of the other is N(0, v), where v is in
proportion to exp(-decay₀ log k - decay₁ log l), times exp(boost) for the straight line. The functions are odd
and even in turn, and a symmetric relation has only some kinds of product, so each kind but odd times odd has
a factor too. The variances sum to the size, which is twice the information of a weak relation. The log size,
the boost, the decays and the logs of those factors are the settings.
"""

import math
from typing import NamedTuple

import numpy as np

from gpms.compiled import allocating, vectorized
from gpms.log_linear.matrices import invert_root, product, total, transposed
from ppl.plugin import Array

# The log size has Student's prior with 3 degrees of freedom and this median and scale, and the other settings
# have normal priors. All were tuned on the tuning tables of benchmarks/generators/populations.py, and on
# generators/known_pairs.py.
_TYPICAL_SIZE, _SIZE_SCALE = 0.03, 1.5
_MEANS, _SDS = np.array([0.0, 0.5, 2.8, 2.8, 0, 0, 0]), np.array([1.0, 2.0, 1.5, 1.5, 1.5, 1.5, 1.5])
_SETTINGS = _MEANS.size
MAX_WAVES = 64


def _shapes(*settings: tuple[float, ...]) -> Array:
    return np.array([(0, *one, *[0] * (_SETTINGS - 1 - len(one))) for one in settings], float)


# Equally likely values of the settings after the size, which stand for their prior. Those left out are 0.
SMOOTH_SHAPES = _shapes(
    *((0, a, b) for a in (1, 3) for b in (1, 3)),
    (-2, 2, 4),
    (-2, 4, 2),
    (1, 4, 4),
    (4, 3, 3),
    (-1, 3, 3, -1, -1, 4),
)
GROUPED_SHAPES, ROUGH_SHAPES = _shapes((0, 3, 1), (0, 3, 2.5), (1, 3, 4)), _shapes((0, 3, 2))
WAVE_SHAPES = _shapes((0, 0, 3), (0, 1, 3))
_MIN_SIZE, _SIZE_STEP, _SIZES = 3e-4, math.log(3), 9
_ROUGHNESS = -np.log(np.arange(1, MAX_WAVES + 1))
_NEGLIGIBLE = 5.0  # nats under the best size
_MAX_LOG_SIZE = 12.0  # that of a normal pair of 3 nats. Far beyond it, rounding spoils the curvature.
_MAX_MOVE = 2.0  # of a log variance in one update


class Likelihood(NamedTuple):
    """What the rows say about each coefficient, whatever its own prior. Both are (groups, coefficients)."""

    scores: Array
    precisions: Array
    share: float  # of the coefficients that are free: the mean over the groups belongs to the margins


class Moments(NamedTuple):
    """Sums over the coefficients, where h is a precision, and m and s are a posterior mean and variance."""

    log_evidence: float
    signal: float  # Σ h m²
    freedom: float  # Σ h s
    signal_noise: float  # Σ h² m² s
    freedom_noise: float  # Σ h² s² / 2


class Average(NamedTuple):
    """The posterior over the settings."""

    moments: Moments  # their means, but the log evidence is that of the whole prior
    spread: float  # the variance of signal + freedom
    settings: Array  # their means


@vectorized
def log_size_prior(log_size: float) -> float:
    """Return the prior's log density at this logarithm of a size."""
    z = (log_size - math.log(_TYPICAL_SIZE)) / _SIZE_SCALE
    return math.log(2 / (math.pi * math.sqrt(3) * _SIZE_SCALE) / (1 + z * z / 3) ** 2)


@vectorized
def moments(likelihood: Likelihood, shape: Array, size: float) -> Moments:
    """Return the sums under one prior."""
    scores, precisions, share = likelihood
    fit = log_widening = signal = freedom = signal_noise = freedom_noise = 0.0
    for group in range(len(scores)):
        for c in range(shape.size):
            h, b, v = precisions[group, c], scores[group, c], size * shape[c]
            s = v / (1 + v * h)
            fit += b * b * s
            signal += h * b * b * s * s
            freedom += h * s
            signal_noise += h * h * b * b * s * s * s
            freedom_noise += h * h * s * s / 2
        for start in range(0, shape.size, 24):  # one logarithm serves as many factors as cannot overflow
            widening = 1.0
            for c in range(start, min(start + 24, shape.size)):
                widening *= 1 + size * shape[c] * precisions[group, c]
            log_widening += math.log(widening)
    return Moments(
        share * (fit - log_widening) / 2,
        share * signal,
        share * freedom,
        share * signal_noise,
        share * freedom_noise,
    )


@allocating
def traits_of(features: Array) -> Array:
    """Return what each setting multiplies in each coefficient's log variance, (settings, coefficients)."""
    traits = np.empty((_SETTINGS, features.shape[1]))
    for c in range(features.shape[1]):
        traits[0, c], traits[1, c] = 1.0, c == 0
        traits[2, c], traits[3, c] = _ROUGHNESS[features[0, c]], _ROUGHNESS[features[1, c]]
        for kind in range(1, 4):
            traits[3 + kind, c] = 2 * (features[0, c] % 2) + features[1, c] % 2 == kind
    return traits


@allocating
def variances_of(settings: Array, traits: Array) -> Array:
    """Return each coefficient's prior variance."""
    result = np.empty(traits.shape[1])
    for c in range(result.size):
        log_variance = 0.0
        for at in range(1, _SETTINGS):
            log_variance += settings[at] * traits[at, c]
        result[c] = math.exp(log_variance)
    scale = math.exp(settings[0]) / total(result)
    for c in range(result.size):
        result[c] *= scale
    return result


@allocating
def averaged(likelihood: Likelihood, traits: Array, shapes: Array) -> Average:
    """Sum over a grid of the settings. That is exact for coefficients that the rows tell of independently."""
    sums, settings, best = np.zeros(6 + _SETTINGS), np.zeros(_SETTINGS), -np.inf
    for number in range(len(shapes)):
        for at in range(_SETTINGS):
            settings[at] = shapes[number, at]
        shape, peak = variances_of(settings, traits), -np.inf
        for point in range(_SIZES):
            settings[0] = math.log(_MIN_SIZE) + point * _SIZE_STEP
            found = moments(likelihood, shape, math.exp(settings[0]))
            log_weight = found.log_evidence + log_size_prior(settings[0])
            if log_weight < peak - _NEGLIGIBLE:
                break
            if log_weight > best:
                for at in range(sums.size):
                    sums[at] *= math.exp(best - log_weight)
            peak, best = max(peak, log_weight), max(best, log_weight)
            weight = math.exp(log_weight - best)
            sums[0] += weight
            sums[5] += weight * (found.signal + found.freedom) ** 2
            for at in range(4):
                sums[1 + at] += weight * found[1 + at]
            for at in range(_SETTINGS):
                sums[6 + at] += weight * settings[at]
    for at in range(1, sums.size):
        sums[at] /= sums[0]
    mean = Moments(best + math.log(sums[0] * _SIZE_STEP / len(shapes)), sums[1], sums[2], sums[3], sums[4])
    return Average(mean, max(sums[5] - (mean.signal + mean.freedom) ** 2, 0.0), sums[6:])


@allocating
def about(likelihood: Likelihood, traits: Array, settings: Array) -> tuple[Average, Array, float]:
    """Expand the evidence about these settings, as MacKay (1992) does.

    Return the posterior if they are its peak, better settings, and the nats that those promise.
    """
    scores, precisions, share = likelihood
    variances, size = variances_of(settings, traits), math.exp(settings[0])
    slopes, bends = np.zeros((1, variances.size)), np.zeros((2, variances.size))
    for group in range(len(scores)):
        for c in range(variances.size):
            h, v = precisions[group, c], variances[c]
            determined, square = h * v / (1 + h * v), scores[group, c] ** 2 * v / (1 + h * v) ** 2
            slopes[0, c] += (square - determined) / 2
            bends[0, c] += max(square, determined) / 2
            bends[1, c] += share * determined**2 / 2
    centered = traits.copy()
    for at in range(1, _SETTINGS):
        mean = 0.0
        for c in range(variances.size):
            mean += variances[c] / size * traits[at, c]
        for c in range(variances.size):
            centered[at, c] -= mean
    gradient, log_prior = product(slopes, centered), log_size_prior(settings[0]) + math.log(2 * math.pi) / 2
    distance = settings[0] - math.log(_TYPICAL_SIZE)
    pull = 4 / (3 * _SIZE_SCALE**2 + distance**2)
    gradient[0, 0] -= pull * distance
    cautious, fisher = _curvature(centered, bends[0], pull), _curvature(centered, bends[1], pull)
    for at in range(1, _SETTINGS):
        gradient[0, at] -= (settings[at] - _MEANS[at]) / _SDS[at] ** 2
        log_prior -= ((settings[at] - _MEANS[at]) / _SDS[at]) ** 2 / 2 + math.log(_SDS[at])
    invert_root(cautious)
    whitened = product(gradient, cautious)
    move, promised = product(whitened, transposed(cautious)), product(whitened, whitened)[0, 0] / 2
    longest, better = _MAX_MOVE, settings.copy()
    for change in product(move, transposed(centered))[0]:
        longest = max(longest, abs(change))
    for at in range(_SETTINGS):
        better[at] += move[0, at] * _MAX_MOVE / longest
    better[0] = min(better[0], _MAX_LOG_SIZE)

    log_prior -= invert_root(fisher)
    own, reach = moments(likelihood, variances, 1.0), math.exp(min(fisher[0, 0], 1.0))
    low, high = moments(likelihood, variances, 1 / reach), moments(likelihood, variances, reach)
    spread = (high.signal + high.freedom - low.signal - low.freedom) ** 2 / 4
    return Average(Moments(log_prior + promised, *own[1:]), spread, settings), better, promised


@allocating
def _curvature(centered: Array, bends: Array, pull: float) -> Array:
    result = np.zeros((_SETTINGS, _SETTINGS))
    for one in range(_SETTINGS):
        for other in range(_SETTINGS):
            for c in range(bends.size):
                result[one, other] += centered[one, c] * centered[other, c] * bends[c]
        result[one, one] += _SDS[one] ** -2 if one else pull
    return result
