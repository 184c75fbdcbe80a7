"""Checks what a draw says of its own information against what its `simulate` and `logpdf` imply.

I(a : b | c) is the mean of log p(a | b, c) - log p(a | c) over simulated rows. Each check passes if its
method returns None, and none applies to a GPM with inputs.
"""

import itertools
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from ppl.contract import Array, Columns, Draw
from ppl.testing.assertions import require, require_close
from ppl.testing.gpm_under_test import LARGE_BATCH, SMALL_BATCH, GPMUnderTest, select_columns, select_rows
from ppl.testing.statistical_tests import FALSE_ALARM_RATE

_Question = tuple[list[str], list[str], list[str]]  # a, b and the conditions

_ROWS = 5 * LARGE_BATCH  # for a normal pair, that gives a standard error below 0.007 nats
_MAX_QUESTIONS = 8  # for each draw; bounds the time taken
# A check compares fewer than 100 means: for each of two draws, 8 questions under 3 conditions, or the 15
# pairs of 6 outputs. By the normal approximation and a union bound, this is about 6 standard errors.
_STANDARD_ERRORS = -special.ndtri(FALSE_ALARM_RATE / 2 / 100)
# In nats. The standard error knows nothing of an event that no row shows. Such an event may have probability
# p of up to 20 / _ROWS = 0.001, and add p log(1 / p) = 0.007 to the information between two labels.
_RARE_EVENT_TOLERANCE = 0.01
# A quadrature in `pair_information` may be off: by this many nats or this share, whichever is more. A
# judgment.
_APPROXIMATION_NATS, _APPROXIMATION_SHARE = 0.02, 0.1
# A stated error may be that of log ratios whose spread is greater by these nats plus this share. A judgment.
_SPREAD_NATS, _SPREAD_SHARE = 0.1, 0.25


def information_matches_the_density(fitted: GPMUnderTest) -> None:
    """Check that `information` is right on average over its conditions, and at fixed values of them."""
    for draw in _draws(fitted):
        answered = [
            (question, claimed)
            for names in _blocks(fitted, draw)
            for question in _questions(names)
            if (claimed := draw.information(*question)) is not None
        ]
        for index in fitted.rng.permutation(len(answered))[:_MAX_QUESTIONS]:
            (a, b, given), claimed = answered[index]
            call = f"information({a}, {b}, {given})"
            require(
                isinstance(claimed, Real), f"{call} must give a float or None, not {type(claimed).__name__}"
            )
            for where, rows in _rows_under_conditions(fitted, draw, [*a, *b], given):
                ratios = fitted.score(rows, a, [*b, *given], draw) - fitted.score(rows, a, given, draw)
                _require_mean(claimed, ratios, _RARE_EVENT_TOLERANCE, call, where)


def pair_information_matches_the_density(fitted: GPMUnderTest) -> None:
    """Check that `pair_information` gives each pair's information, and an error that allows for its noise."""
    for draw in _draws(fitted):
        for names in _blocks(fitted, draw):
            second, first = np.triu_indices(len(names), 1)
            found = draw.pair_information(names, first, second, _ROWS, fitted.rng)
            if found is None:
                continue
            require(
                len(found) == 2 and all(np.shape(one) == first.shape for one in found),
                f"pair_information must give two arrays of shape {first.shape} for so many pairs, or None",
            )
            rows = fitted.simulate(names, {}, _ROWS, draw)
            for i, j, value, error in zip(first, second, *found, strict=True):
                if np.isnan(value):
                    continue
                a, b = names[i], names[j]
                ratios = fitted.score(rows, [a], [b], draw) - fitted.score(rows, [a], draw=draw)
                call = f"pair_information of {a} and {b}"
                require(
                    0 <= error * np.sqrt(_ROWS) <= _SPREAD_NATS + (1 + _SPREAD_SHARE) * ratios.std(),
                    f"{call} has the error {error:.3g}, but {_ROWS:,} rows give "
                    f"{ratios.std() / np.sqrt(_ROWS):.3g}",
                )
                approximation = max(_APPROXIMATION_NATS, _APPROXIMATION_SHARE * ratios.mean())
                _require_mean(
                    value,
                    ratios,
                    _STANDARD_ERRORS * error + _RARE_EVENT_TOLERANCE if error else approximation,
                    call,
                )


def pairs_called_independent_are_so(fitted: GPMUnderTest) -> None:
    """Check that where `pairwise_dependence` is False, the pair's density is the product of its margins."""
    for draw in _draws(fitted):
        entries = _entries(fitted, draw)
        for a, b in dict.fromkeys(pair for pair, dependent in entries if not dependent):
            rows = fitted.simulate([a, b], {}, LARGE_BATCH, draw)
            require_close(
                fitted.score(rows, [a, b], draw=draw),
                fitted.score(rows, [a], draw=draw) + fitted.score(rows, [b], draw=draw),
                f"pairwise_dependence calls {a} and {b} independent, but log p({a}, {b}) is not "
                f"log p({a}) + log p({b})",
            )


def _draws(fitted: GPMUnderTest) -> list[Draw]:
    """Return the draw and its `with_parameters`, of which information is asked too."""
    if fitted.inputs:
        return []
    sampled = fitted.draw.with_parameters(fitted.rng)
    return [fitted.draw] if sampled is fitted.draw else [fitted.draw, sampled]


def _blocks(fitted: GPMUnderTest, draw: Draw) -> list[list[str]]:
    """Return the examined outputs of each block that has at least two of them."""
    blocks = (
        [name for name in fitted.examined if name in block] for block in draw.blocks() or [fitted.outputs]
    )
    return [names for names in blocks if len(names) > 1]


def _questions(names: Sequence[str]) -> Iterator[_Question]:
    """Yield each pair alone, with each third variable as a condition or on a side, and given all others."""
    for a, b in itertools.combinations(names, 2):
        others = [name for name in names if name not in (a, b)]
        yield [a], [b], []
        for other in others:
            yield [b], [a], [other]
            yield ([a, other], [b], []) if a < b else ([a], [b, other], [])
        if len(others) > 1:
            yield [a], [b], others


def _rows_under_conditions(
    fitted: GPMUnderTest, draw: Draw, targets: Sequence[str], given: Sequence[str]
) -> Iterator[tuple[str, Columns]]:
    """Yield rows with the conditions simulated too, then fixed low and high, each with words that say so."""
    rows = fitted.simulate([*targets, *given], {}, _ROWS, draw)
    yield "", rows
    if given:
        for row in np.argsort(rows[given[0]][:SMALL_BATCH])[[SMALL_BATCH // 10, -SMALL_BATCH // 10]]:
            fixed = select_rows(select_columns(rows, given), np.full(_ROWS, row))
            where = " at " + ", ".join(f"{name} = {column[0]:.6g}" for name, column in fixed.items())
            yield where, fixed | fitted.simulate(targets, fixed, _ROWS, draw)


def _entries(fitted: GPMUnderTest, draw: Draw) -> Iterator[tuple[tuple[str, str], Any]]:
    """Yield each entry of `pairwise_dependence` for two different outputs, with the pair sorted."""
    for names in _blocks(fitted, draw):
        # Two lists that differ in length and order expose a result that is transposed or ignores one of them.
        for first, second in ((names, names), (names[::-1], names[1:])):
            matrix = draw.pairwise_dependence(list(first), list(second))
            if matrix is None:
                continue
            shape = (len(first), len(second))
            require(
                isinstance(matrix, np.ndarray) and matrix.shape == shape and matrix.dtype.kind == "b",
                f"pairwise_dependence({first}, {second}) must give an array of booleans of shape {shape}, or "
                "None",
            )
            for (i, a), (j, b) in itertools.product(enumerate(first), enumerate(second)):
                if a != b:
                    yield (min(a, b), max(a, b)), matrix[i, j]


def _require_mean(claimed: float, ratios: Array, tolerance: float, what: str, where: str = "") -> None:
    mean, margin = ratios.mean(), _STANDARD_ERRORS * ratios.std() / np.sqrt(len(ratios)) + tolerance
    require(
        abs(claimed - mean) <= margin,
        f"{what} is {claimed:.3f} nats, but simulate and logpdf give {mean:.3f} ± {margin:.3f}{where}",
    )
