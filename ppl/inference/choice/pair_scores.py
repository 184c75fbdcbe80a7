"""The shortcut by which the members of a BEST OF are scored on many plain pairs at once.

Every member gets the table's own margins, so what is left of its score is log p(a, b) / (p(a) p(b)) in each
row. A focused member gives that itself. For one with chains, the values are binned and p comes from simulated
rows, which works for any GPM. A member that takes a pair for independent scores exactly 0.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, Variable
from ppl.inference.answers import Answers, Pairs
from ppl.inference.choice import track_record
from ppl.inference.choice.member import Member
from ppl.inference.choice.weights import SUMS, Scores, resampled, weighed
from ppl.inference.ensemble import Ensemble
from ppl.inference.focus.focused import Focused
from ppl.inference.query import sampling
from ppl.inference.query.integrals import batches, distinct_positions
from ppl.inference.tables import Bins, GroupedCounts, count_pairs, sample_rows, tiles_of

# So many rows are simulated for each that is scored, within these limits. A score's Monte Carlo error is then
# about a nat. Wider tables get fewer, down to the least.
_SIMULATED_PER_ROW, _MIN_SIMULATED_ROWS, _MAX_SIMULATED_ROWS, _SIMULATED_CELLS = 24, 1 << 12, 1 << 15, 3 << 20
# Up to this many variables are simulated together once, so that a pair has the same score in every query.
_MAX_SHARED_VARIABLES = 1000
_MIN_TASKS = 16  # since some pairs take a hundred times as long as others
_MAX_CHAINS = 16  # a limit on time
_MIN_ROWS_FOR_THREADS = 3000  # of one chain. With fewer, a simulation is mostly Python.
_MAX_SCORED_ROWS, _SCORES_IN_TILE, _WEIGHED_AT_ONCE = 8000, 1 << 19, 1024
# The share of a member's table that is made independent, so that an empty cell costs a few nats and not all.
_SMOOTHING = 0.002
_SCALING_STEPS = 12
# A cell's relative variance stands for the variance of its logarithm, which it overstates beyond this.
_MAX_RELATIVE_VARIANCE = 2.0


class _Simulation(NamedTuple):
    """Binned rows of one member."""

    variables: Array  # their positions, in order
    codes: Array  # (variables, chains, rows)
    variances: Array  # (variables, bins): the relative variance of each bin's probability across the chains


class _Summed(NamedTuple):
    """The members' scores on some pairs, as `weighed` takes them."""

    sums: Array
    able: Array
    answers: dict[int, Answers]  # of each member that fits pairs, by its number


class PairScorer:
    """Holds the bins and the simulations, which last as long as the members' chains stay as they are."""

    def __init__(self, members: Sequence[Member], variables: Mapping[str, Variable], data: Columns) -> None:
        self._members, self._variables, self._data = members, list(variables.values()), data
        self._length = len(next(iter(data.values()), ()))
        self.rows = sample_rows(self._length, _MAX_SCORED_ROWS)
        self._is_written = np.any([member.is_written for member in members], axis=0)
        self._workers = members[0].source.workers
        self._binned: dict[int, tuple[Bins, Array]] = {}
        self._shared: dict[int, _Simulation] = {}

    def declines(self, pairs: Pairs) -> Array:
        """Mark the pairs that some member has written out. Bins would hide the detail of a formula."""
        return (self._is_written[pairs.first] | self._is_written[pairs.second]) & (
            pairs.first != pairs.second
        )

    def scores(self, pairs: Pairs) -> tuple[Scores, dict[int, Answers]]:
        """Return the scores, and by its number, the answers that each focused member gave on the way."""
        (keys, record), own, odds = self._record, self._keys(pairs), self.log_prior_odds
        is_recorded = np.isin(own, keys)
        (sums, able, answers), places = (
            self._summed(pairs, ~is_recorded),
            np.searchsorted(keys, own[is_recorded]),
        )
        sums[is_recorded], result = record.sums[places], Scores.none(*able.shape)
        for number, found in answers.items():
            found.put(is_recorded, record.answers[number].take(places))

        def weigh(some: Array) -> None:
            result.scores[some], result.weights[some] = weighed(sums[some], able[some], odds)

        self._workers.map_here(weigh, batches(np.arange(len(pairs)), _WEIGHED_AT_ONCE))
        return result, answers

    @cached_property
    def log_prior_odds(self) -> Array:
        """What each member's record adds to its score, before the weights are taken."""
        sums, able, _ = self._record[1]
        is_focused = np.array([one.is_focused for one in self._members])
        return track_record.log_prior_odds(np.where(able, sums[..., 0], -np.inf), is_focused)

    @cached_property
    def _record(self) -> tuple[Array, _Summed]:
        """The keys of the recorded pairs, which rise, and their scores."""
        names = tuple(one.name for one in self._variables)
        first, second = track_record.recorded_pairs(names, np.flatnonzero(~self._is_written), self._length)
        return self._keys(pairs := Pairs(names, first, second)), self._summed(
            pairs, np.ones(first.size, bool)
        )

    def _keys(self, pairs: Pairs) -> Array:
        return np.minimum(pairs.first, pairs.second) * np.int64(len(pairs.names)) + np.maximum(
            pairs.first, pairs.second
        )

    def _summed(self, pairs: Pairs, is_wanted: Array) -> _Summed:
        """Score the wanted pairs. The others are left at 0."""
        first, second = np.minimum(pairs.first, pairs.second), np.maximum(pairs.first, pairs.second)
        able = np.column_stack([self._is_able(member, first, second) for member in self._members])
        is_contested = able & (able.sum(axis=1) > 1)[:, None] & ((first != second) & is_wanted)[:, None]
        focused = {at: one.source for at, one in enumerate(self._members) if isinstance(one.source, Focused)}
        ready = {at: Answers.zeros(len(pairs), one.count) for at, one in focused.items() if one.takes_pairs}
        result = _Summed(np.zeros((*able.shape, SUMS), np.float32), able, ready)
        if not is_wanted.any():
            return result
        variables, inverse = distinct_positions(np.append(first, second))
        bins, observed = zip(*map(self._bins, variables.tolist()), strict=True)
        codes, ends = np.array(observed)[:, None], inverse.reshape(2, -1)
        most, wanted = _SCORES_IN_TILE // max(self.rows.size, 1), np.flatnonzero(is_wanted)
        simulated: dict[int, tuple[Array, _Simulation]] = {}

        def fit(some: Array) -> None:
            for number in ready:
                own, positions = some[able[some, number]], self._members[number].positions
                answers, row_scores = focused[number].pairs(
                    positions[first[own]], positions[second[own]], self.rows
                )
                result.sums[own, number] = resampled(row_scores)
                ready[number].put(own, answers)

        def simulate() -> None:
            for number, member in enumerate(self._members):
                if isinstance(member.source, Ensemble) and (own := is_contested[:, number].copy()).any():
                    own[own] = _first_chains(member).dependence(member.questions(pairs[own])).any(axis=1)
                    if own.any():
                        simulated[number] = own, self._simulation(number, np.append(first[own], second[own]))

        def count(tile: tuple[Array, int]) -> None:
            for number, (is_related, simulation) in simulated.items():
                if (own := tile[0][is_related[tile[0]]]).size:
                    places = np.searchsorted(simulation.variables, [first[own], second[own]])
                    row_scores = _row_scores(codes, ends[:, own], simulation, places, tile[1])
                    result.sums[own, number] = resampled(row_scores)

        self._workers.map_here(fit, batches(wanted, min(most, wanted.size // _MIN_TASKS + 1)), simulate)
        self._workers.map_here(count, tiles_of(ends[0], ends[1], np.array([one.size for one in bins]), most))
        return result

    def _is_able(self, member: Member, first: Array, second: Array) -> Array:
        able = (member.positions[first] >= 0) & (member.positions[second] >= 0)
        if isinstance(member.source, Focused):
            able &= member.source.takes(member.positions[first], member.positions[second])
        return able

    def _simulation(self, number: int, wanted: Array) -> _Simulation:
        """Return a member's simulation of some variables, which include the `wanted` ones."""
        member = self._members[number]
        if len(self._variables) > _MAX_SHARED_VARIABLES:
            return self._simulate(member, np.unique(wanted))
        if number not in self._shared:
            self._shared[number] = self._simulate(
                member, np.flatnonzero((member.positions >= 0) & ~member.is_written)
            )
        return self._shared[number]

    def _bins(self, position: int) -> tuple[Bins, Array]:
        """Return a variable's bins, and the codes of the scored rows."""
        if position not in self._binned:
            column = self._data[self._variables[position].name][self.rows]
            bins = Bins.of(self._variables[position], column)
            self._binned[position] = bins, bins.codes(column)
        return self._binned[position]

    def _simulate(self, member: Member, variables: Array) -> _Simulation:
        ensemble, names = _first_chains(member), [self._variables[position].name for position in variables]
        bins = [self._bins(position)[0] for position in variables.tolist()]
        wanted = min(_SIMULATED_PER_ROW * self.rows.size, _SIMULATED_CELLS // len(names), _MAX_SIMULATED_ROWS)
        each = max(wanted, _MIN_SIMULATED_ROWS) // ensemble.count
        codes, brief = np.empty((len(names), ensemble.count, each), np.uint8), each < _MIN_ROWS_FOR_THREADS
        for chains in batches(np.arange(ensemble.count), _SIMULATED_CELLS // (len(names) * each)):
            drawn = ensemble.using(chains.tolist()).map_chains(
                sampling.simulate, "pair scores", names, {}, {}, 1, each, sampled_parameters=True, brief=brief
            )
            for place, (name, own) in enumerate(zip(names, bins, strict=True)):
                codes[place, chains] = own.codes(
                    member.decode(name, np.concatenate([part[name] for part in drawn])).reshape(-1, each)
                )
        counts = np.stack(
            [(codes == code).sum(axis=2) for code in range(max(own.size for own in bins))], axis=2
        )
        margins = GroupedCounts(counts.sum(axis=1), (counts * counts).sum(axis=1))
        variances = _relative_variances(margins, codes.shape[1:])
        return _Simulation(variables, codes, variances)


def _first_chains(member: Member) -> Ensemble:
    assert isinstance(member.source, Ensemble)
    return member.source.using(range(min(member.source.count, _MAX_CHAINS)))


def _row_scores(codes: Array, ends: Array, simulation: _Simulation, places: Array, size: int) -> Array:
    """Score pairs that have at most `size` bins in each of the table's rows, (pairs, rows).

    `ends` and `places`, both (2, pairs), are where the pairs lie in the table's `codes` and in the
    simulation.
    """
    seen = count_pairs(codes, ends[0], ends[1], size).total
    simulated = count_pairs(simulation.codes, places[0], places[1], size)
    variances = _relative_variances(simulated, simulation.codes.shape[1:])
    optimism = (seen * variances).sum(axis=(1, 2))
    optimism -= (seen.sum(axis=2) * simulation.variances[places[0], :size]).sum(axis=1)
    optimism -= (seen.sum(axis=1) * simulation.variances[places[1], :size]).sum(axis=1)
    each = np.maximum(optimism, 0) / np.maximum(seen.sum(axis=(1, 2)), 1)
    scores = np.zeros((len(seen), size + 1, size + 1), np.float32)
    scores[:, :size, :size] = _log_ratios(seen, simulated.total) - each[:, None, None]
    first, second = (np.minimum(codes[side, 0], size) for side in ends)
    starts = np.arange(0, scores.size, scores[0].size, dtype=np.int32)[:, None]
    return scores.take(starts + (first * np.uint16(size + 1) + second))


def _relative_variances(counts: GroupedCounts, shape: tuple[int, ...]) -> Array:
    """Return Var p / (E p)² across the chains for each cell, without what the simulation itself adds.

    Summed over the rows of the table, this is the optimism of WAIC (Watanabe 2010).
    """
    groups, rows = shape
    if groups < 2:
        return np.zeros(counts.total.shape)
    mean = counts.total / groups
    excess = (counts.squares - counts.total * mean) / (groups - 1) - mean * (1 - mean / rows)
    return np.minimum(excess / np.maximum(mean, 1) ** 2, _MAX_RELATIVE_VARIANCE)


def _log_ratios(seen: Array, simulated: Array) -> Array:
    """Return log q(a, b) / (q(a) q(b)) in each cell. All three tables are (pairs, bins, bins).

    q is the simulated table, scaled to the margins of `seen` by iterative proportional fitting. The rows in
    which both variables are present can be unlike the whole population, and only the odds ratios are scored.
    """
    left, right = seen.sum(axis=2, keepdims=True), seen.sum(axis=1, keepdims=True)
    n, draws = (
        np.maximum(left.sum(axis=1, keepdims=True), 1),
        np.maximum(simulated.sum(axis=(1, 2), keepdims=True), 1),
    )
    q = (
        simulated
        + _SMOOTHING
        * (simulated.sum(axis=2, keepdims=True) + 1)
        * (simulated.sum(axis=1, keepdims=True) + 1)
        / draws
    )
    column_scales = np.ones_like(right)
    for _ in range(_SCALING_STEPS):
        row_scales = left / np.maximum(np.einsum("pab,pcb->pac", q, column_scales), 1e-300)
        column_scales = right / np.maximum(np.einsum("pab,pac->pcb", q, row_scales), 1e-300)
    q, products = q * row_scales * column_scales, left * right / n
    log_ratios = np.log(np.divide(q, products, out=np.ones_like(q), where=products > 0))
    # The noise of the simulated table costs half a degree of freedom in every `draws` rows.
    freedom = np.maximum((left > 0).sum(axis=1) - 1, 0) * np.maximum((right > 0).sum(axis=2) - 1, 0)
    return log_ratios + freedom[:, None] / (2 * draws)
