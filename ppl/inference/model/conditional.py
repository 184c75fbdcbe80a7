"""Conditional distributions as clauses write them: families that are scaled, shifted and chosen by CASE."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ppl.contract import Array, Columns
from ppl.distribution import Distribution, Support
from ppl.errors import Error, blame
from ppl.inference.model.formula import ROUNDING, Formula, FormulaValues, tidy


class Point(Distribution):
    """The point mass at 0. With a shift, it is a deterministic branch."""

    name = "a fixed value"
    parameters: ClassVar[Mapping[str, Support]] = {}
    support = Support(0, 0, integer=True)

    def simulate(self, n: int, rng: np.random.Generator, /, *arguments: Array) -> Array:
        return np.zeros(n)

    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        return np.zeros(np.shape(x))


@dataclass(frozen=True)
class Branch:
    """One case of a conditional: where `condition` holds, the variable is shift + scale · draw.

    The draw is from `distribution` with these `arguments`. If there are `codes`, as for labels, the variable
    is `codes[draw]` instead.
    """

    distribution: Distribution
    arguments: tuple[Formula, ...] = ()
    condition: Formula | None = None
    scale: Formula | None = None
    shift: Formula | None = None
    codes: tuple[float, ...] | None = None

    @property
    def discrete(self) -> bool:
        """Whether the family draws integers."""
        return self.distribution.support.integer

    def formulas(self) -> list[Formula]:
        """Return all the branch's formulas: arguments, condition, scale and shift."""
        return [*self.arguments, *(f for f in (self.condition, self.scale, self.shift) if f is not None)]

    def requirements(self) -> Iterator[tuple[str, Support]]:
        """Yield the name of each argument, and the values that it may take."""
        parameters = list(self.distribution.parameters.items())
        yield from parameters * len(self.arguments) if self.distribution.labelled else parameters

    def to_variable(self, draw: Array, scale: Array | float, shift: Array | float) -> Array:
        """Convert draws from the family to values of the variable."""
        if self.codes is not None:
            return np.array(self.codes, dtype=float)[draw.astype(np.intp)]
        value = shift + scale * draw
        if not self.discrete or (self.scale is None and self.shift is None):
            return value
        return tidy(np.where(np.abs(value) < ROUNDING * np.abs(shift), 0.0, value))

    def to_draw(self, x: Array, scale: Array | float, shift: Array | float) -> Array:
        """Invert `to_variable`. A value that no draw gives is mapped outside the family's support."""
        if self.codes is not None:
            draw = np.full(np.shape(x), -1.0)
            for position, code in enumerate(self.codes):
                draw[x == code] = position
            return draw
        if self.scale is None and self.shift is None:
            return x
        draw = (x - shift) / scale
        if not self.discrete:
            return draw
        nearest = np.round(draw)
        off_grid = np.abs(self.to_variable(nearest, scale, shift) - x) > ROUNDING * np.abs(x) * (
            x != np.round(x)
        )
        return np.where(off_grid, 0.5, nearest)

    def affine(self, values: FormulaValues) -> tuple[Array | float, Array | float]:
        """Evaluate the scale and the shift, which default to 1 and 0."""
        return (
            1.0 if self.scale is None else values[self.scale],
            0.0 if self.shift is None else values[self.shift],
        )


@dataclass(frozen=True)
class Conditional:
    """p(name | inputs). The conditions of the branches exclude each other.

    Where an argument is out of range, the methods raise an error. If `lenient`, as a sampler needs for
    its proposals, they give zero density and NaN draws instead.
    """

    name: str
    branches: tuple[Branch, ...]
    atoms: tuple[float, ...] = ()  # the values with a probability of their own, among continuous ones
    variables: frozenset[str] = field(init=False)

    def __post_init__(self) -> None:
        read = (formula.variables for branch in self.branches for formula in branch.formulas())
        object.__setattr__(self, "variables", frozenset().union(*read))

    @property
    def discrete(self) -> bool:
        """Whether every branch is discrete."""
        return all(branch.discrete for branch in self.branches)

    @property
    def smooth(self) -> bool:
        """Whether it has a density and no point mass."""
        return not self.atoms and not any(branch.discrete for branch in self.branches)

    def check_constants(self) -> None:
        """Refuse arguments that are out of range whatever the inputs."""
        for branch in self.branches:
            constant = all(not formula.variables for formula in branch.arguments)
            with np.errstate(all="ignore"):
                values = FormulaValues(dict.fromkeys(self.variables, np.asarray(np.nan)))
                for requirement, formula, met in _checks(branch, values):
                    if (not formula.variables if formula else constant) and not met.all():
                        raise self._unmet(requirement, formula, values, ~met)

    def logpdf(self, x: Array, columns: Columns, lenient: bool = False) -> Array:
        """Return log p(x | columns), broadcast. At an atom this is a log probability, not a density."""
        result = np.asarray(-np.inf)
        with np.errstate(all="ignore"):
            values = FormulaValues(columns)
            for branch, usable in self._usable_branches(values, lenient):
                density = self._branch_logpdf(branch, x, values, usable)
                result = density if len(self.branches) == 1 else np.where(usable, density, result)
        return result

    def simulate(self, columns: Columns, n: int, rng: np.random.Generator, lenient: bool = False) -> Array:
        """Draw one value for each of the n rows of `columns`."""
        result = np.full(n, np.nan)
        with np.errstate(all="ignore"):
            values = FormulaValues(columns)
            for branch, usable in self._usable_branches(values, lenient):
                rows = slice(None) if usable.all() else np.broadcast_to(usable, n)
                scale, shift, *arguments = (
                    np.broadcast_to(array, n)[rows] if np.ndim(array) else np.asarray(array)
                    for array in (*branch.affine(values), *(values[formula] for formula in branch.arguments))
                )
                if not (count := len(result[rows])):
                    continue
                if self.smooth and not lenient and np.any(scale == 0):
                    raise Error(f"The distribution of {self.name!r} is scaled by 0 in some rows. Use CASE.")
                with blame(branch.distribution.name, "simulate"):
                    draws = np.asarray(branch.distribution.simulate(count, rng, *arguments)).astype(float)
                    result[rows] = branch.to_variable(draws, scale, shift)
        return result

    def _branch_logpdf(self, branch: Branch, x: Array, values: FormulaValues, usable: Array) -> Array:
        scale, shift = branch.affine(values)
        draw = branch.to_draw(x, scale, shift)
        arguments = [values[formula] for formula in branch.arguments]
        inside = usable & branch.distribution.support.contains(draw)
        if self.atoms and not branch.discrete:
            inside = inside & ~np.isin(x, self.atoms)
        with blame(branch.distribution.name, "logpdf"):
            if inside.all():
                density = branch.distribution.logpdf(draw, *arguments)
            else:
                inside, *arrays = np.broadcast_arrays(inside, draw, *arguments)
                density = np.full(inside.shape, -np.inf)
                if inside.any():
                    density[inside] = branch.distribution.logpdf(*(array[inside] for array in arrays))
        if branch.scale is None:
            return density
        if not branch.discrete:
            density = density - np.log(np.abs(scale))
        collapsed = usable & np.isclose(x, shift, rtol=ROUNDING, atol=0) & (not self.smooth)
        return np.where(scale == 0, np.where(collapsed, 0.0, -np.inf), density)

    def _usable_branches(self, values: FormulaValues, lenient: bool) -> Iterator[tuple[Branch, Array]]:
        """Each branch, with the rows in which it is chosen and its arguments are in range."""
        covered = np.asarray(False)
        for branch in self.branches:
            usable = np.asarray(True) if branch.condition is None else values[branch.condition] != 0
            covered = covered | usable
            for requirement, formula, met in _checks(branch, values):
                if met.all():
                    continue
                if not lenient and (faulty := usable & ~met).any():
                    raise self._unmet(requirement, formula, values, faulty)
                usable = usable & met
            yield branch, usable
        if not lenient and not covered.all():
            raise Error(f"In the clause for {self.name!r}, no branch of the CASE applies. Add an ELSE.")

    def _unmet(
        self, requirement: "_Requirement", formula: Formula | None, values: FormulaValues, faulty: Array
    ) -> Error:
        family, argument, support = requirement
        if formula is None:
            rule = "its probabilities must sum to 1" if family.labelled else "they must fit each other"
            return Error(f"In the clause for {self.name!r}, {family.name} refuses its arguments: {rule}.")
        faulty, value = np.broadcast_arrays(faulty, values[formula])
        return Error(
            f"In the clause for {self.name!r}, the {argument} of {family.name} must be {support}, "
            f"but it is {value[faulty][0]:g}."
        )


_Requirement = tuple[Distribution, str, Support | None]
_FINITE = Support()


def _checks(branch: Branch, values: FormulaValues) -> Iterator[tuple[_Requirement, Formula | None, Array]]:
    """Each requirement, the formula that it is on (None for all arguments together), and where it is met."""
    family = branch.distribution
    checked = list(zip(branch.requirements(), branch.arguments, strict=True))
    checked += [((name, _FINITE), f) for name, f in (("scale", branch.scale), ("shift", branch.shift)) if f]
    for (name, support), formula in checked:
        yield (family, name, support), formula, np.asarray(support.contains(values[formula]))
    yield (family, "", None), None, np.asarray(family.allows(*(values[f] for f in branch.arguments)))
