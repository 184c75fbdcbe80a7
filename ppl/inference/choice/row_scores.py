"""Scores the members of a BEST OF by their densities at the table's rows, each row left out."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.choice.member import Member
from ppl.inference.ensemble import Ensemble
from ppl.inference.focus.focused import Focused
from ppl.inference.focus.tasks import RowFit, mean_density
from ppl.inference.model.graph import ROW, Names
from ppl.inference.query import density
from ppl.inference.query.logspace import logsumexp
from ppl.inference.refitting import has_learned_from_rows

_MAX_CHAINS = 8  # a limit on time
_DRAWS_FOR_POINT_MASSES = 4000
# Each member's density is mixed with this share of the members' mean, so that no single outlier decides.
_CONTAMINATION = 0.01


class RowScorer:
    """Holds which values each member takes for point masses, as long as its chains stay as they are."""

    def __init__(self, data: Columns) -> None:
        self._data = data
        self._point_masses: WeakKeyDictionary[Member, dict[str, Array]] = WeakKeyDictionary()

    def fit_of(self, member: Member, targets: Names, given: Names, rows: Array) -> RowFit:
        """Score a member on p(targets | given) at these rows."""
        values, known = (
            member.columns({name: self._data[name][rows] for name in side if name != ROW})
            for side in (targets, given)
        )
        if isinstance(member.source, Focused) and member.source.predicts:
            return member.source.predictor().row_fit(values, known, rows)
        chains = member.chains(targets, given, np.arange(_MAX_CHAINS))[0]
        masses = {name: self._is_point_mass(member, chains, name, self._data[name][rows]) for name in targets}
        return RowFit(_left_out(chains, values, known, rows), masses)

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

    def _is_point_mass(self, member: Member, chains: Ensemble, name: str, values: Array) -> Array:
        """Mark the values at which the member's `logpdf` is a probability. Only those are drawn exactly."""
        if name in chains.spec.discrete:
            return ~np.isnan(values)
        known = self._point_masses.setdefault(member, {})
        if name not in known:
            distinct, counts = np.unique(self._data[name], return_counts=True)
            tied = distinct[counts > 1]
            if tied.size and member.can_answer([name], []):
                drawn = chains.using([0]).simulate((name,), {}, {}, _DRAWS_FOR_POINT_MASSES, "point masses")
                known[name] = np.intersect1d(tied, member.decode(name, drawn[name]))
            else:
                known[name] = np.empty(0)
        return np.isin(values, known[name])


def _left_out(chains: Ensemble, values: Columns, given: Columns, rows: Array) -> Array:
    """Return the log predictive density of each row, as if the chains had not been fitted to it.

    Draws that cannot leave a row out pay WAIC's penalty instead.
    """
    found = chains.map_chains(
        density.log_density, "row scores", values, {**given, ROW: rows * 1.0}, {}, len(rows)
    )
    return mean_density(
        np.nan_to_num(found, nan=-np.inf, neginf=-np.inf), has_learned_from_rows(chains, values)
    )


def _widths(column: Array, values: Array) -> Array:
    """Return the distance from each value to the nearest other one in the column."""
    distinct = np.unique(column[~np.isnan(column)])
    gaps = np.pad(np.diff(distinct), 1, mode="edge") if distinct.size > 1 else np.ones(2)
    return np.minimum(gaps[:-1], gaps[1:]).take(np.searchsorted(distinct, values), mode="clip")
