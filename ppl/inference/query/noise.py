"""Tell the Monte Carlo noise in each model's estimate from the spread of the posterior."""

import numpy as np

from ppl.contract import Array
from ppl.errors import warn

# Noise with half the posterior's standard deviation widens an interval by 12%. That is the aim. Users are
# told when it is as large as the posterior's. A thousandth of a nat or two is never worth a word.
_AIM = 0.5
_NEGLIGIBLE = 0.001
_MIN_MODELS = 4
# A variance from a few dozen draws is too rough to show a posterior that is narrower than this beside noise.
_MIN_VISIBLE_SHARE = 0.25


def noise_and_spread(values: Array, errors: Array) -> tuple[float, float]:
    """Return the typical standard error of the estimates, and the posterior's standard deviation."""
    if len(set(zip(values, errors, strict=True))) < _MIN_MODELS or not np.isfinite(values).all():
        return 0.0, 0.0
    noise = float(np.mean(errors**2))
    return noise**0.5, max(float(values.var(ddof=1)) - noise, 0.0) ** 0.5


def error_of_mean(values: Array, errors: Array) -> float:
    """Return the standard error of their mean. Equal estimates come from one chain, and share its error."""
    (_, distinct), copies = np.unique([values, errors], axis=1, return_counts=True)
    return float(np.linalg.norm(copies * distinct)) / len(values)


def wanted_error(values: Array, errors: Array) -> float | None:
    """Return the standard error that each estimate should have, or None if they are precise enough."""
    noise, spread = noise_and_spread(values, errors)
    wanted = max(_AIM * max(spread, _MIN_VISIBLE_SHARE * noise), _NEGLIGIBLE)
    return wanted if wanted < noise / 1.2 else None  # a smaller gain is not worth starting again


def is_mostly_noise(values: Array, errors: Array) -> bool:
    """Return whether the estimates differ more by their Monte Carlo errors than by the posterior."""
    noise, spread = noise_and_spread(values, errors)
    return noise > max(spread, 2 * _NEGLIGIBLE)


def warn_if_mostly_noise(values: Array, errors: Array) -> None:
    """Warn that the spread of the estimates is not that of the posterior, if `is_mostly_noise`."""
    if is_mostly_noise(values, errors):
        warn(
            f"Each model's estimate has a Monte Carlo error of {noise_and_spread(values, errors)[0]:.2g} "
            "nats, which makes up most of their spread. The posterior is narrower than it looks. More "
            "samples lower the error: USING n SAMPLES, or samples=n in Python."
        )


def without_noise(values: Array, errors: Array) -> Array:
    """Shrink the estimates towards their mean, until only the posterior's variance is left."""
    noise, spread = noise_and_spread(values, errors)
    if not noise:
        return values
    return values.mean() + (values - values.mean()) * spread / np.hypot(noise, spread)
