"""Work out the support of a conditional, that is, the values that it can give, before any fit."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.model.conditional import Branch, Conditional
from ppl.inference.model.formula import FormulaValues

# Limits on the work of enumeration: values of one variable, and combinations of a branch's inputs.
_MAX_VALUES = 1024
_MAX_COMBINATIONS = 4096


def grid(names: Sequence[str], domains: Mapping[str, Array]) -> dict[str, Array]:
    """Return every combination of the variables' values as columns, the last variable changing fastest."""
    axes = np.meshgrid(*(domains[name] for name in names), indexing="ij")
    return {name: axis.ravel() for name, axis in zip(names, axes, strict=True)}


def grid_size(names: Sequence[str], domains: Mapping[str, Array]) -> float:
    """Count the rows of `grid`. The count is infinite unless each variable has a finite domain."""
    return math.prod(float(len(domains[name])) if name in domains else math.inf for name in names)


def finite_domain(conditional: Conditional, domains: Mapping[str, Array]) -> Array | None:
    """Return all the values of a discrete conditional, or None if it is continuous or they are many.

    `domains` holds those of the variables before it.
    """
    if not conditional.discrete:
        return None
    candidates = [_discrete_values(branch, domains) for branch in conditional.branches]
    if any(values is None for values in candidates):
        return None
    domain = np.unique(np.concatenate([values for values in candidates if values is not None]))
    return domain if len(domain) <= _MAX_VALUES else None


def atoms(conditional: Conditional, domains: Mapping[str, Array]) -> tuple[float, ...]:
    """Return the point masses of a conditional that is otherwise continuous."""
    found: list[float] = []
    for branch in () if conditional.discrete else conditional.branches:
        values = _discrete_values(branch, domains) if branch.discrete else _collapsed_values(branch, domains)
        if values is None:
            raise Error(
                f"{conditional.name!r} is continuous in some cases and discrete in others. "
                "That is possible only if the discrete values are few and known beforehand."
            )
        found.extend(values.tolist())
    return tuple(sorted(set(found)))


def could_give(conditional: Conditional, x: Array, columns: Columns) -> Array:
    """Mark the values of x that may be possible, for some values of the empty cells in `columns`."""
    possible = np.isin(x, conditional.atoms)
    with np.errstate(all="ignore"):
        values = FormulaValues(columns)
        for branch in conditional.branches:
            scale, shift = _affine(branch, values)
            draw = branch.to_draw(x, scale, shift)
            low, high = branch.distribution.bounds(*map(values.where_known, branch.arguments))
            inside = branch.distribution.support.contains(draw) & ~(draw < low) & ~(draw > high)
            chosen = True if branch.condition is None else values.where_known(branch.condition) != 0
            possible |= chosen & (inside | np.isnan(draw))
    return possible


def _affine(branch: Branch, values: FormulaValues) -> tuple[Array, Array]:
    return (
        np.asarray(1.0) if branch.scale is None else values.where_known(branch.scale),
        np.asarray(0.0) if branch.shift is None else values.where_known(branch.shift),
    )


def _over_finite_inputs(branch: Branch, domains: Mapping[str, Array]) -> FormulaValues:
    """The branch's formulas at every combination of its finite inputs; the other inputs are NaN."""
    read = sorted(frozenset().union(*(formula.variables for formula in branch.formulas())))
    finite = [name for name in read if name in domains]
    known = grid(finite, domains) if grid_size(finite, domains) <= _MAX_COMBINATIONS else {}
    return FormulaValues({name: known.get(name, np.array([np.nan])) for name in read})


def _discrete_values(branch: Branch, domains: Mapping[str, Array]) -> Array | None:
    if branch.codes is not None:
        return np.array(branch.codes, dtype=float)
    with np.errstate(all="ignore"):
        values = _over_finite_inputs(branch, domains)
        low, high = branch.distribution.bounds(*map(values.where_known, branch.arguments))
        scale, shift = _affine(branch, values)
        if not np.max(high) - np.min(low) < _MAX_VALUES or not np.isfinite(scale + shift).all():
            return None
        draws = np.arange(np.min(low), np.max(high) + 1, dtype=float)
        return np.unique(branch.to_variable(draws[:, None], scale, shift))


def _collapsed_values(branch: Branch, domains: Mapping[str, Array]) -> Array | None:
    """Where a continuous branch puts all its mass when its scale is 0."""
    with np.errstate(all="ignore"):
        scale, shift = np.broadcast_arrays(*_affine(branch, _over_finite_inputs(branch, domains)))
    collapsed = shift[scale == 0]
    return collapsed if np.isfinite(collapsed).all() else None
