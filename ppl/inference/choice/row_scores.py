"""Scores the members of a BEST OF by their densities at the table's rows, each row left out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ppl.contract import Array, Columns, Variable
from ppl.inference.choice.member import Member
from ppl.inference.model.graph import ROW, Names
from ppl.inference.query import density
from ppl.inference.query.logspace import logsumexp

# Limits on time. A difference of 0.02 nats a row, which is about where it starts to matter, is then 20 nats.
_MAX_ROWS = 1000
_MAX_CHAINS = 8
_PROBED_ROWS = 8
_DRAWS_FOR_POINT_MASSES = 4000
# Each member's density is mixed with this share of the members' mean, so that no single outlier decides.
_CONTAMINATION = 0.01
_MAX_POINTWISE = 20.0  # nats in one row, for the same reason; only an outlier comes near it


class RowFit(NamedTuple):
    """How well one member predicts some targets in some rows."""

    log_densities: Array  # (rows,), with the optimism of fitting them paid for
    is_point_mass: Mapping[str, Array]  # for each target, the rows in which it has a probability


class RowScorer:
    """Holds which values each member takes for point masses, as long as its chains stay as they are."""

    def __init__(self, members: Sequence[Member], variables: Mapping[str, Variable], data: Columns) -> None:
        self._members, self._variables, self._data = members, variables, data
        self._point_masses: WeakKeyDictionary[Member, dict[str, Array]] = WeakKeyDictionary()

    def log_probabilities(self, able: Sequence[int], targets: Names, given: Names, rows: Array) -> Array:
        """Return log p(targets | given) at these rows for the members numbered in `able`, (members, rows)."""
        return self.compare(
            [self.fit_of(self._members[number], targets, given, rows) for number in able], rows
        )

    def fit_of(self, member: Member, targets: Names, given: Names, rows: Array) -> RowFit:
        """Score a member on p(targets | given) at these rows."""
        masses = {name: self._is_point_mass(member, name, self._data[name][rows]) for name in targets}
        return RowFit(self._left_out(member, targets, given, rows) if len(rows) else np.empty(0), masses)

    def compare(self, fits: Sequence[RowFit], rows: Array) -> Array:
        """Put several fits of the same targets on one measure, as (fits, rows).

        Where some member has a point mass, the others' densities are multiplied by the width of that value.
        """
        scores = np.array([fit.log_densities for fit in fits])
        for name in fits[0].is_point_mass:
            values, is_mass = self._data[name][rows], np.array([fit.is_point_mass[name] for fit in fits])
            mixed = is_mass.any(axis=0) & ~is_mass
            if mixed.any():
                scores = np.where(mixed, scores + np.log(_widths(self._data[name], values)), scores)
        mean = logsumexp(scores, axis=0) - np.log(len(fits))
        with np.errstate(invalid="ignore"):
            blended = np.logaddexp(scores + np.log1p(-_CONTAMINATION), mean + np.log(_CONTAMINATION))
        return np.where(np.isfinite(mean), blended, 0.0)

    def pointwise_information(self, able: Sequence[int], a: Names, b: Names, rows: Array) -> Array:
        """Return log p(a, b) / (p(a) p(b)) at these rows for the members numbered in `able`, (members, rows).

        The ratio has no units, so point masses and densities compare as they are.
        """
        joint, left, right = (
            np.array([self._left_out(self._members[number], side, (), rows) for number in able])
            for side in (a + b, a, b)
        )
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(joint - left - right).clip(-_MAX_POINTWISE, _MAX_POINTWISE)

    def rows_with(self, *sides: Names) -> Array:
        """Return an even sample of the rows in which each side has at least one value."""
        present = [np.any([~np.isnan(self._data[name]) for name in side], axis=0) for side in sides]
        rows = np.flatnonzero(np.all(present, axis=0))
        return rows[np.linspace(0, len(rows), min(len(rows), _MAX_ROWS), endpoint=False).astype(np.intp)]

    def _left_out(self, member: Member, targets: Names, given: Names, rows: Array) -> Array:
        """Return the member's log predictive density of each row, as if it had not been fitted to that row.

        A draw that cannot leave a row out pays WAIC's penalty, the variance of its log density over chains.
        """
        ensemble = member.ensemble.using(range(min(len(member.ensemble.chains), _MAX_CHAINS)))

        def log_densities(some: Array, leave_out: bool, chains: int) -> Array:
            values, known = (
                {name: member.encode(name, self._data[name][some]) for name in side}
                for side in (targets, member.known(given))
            )
            known |= {ROW: some.astype(float)} if leave_out else {}
            found = ensemble.using(range(chains)).map_chains(
                density.log_density, "row scores", values, known, {}, len(some)
            )
            return np.nan_to_num(found, nan=-np.inf, neginf=-np.inf)

        found = log_densities(rows, True, len(ensemble.chains))
        score = logsumexp(found, axis=0) - np.log(len(found))
        probed = rows[:_PROBED_ROWS]
        if len(found) > 1 and np.allclose(
            log_densities(probed, True, 1), log_densities(probed, False, 1), rtol=0, atol=1e-9
        ):
            with np.errstate(invalid="ignore"):
                score = score - np.nan_to_num(found.var(axis=0, ddof=1))
        return score

    def _is_point_mass(self, member: Member, name: str, values: Array) -> Array:
        """Mark the values at which the member's `logpdf` is a probability. Only those are drawn exactly."""
        if name in member.ensemble.composite.spec.discrete:
            return ~np.isnan(values)
        known = self._point_masses.setdefault(member, {})
        if name not in known:
            distinct, counts = np.unique(self._data[name], return_counts=True)
            tied = distinct[counts > 1]
            if tied.size and member.can_answer([name], []):
                drawn = member.ensemble.using([0]).simulate(
                    (name,), {}, {}, _DRAWS_FOR_POINT_MASSES, "point masses"
                )
                known[name] = np.intersect1d(tied, member.decode(name, drawn[name]))
            else:
                known[name] = np.empty(0)
        return np.isin(values, known[name])


def _widths(column: Array, values: Array) -> Array:
    """Return the distance from each value to the nearest other one in the column."""
    distinct = np.unique(column[~np.isnan(column)])
    gaps = np.pad(np.diff(distinct), 1, mode="edge") if distinct.size > 1 else np.ones(2)
    return np.minimum(gaps[:-1], gaps[1:]).take(np.searchsorted(distinct, values), mode="clip")
