"""The training data, encoded once and shared by all chains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from gpms.columns import Encoding, encode
from gpms.mixture import priors
from ppl.plugin import Array, Columns, StatType, Variable


class MixtureData(NamedTuple):
    """The arrays that kernels read. Parts are sorted by group; rows are shuffled, so a prefix is a sample."""

    reals: Array  # (real parts + 1, rows): NaN where empty; the last is all NaN and pads SIMD vectors
    codes: Array  # (categorical parts, rows) int32: -1 where empty
    first_real: Array  # (groups + 1,): group u has the real parts from first_real[u] to first_real[u + 1]
    first_code: Array  # (groups + 1,): likewise
    first_category: Array  # (categorical parts + 1,): where each part's entries begin in `frequencies`
    frequencies: Array  # (categories of all parts,)
    concentrations: Array  # (categorical parts, LEVELS)
    grid: Array  # (3, GRID_SIZE): the priors of real parts
    half_log_gamma: Array  # log Γ(i / 2)
    flat_reals: (
        Array  # (real parts,): the log odds of FLAT; `with_flat_likelihoods` adds log p(the cells | FLAT)
    )
    flat_codes: Array  # (categorical parts,): likewise


class ColumnLocation(NamedTuple):
    """A variable's encoding, and the indices of its group and its parts. A part that it lacks is -1."""

    encoding: Encoding
    group: int
    real: int
    code: int
    edges: tuple[float, float]  # the ends of a number's values in the data, or infinite


def shuffled_rows(n: int) -> Array:
    """Return the data's row at each of the table's n places.

    Stored states rely on this order, so it comes from a fixed hash with the constants of SplitMix64.
    """
    key = np.arange(1, n + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        key = (key ^ (key >> np.uint64(shift))) * np.uint64(factor)
    return np.argsort(key)


def build_table(
    groups: Sequence[Sequence[Variable]], data: Columns, order: Array
) -> tuple[MixtureData, dict[str, ColumnLocation]]:
    """Encode the rows `order` of the data; return the table, and each variable's location by name."""
    numerical = sum(not variable.stattype.has_labels for group in groups for variable in group)
    reals = np.full((numerical + 1, order.size), np.nan)
    columns = {}
    codes: list[Array] = []
    frequencies: list[Array] = []
    first_real, first_code = [0], [0]
    real_parts = 0
    for group, variables in enumerate(groups):
        for variable in variables:
            encoding, cells = encode(variable, np.asarray(data[variable.name], float))
            real = code = -1
            if encoding.warp is not None:
                real, real_parts = real_parts, real_parts + 1
                reals[real] = cells.reals[order]
            if encoding.frequencies.size:
                code = len(codes)
                codes.append(cells.codes[order])
                frequencies.append(encoding.frequencies)
            columns[variable.name] = ColumnLocation(
                encoding, group, real, code, _edges(variable, data[variable.name])
            )
        first_real.append(real_parts)
        first_code.append(len(codes))
    sizes = [shares.size for shares in frequencies]
    table = MixtureData(
        reals,
        np.array(codes, np.int32).reshape(len(codes), order.size),
        np.array(first_real),
        np.array(first_code),
        np.cumsum([0, *sizes]),
        np.concatenate([np.empty(0), *frequencies]),
        np.array([priors.concentrations(size) for size in sizes]).reshape(-1, priors.LEVELS),
        priors.real_grid(len(groups)),
        gammaln(np.arange(order.size + priors.DOFS.max() + 2) / 2),
        _flat_log_odds(groups, first_real),
        _flat_log_odds(groups, first_code) + np.log(priors.flat_odds_factor(np.array(sizes))),
    )
    return table, columns


def _edges(variable: Variable, x: Array) -> tuple[float, float]:
    if variable.stattype.has_labels or np.isnan(x).all():
        return -np.inf, np.inf
    low, high = float(np.nanmin(x)), float(np.nanmax(x))
    if variable.stattype is StatType.COUNTS:  # a count stands for the reals that round to it
        return low - 0.5 if low else -np.inf, high + 0.5
    return low, high


def _flat_log_odds(groups: Sequence[Sequence[Variable]], first_part: Sequence[int]) -> Array:
    """Return the prior log odds of FLAT for each part. Variables declared dependent cannot be FLAT."""
    allowed = [len(group) == 1 and len(groups) > 1 for group in groups]
    return np.repeat(np.where(allowed, np.log(priors.flat_odds(len(groups))), -np.inf), np.diff(first_part))


def with_flat_likelihoods(table: MixtureData, rows: int) -> MixtureData:
    """Return a table from `build_table` with the likelihood of its first `rows` rows under FLAT added in."""
    dof = priors.flat_dof(table.reals.shape[1])
    peak = gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(dof * np.pi) / 2
    reals = [np.nansum(peak - (dof + 1) / 2 * np.log1p(x[:rows] ** 2 / dof)) for x in table.reals[:-1]]
    log_frequencies = np.log(table.frequencies)
    codes = [
        log_frequencies[first + x[x >= 0]].sum()
        for first, x in zip(table.first_category, table.codes[:, :rows], strict=False)
    ]
    return table._replace(flat_reals=table.flat_reals + reals, flat_codes=table.flat_codes + codes)
