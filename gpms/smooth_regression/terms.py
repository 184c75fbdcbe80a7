"""The terms of a regression: groups of features that are built from the bases of single variables."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ppl.plugin import Array

# For each variable, or residual, its basis functions at some rows, (functions, rows).
Bases = Mapping[object, Array]

# Limits on time, all judgments: among how many of the first inputs each kind of term is tried, and the most
# features in one interaction.
_MAX_INPUTS_FOR_CURVES, _MAX_INPUTS_FOR_PAIRS, _MAX_INPUTS_FOR_CURVED_PAIRS = 32, 16, 8
MAX_INPUTS_FOR_TRIPLES = 6
_MAX_PRODUCT_FEATURES, _MAX_UNSELECTED_FEATURES = 100, 10
_WAVES, _WAVE_FREQUENCIES = 48, (1.0, 2.0)


class BasisRange(NamedTuple):
    """Some consecutive functions of one basis."""

    key: object
    start: int
    stop: int

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.stop - self.start


class Tiers(NamedTuple):
    """A basis, from its plainest functions to its roughest."""

    leading: BasisRange  # a number's straight line, or the commonest labels
    plain: BasisRange  # those, and a number's first few curves
    groups: tuple[BasisRange, ...]  # all its functions. The first group is in every mean; the others wait.
    is_number: bool
    unwarped: BasisRange | None = None  # a number's line as it was written, if the leading one is warped


@dataclass(frozen=True)
class RegressionTerm:
    """All products of one function from each span. Its coefficients share a prior variance."""

    spans: tuple[BasisRange, ...]
    is_spread: bool = False
    waits: bool = True  # until the residuals call for it
    floor: float = 0.0  # of the variance

    @property
    def identity(self) -> object:
        """What is equal for two terms with the same features. One found in the rows equals no other."""
        return (self.spans, self.is_spread) if type(self) in (RegressionTerm, PartialTerm) else id(self)

    def features(self, bases: Bases) -> Array:
        """Return the features, (features, rows)."""
        first, *others = (bases[key][start:stop] for key, start, stop in self.spans)
        for other in others:
            first = (first[:, None] * other).reshape(len(first) * len(other), -1)
        return first

    def combined(self, bases: Bases, coefficients: Array) -> Array:
        """Return the sum of the features times their coefficients, (rows,)."""
        if len(self.spans) != 2:
            return coefficients @ self.features(bases)
        first, second = (bases[key][start:stop] for key, start, stop in self.spans)
        return (coefficients.reshape(len(first), -1) @ second * first).sum(axis=0)


@dataclass(frozen=True)
class Waves(RegressionTerm):
    """Random Fourier features (Rahimi and Recht 2007) of several numbers, for any smooth function of them."""

    frequency: float = 1.0

    def features(self, bases: Bases) -> Array:
        points = np.vstack([bases[span.key][span.start] for span in self.spans])
        angles = (self.frequency * _directions(len(points)) @ points).astype(np.float32)
        return np.vstack([np.cos(angles), np.sin(angles)], dtype=float)

    def combined(self, bases: Bases, coefficients: Array) -> Array:
        return coefficients @ self.features(bases)


@dataclass(frozen=True)
class PartialTerm(RegressionTerm):
    """Only some of the functions of one span."""

    kept: tuple[int, ...] = ()

    def features(self, bases: Bases) -> Array:
        return super().features(bases)[list(self.kept)]


def without_absent_labels(term: RegressionTerm, bases: Bases) -> RegressionTerm:
    """Leave out of a large term the features that do not vary in these rows, which only cost time."""
    if term.waits or term.spans[0].size <= _MAX_UNSELECTED_FEATURES:
        return term
    features = term.features(bases)
    kept = np.flatnonzero((features != features[:, :1]).any(axis=1))
    return PartialTerm(term.spans, waits=False, kept=tuple(kept.tolist()) or (0,))


def features_of(terms: Sequence[RegressionTerm], bases: Bases, n: int) -> tuple[Array, Array]:
    """Return all the terms' features in n rows, (features, n), and where each term's begin, (terms + 1,)."""
    parts = [term.features(bases) for term in terms]
    return np.concatenate([np.empty((0, n)), *parts]), np.cumsum([0, *map(len, parts)])


def input_terms(inputs: Sequence[Tiers]) -> list[RegressionTerm]:
    """Return the terms by which inputs may act on an output: those of the mean, then those of the spread."""
    terms = [RegressionTerm((one.groups[0],), waits=False) for one in inputs]
    inputs, first = inputs[:_MAX_INPUTS_FOR_CURVES], inputs[:_MAX_INPUTS_FOR_CURVED_PAIRS]
    terms += [RegressionTerm((span,)) for one in inputs for span in one.groups[1:]]
    terms += products_that_fit(
        [
            *itertools.combinations([one.leading for one in inputs[:_MAX_INPUTS_FOR_PAIRS]], 2),
            *itertools.combinations([one.plain for one in first], 2),
            *itertools.combinations([one.leading for one in inputs[:MAX_INPUTS_FOR_TRIPLES]], 3),
        ]
    )
    numbers = tuple(one.leading for one in first if one.is_number)
    if len(numbers) > 1:
        terms += [Waves(numbers, frequency=frequency) for frequency in _WAVE_FREQUENCIES]
    spans = dict.fromkeys(span for one in inputs for span in (one.leading, one.plain, *one.groups[2:4]))
    terms += [RegressionTerm((span,), is_spread=True) for span in spans]
    return terms + [RegressionTerm(pair, is_spread=True) for pair in itertools.combinations(numbers, 2)]


def products_that_fit(
    products: Sequence[tuple[BasisRange, ...]], is_spread: bool = False
) -> list[RegressionTerm]:
    """Return a waiting term for each distinct product of spans that has features, but not too many."""
    return [
        RegressionTerm(spans, is_spread)
        for spans in dict.fromkeys(products)
        if 0 < math.prod(span.size for span in spans) <= _MAX_PRODUCT_FEATURES
    ]


@cache
def _directions(dimensions: int) -> Array:
    return np.random.default_rng(dimensions).standard_normal((_WAVES // 2, dimensions)) / math.sqrt(
        dimensions
    )


def gram_schmidt(functions: Array) -> tuple[Array, Array]:
    """Return the matrix that makes functions, (functions, rows), orthonormal in turn, and those it keeps.

    A function that the earlier ones span is dropped.
    """
    gram = functions @ functions.T
    kept = np.flatnonzero(gram.diagonal() > 1e-12)
    while True:
        block = gram[np.ix_(kept, kept)]
        root = np.linalg.cholesky(block + np.diag(block.diagonal()) * 1e-10)
        is_new = root.diagonal() ** 2 > 1e-6 * block.diagonal()
        if is_new.all():
            rotation = np.zeros((kept.size, len(functions)))
            rotation[:, kept] = np.linalg.inv(root)
            return rotation, kept
        kept = kept[is_new]
