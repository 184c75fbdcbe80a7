"""What a numerical column can hold, as its values show: its resolution, and the ends of a bounded scale.

A GPM treats such a column as continuous. Its simulations and predictions are then recorded as the table's own
values were: rounded, and held at the ends. Densities and information stay those of the continuous model.
"""

from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, StatType
from ppl.inference import Range

# These are judgments, with no tuning recorded.
_MIN_VALUES = 10  # fewer may be whole by chance
_MIN_VALUES_FOR_STEPS = 20  # fewer may all be even by chance
_MAX_DECIMALS, _MAX_EXACT = 12, 1e13
_SINGLE_PRECISION, _MAX_SINGLE_UNITS = 1.2e-7, 1e5
_MIN_TIES = 3  # at an extreme value, to show that the scale ends there
# The values that would lie beyond an end if the tail went on as it came. A usual top needs fewer.
_MIN_MISSED, _MIN_MISSED_AT_USUAL_TOP = 8, 2
_TAIL_VALUES = 25
_USUAL_TOPS = (5, 7, 10, 20, 100)  # of scores that start at 0 or 1


class Scale(NamedTuple):
    """The values from `low` to `high`, or with a `step`, only its multiples among them."""

    step: float = 0.0
    low: float = -np.inf
    high: float = np.inf
    # Repeated values that are no exact multiples, as after single precision or a change of units.
    repeated: tuple[float, ...] = ()
    reach: float = 0.0  # within which a value is recorded as one of those

    @classmethod
    def of(cls, column: Array, stattype: StatType) -> "Scale":
        """Infer the scale of a column from its values."""
        values = np.sort(column[~np.isnan(column)])
        if stattype.has_labels or len(values) < _MIN_VALUES:
            return cls()
        least, greatest, step = values[0], values[-1], _resolution(values)
        whole = step >= 1 and step.is_integer()
        is_usual = whole and least >= 0 and greatest in _USUAL_TOPS and stattype is not StatType.COUNTS
        high = greatest if _piles_up(values, is_usual) else np.inf
        if stattype is StatType.COUNTS:
            return cls(max(step, 1.0), 0.0, float(high))
        low = least if _piles_up(-values[::-1], False) else -np.inf
        if stattype is StatType.MAGNITUDE:
            low = max(low, step or -np.inf)
        elif least >= 0 and (whole or 2 * least <= greatest):
            low = max(low, 0.0)
        for end in (100, 1) if least >= 0 else ():  # a percentage or a share
            high = min(high, end if greatest <= end and _is_cut_off(values, end) else np.inf)
        return cls(step, float(low), float(high), *_repeated(values, step))

    def texts(self, name: str) -> list[tuple[str, str]]:
        """Word its rules for the variable `name`, each with its kind."""
        texts = [("resolution", f"{name} is a multiple of {self.step:.12g}")] * bool(self.step)
        ends = [(">=", self.low), ("<=", self.high)]
        return texts + [("bound", f"{name} {sign} {end:.12g}") for sign, end in ends if np.isfinite(end)]

    def recorded(self, x: Array) -> Array:
        """Return continuous values as the column would hold them."""
        x = _multiples(np.floor(x / self.step + 0.5), self.step) if self.step else x
        if self.repeated:
            known = np.array(self.repeated)
            nearest = known[np.searchsorted(known[:-1] / 2 + known[1:] / 2, x)]
            x = np.where(np.abs(x - nearest) <= self.reach, nearest, x)
        return np.clip(x, self.low, self.high)

    def before_recording(self, within: Range) -> Range:
        """Return the range of the continuous values that are recorded within the given one."""
        tests: list[tuple[str, tuple[float, ...]]] = []
        for test, operands in within.tests:
            if test == "BETWEEN":
                tests += [(">=", (self._start(operands[0]),)), ("<=", (self._end(operands[1]),))]
            elif test in (">=", "<"):
                tests.append((test, (self._start(operands[0]),)))
            elif test in ("<=", ">"):
                tests.append((test, (self._end(operands[0]),)))
            elif test == "IN":
                low, high = (self._start(min(operands, default=0)), self._end(max(operands, default=0)))
                tests.append(("BETWEEN", (low, high)) if self.step and operands else (test, operands))
                listed = sorted(operands) if self.step else []
                gaps = [(self._end(a), self._start(b)) for a, b in pairwise(listed)]
                tests += [("NOT BETWEEN", gap) for gap in gaps if gap[1] - gap[0] > self.step / 2]
            else:
                spans = [operands] if test == "NOT BETWEEN" else [(value, value) for value in operands]
                tests += [("NOT BETWEEN", (self._start(first), self._end(last))) for first, last in spans]
        return Range(tuple(tests))

    def _start(self, value: float) -> float:
        """Return the least continuous value that is recorded as `value` or more."""
        if value <= self.low or value > self.high:
            return -np.inf if value <= self.low else np.inf
        return float(np.ceil(round(value / self.step, 6)) - 0.5 + 1e-9) * self.step if self.step else value

    def _end(self, value: float) -> float:
        """Return the greatest continuous value that is recorded as `value` or less."""
        if value >= self.high or value < self.low:
            return np.inf if value >= self.high else -np.inf
        return float(np.floor(round(value / self.step, 6)) + 0.5 - 1e-9) * self.step if self.step else value


def _piles_up(values: Array, is_usual_top: bool) -> bool:
    """Return whether more of the sorted values equal the greatest than a tail that tapers would have."""
    counts = np.unique(values, return_counts=True)[1]
    missed = counts[-1] ** 2 / counts[max(counts.size - 2, 0)]
    return bool(
        missed >= _MIN_MISSED_AT_USUAL_TOP
        if is_usual_top
        else counts[-1] >= _MIN_TIES and missed >= _MIN_MISSED
    )


def _is_cut_off(values: Array, end: float) -> bool:
    """Return whether the sorted values crowd against an end, and do not taper off before it."""
    last = min(_TAIL_VALUES, len(values) // 2)
    start = values[-last]
    before = len(values) - last - np.searchsorted(values, start - (end - start))
    return bool(
        end - start <= end / 2
        and last**2 >= _MIN_MISSED * max(before, 1)
        and end - values[-1] <= (end - start) / 8
    )


def _resolution(values: Array) -> float:
    """Return the greatest decimal number of which all the values are multiples, or 0 if there is none."""
    largest = np.abs(values).max()
    for decimals in range(_MAX_DECIMALS + 1):
        if largest * 10.0**decimals > _MAX_EXACT:
            return float(not decimals and (values == np.round(values)).all())
        units = np.round(values * 10.0**decimals)
        if np.allclose(
            units,
            values * 10.0**decimals,
            rtol=_SINGLE_PRECISION if largest * 10.0**decimals < _MAX_SINGLE_UNITS else 1e-14,
            atol=0,
        ):
            common = np.gcd.reduce(units.astype(np.int64)) if len(values) >= _MIN_VALUES_FOR_STEPS else 1
            return float(max(common, 1) / 10.0**decimals)
    return 0.0


def _repeated(values: Array, step: float) -> tuple[tuple[float, ...], float]:
    """Return the tied values that rounding to `step` does not give, and half the least gap between values."""
    distinct, counts = np.unique(values, return_counts=True)
    tied = distinct[(counts > 1) & (distinct != Scale(step).recorded(distinct) if step else True)]
    gaps = np.diff(distinct)[np.diff(distinct) > 1e-9 * np.abs(distinct[1:])]
    return (tuple(tied.tolist()), float(step or gaps.min()) / 2) if tied.size and gaps.size else ((), 0.0)


def _multiples(counts: Array, step: float) -> Array:
    """Return counts × step, as the floats that their decimals would be read as: 0.3, and not 3 × 0.1."""
    top, bottom = Fraction(str(step)).as_integer_ratio()
    return counts * top / bottom + 0.0  # which also turns -0 into 0
