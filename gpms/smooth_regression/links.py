"""The second stage of a fit: each output's residuals regressed on those of the outputs before it.

With no earlier output, a link only warps the residual, and so gives the noise its skew and its tails.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpms.smooth_regression.column import Column, knots_for
from gpms.smooth_regression.regression import Hinges, Regression, Target, fit_regression
from gpms.smooth_regression.residuals import MarginalFit, residual_basis, residual_key, residual_tiers
from gpms.smooth_regression.terms import Bases, BasisRange, RegressionTerm, Tiers, Waves, products_that_fit
from ppl.plugin import Array

# All values here are judgments. A term that joins by chance adds to the information, so it must gain more
# than in the first stage.
_MIN_GAIN = 4.0
# Between related sides, the straight line's prior variance is at least this. Few rows then give a wide
# interval, and not a narrow one near 0.
_MIN_LINE_VARIANCE = 0.1
# Limits on time: how many of the first inputs, and outputs of a side, enter products, and the finest product.
_MAX_MODIFYING_INPUTS, _MAX_JOINTLY_MODIFYING_INPUTS, _MAX_MULTIPLIED_OUTPUTS, _FINE_FUNCTIONS = 8, 4, 6, 8


@dataclass(frozen=True)
class OutputFit:
    """The distribution of one output given the inputs and some earlier outputs."""

    marginal: MarginalFit
    links: tuple[Regression, ...]  # for each latent normal

    @property
    def column(self) -> Column:
        """The output."""
        return self.marginal.column

    @property
    def name(self) -> str:
        """The output's name."""
        return self.column.name

    def sample(self, rng: np.random.Generator) -> "OutputFit":
        """Draw the coefficients from their posterior."""
        return replace(
            self,
            marginal=self.marginal.sample(rng),
            links=tuple(one.sample(rng) for one in self.links),
        )

    def observe(self, targets: Sequence[Target], bases: dict[object, Array], is_parent: bool) -> Array:
        """Return the log likelihood of its latent normals. If a parent, add its residuals to `bases`."""
        residuals = self.marginal.residuals(targets, bases)
        total = residuals.log_jacobian
        for link, ends in zip(self.links, residuals.ends, strict=True):
            standard, log_jacobian = link.standardize(ends, *link.predict(bases, total.size))
            total = total + standard.log_likelihood() + log_jacobian
        if is_parent:
            bases[residual_key(self.column)] = residual_basis(self.column, residuals.ends)
        return total

    def pass_on(self, values: Array, bases: dict[object, Array]) -> None:
        """Add the residuals of these values to `bases`, for later outputs to depend on."""
        residuals = self.marginal.residuals(self.column.encode(values)[0], bases)
        bases[residual_key(self.column)] = residual_basis(self.column, residuals.ends)

    def generate(self, noise: Array, bases: Bases, rng: np.random.Generator) -> Array:
        """Return the values that standard normal noise, (latent normals, rows), gives rise to."""
        pairs = zip(self.links, noise, strict=True)
        residuals = [link.restore(own, *link.predict(bases, own.size)) for link, own in pairs]
        return self.column.margin.decode(self.marginal.restore(residuals, bases), rng)


def fit_links(
    side: Sequence[MarginalFit],
    other_side: Sequence[MarginalFit],
    inputs: Sequence[Column],
    residuals: Mapping[str, Sequence[Target]],
    bases: Bases,
    usable: Array,
) -> list[OutputFit]:
    """Link each output of a side to those before it, and to all of `other_side`, in the `usable` rows.

    `bases` holds those of the inputs and of the residuals. No term mixes the two sides, so that their effects
    on an output add up.
    """
    modifiers = [one.tiers for one in inputs if one.tiers]
    across = _terms([residual_tiers(one.column) for one in other_side], modifiers, _MIN_LINE_VARIANCE)
    fits = []
    for place, marginal in enumerate(side):
        column = marginal.column
        terms = across + _terms([residual_tiers(one.column) for one in side[:place]], modifiers, 0.0)
        if terms:  # next to a close relation, a small error of the first stage is a large one
            spans = dict.fromkeys(span for one in modifiers for span in (one.leading, one.plain))
            terms += [RegressionTerm((span,), is_spread) for span in spans for is_spread in (False, True)]
        terms.sort(key=lambda term: term.is_spread)
        links = []
        for ends in residuals[column.name]:
            rows, is_binary = np.flatnonzero(usable & ~np.isnan(ends.low)), column.outcomes <= 2
            hinges = Hinges(np.empty(0) if column.is_discrete else knots_for(rows.size))
            own = {key: basis.take(rows, axis=1) for key, basis in bases.items()}
            links.append(fit_regression(ends.take(rows), hinges, own, terms, _MIN_GAIN, is_binary))
        fits.append(OutputFit(marginal, tuple(links)))
    return fits


def _terms(parents: Sequence[Tiers], modifiers: Sequence[Tiers], floor: float) -> list[RegressionTerm]:
    """Return the terms by which some outputs may act on a later one, alone or with the inputs."""
    terms: list[RegressionTerm] = []
    products: list[tuple[BasisRange, ...]] = []
    spreads: list[tuple[BasisRange, ...]] = []
    for parent in parents:
        line, *curves = parent.groups
        terms += [RegressionTerm((line,), waits=False, floor=floor / line.size / len(parents))]
        terms += [RegressionTerm((span,)) for span in curves]
        spreads += [(parent.leading,), (parent.plain,), (_fine(parent),)]
        products += [(parent.leading, modifier.leading) for modifier in modifiers]
        for modifier in modifiers[:_MAX_MODIFYING_INPUTS]:
            products += [(parent.plain, modifier.plain), (parent.leading, _fine(modifier))]
            products.append((_fine(parent), _fine(modifier)))
            spreads += [(parent.leading, modifier.leading), (parent.plain, modifier.plain)]
        for count in (2, 3):
            for some in itertools.combinations(modifiers[:_MAX_JOINTLY_MODIFYING_INPUTS], count):
                products.append((parent.leading, *(one.leading for one in some)))
    if len(parents := parents[:_MAX_MULTIPLIED_OUTPUTS]) > 1:
        for one, other in itertools.combinations(parents, 2):
            products += [(one.leading, other.leading), (one.plain, other.plain)]
        if len(numbers := tuple(one.leading for one in parents if one.is_number)) > 1:
            terms.append(Waves(numbers))
    return terms + products_that_fit(products) + products_that_fit(spreads, is_spread=True)


def _fine(tiers: Tiers) -> BasisRange:
    return tiers.leading._replace(stop=min(tiers.groups[-1].stop, _FINE_FUNCTIONS))
