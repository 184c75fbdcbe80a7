"""Judge whether the chains agree on an answer, from its value in each chain now and halfway through the fit.

A wide spread alone is no fault: the posterior may be wide. It is one if each chain keeps its own value, and
another seed would give a mean that differs by enough to matter.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.errors import Concern, warn
from ppl.inference.answers import Pairs, some_of
from ppl.inference.model_set import ModelSet
from ppl.inference.query.rules import Question
from ppl.inference.tables import sample_rows

# Two answers differ by enough to matter from this many nats, and this share of their size. The other values
# are judgments too, with no tuning recorded.
_MATERIAL_NATS, _MATERIAL_SHARE = 0.05, 0.2
_MAX_R_HAT = 1.4  # a correlation of about 0.5 between a chain's two values
_DRIFT_ERRORS = 4.0
_MIN_CHAINS = 4
_MAX_CHECKED = 40  # answers of one query; a limit on time
_MIN_SHARE = 0.05  # of a query's answers, so that a few in thousands give no warning


def is_material(difference: Array, size: Array) -> Array:
    """Mark the differences that matter, between answers of about this size in nats."""
    return np.abs(difference) > np.maximum(_MATERIAL_NATS, _MATERIAL_SHARE * np.abs(size))


def rank_normalized_r_hat(draws: Array) -> float:
    """Return R-hat of the normal scores of `draws`, (chains, n), as in Vehtari et al. (2021)."""
    from scipy.special import ndtri

    scores = ndtri(
        (pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4)
    )
    within, between = scores.var(axis=1, ddof=1).mean(), scores.mean(axis=1).var(ddof=1)
    n = draws.shape[1]
    return float(np.sqrt((n - 1) / n + between / within)) if within else np.inf if between else 1.0


def warn_of_disagreement(
    models: ModelSet, name: str, questions: Sequence[Question], draws: int | None, values: Array
) -> None:
    """Warn if the chains of the generator `name` have not settled on `values`, (questions, models)."""
    if isinstance(questions, Pairs):
        questions, values = questions[(differ := questions.first != questions.second)], values[differ]
    if models.count < _MIN_CHAINS or not values.size or not np.isfinite(values).all():
        return
    means = values.mean(axis=1)
    between_seeds = values.std(axis=1, ddof=1) * np.sqrt(2 / models.count)
    sizable = np.abs(means) > _MATERIAL_NATS
    suspects = np.flatnonzero(is_material(between_seeds, means) | (sizable & models.may_be_drifting))
    if not suspects.size or (earlier := models.earlier()) is None:
        return
    checked = sample_rows(suspects, _MAX_CHECKED)
    faults = [
        (int(at), fault)
        for at, before in zip(
            checked, earlier.information(some_of(questions, checked), draws).values, strict=True
        )
        if (fault := _fault(before, values[at], float(between_seeds[at])))
    ]
    count = round(len(faults) * suspects.size / checked.size)
    if faults and count >= _MIN_SHARE * sizable.sum():
        warn(_message(name, [(str(questions[at]), fault) for at, fault in faults], count))


def _fault(before: Array, now: Array, between_seeds: float) -> str | None:
    moving = (before != now) | (now == 0)  # an exact draw from the posterior was never advanced
    if moving.sum() < _MIN_CHAINS:
        return None
    gains, mean = now - before, now.mean()
    if is_material(gains.mean(), mean) and abs(gains.mean()) > _DRIFT_ERRORS * gains.std() / np.sqrt(
        len(now)
    ):
        return f"it moved from {before.mean():.2f} to {mean:.2f} nats in the second half of the fit"
    r_hat = rank_normalized_r_hat(np.column_stack([before, now])[moving])
    if is_material(np.asarray(between_seeds), mean) and r_hat > _MAX_R_HAT:
        return (
            f"each keeps its own value, from {now.min():.2f} to {now.max():.2f} nats (R-hat {r_hat:.1f}), so "
            f"another seed could move the mean of {mean:.2f} by {between_seeds:.2f} or more"
        )
    return None


def _message(name: str, faults: Sequence[tuple[str, str]], count: int) -> Concern:
    question, fault = faults[0]
    others = f" About {count - 1:,} more of these answers are like it." * (count > 1)
    remedy = "A longer fit, more models or fewer variables may settle it."
    return Concern.unsettled("The chains of ", name, f" disagree on {question}: {fault}.{others} ", remedy)
