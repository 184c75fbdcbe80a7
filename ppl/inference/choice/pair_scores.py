"""Scores the members of a BEST OF on the dependence of pairs of variables.

A member's score is the pointwise information that it finds in the table's rows, Σ log p(a, b) / (p(a) p(b)),
less its optimism. The values are binned, and p comes from simulated rows. So any GPM can be scored, a point
mass compares with a density, and an outlier counts as one row. A member that takes the pair for independent
scores exactly 0.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, Variable
from ppl.inference.choice.binned_tables import Bins, GroupedCounts, count_pairs, tiles_of
from ppl.inference.choice.member import Member
from ppl.inference.query import sampling
from ppl.inference.query.integrals import batches

# With this many simulated rows, a score's Monte Carlo error is a few thousandths of a nat for each row of the
# table. Wider tables get fewer, down to the least.
_SIMULATED_ROWS, _MIN_SIMULATED_ROWS, _SIMULATED_CELLS = 1 << 15, 1 << 12, 3 << 20
# Up to this many variables are simulated together once, so that a pair has the same score in every query.
_MAX_SHARED_VARIABLES = 1000
_MAX_GROUPS = 16
_MIN_ROWS_FOR_THREADS = 3000  # of one chain. With fewer, a simulation is mostly Python.
_MAX_REMEMBERED_PAIRS = 200_000
_MAX_SCORED_ROWS = 50_000
# The share of a member's table that is made independent, so that an empty cell costs a few nats and not all.
_SMOOTHING = 0.002
_SCALING_STEPS = 12
# A member may find this many standard errors more than it claims. Chosen on bfi and planted tables.
_STANDARD_ERRORS = 3.0
# A cell's relative variance stands for the variance of its logarithm, which it overstates beyond this.
_MAX_RELATIVE_VARIANCE = 2.0


class _Simulation(NamedTuple):
    """Binned rows of one member. The rows of a group come from the same few chains."""

    codes: Array  # (variables, groups, rows)
    chains_per_group: float
    variances: Array  # (variables, bins): the relative variance of each bin's probability across the chains
    margins: Array  # (variables, bins): the counts in all the groups


class PairScorer:
    """Holds the bins and the simulations, which last as long as the members' chains stay as they are."""

    def __init__(
        self,
        members: Sequence[Member],
        variables: Mapping[str, Variable],
        data: Columns,
        always: bool = False,
    ) -> None:
        """Unless `always`, a member that alone can answer about a pair is not scored, and gets 0."""
        self._members, self._variables, self._data = members, list(variables.values()), data
        self._always = always
        self._binned: dict[int, tuple[Bins, Array]] = {}
        self._shared: dict[int, tuple[Array, _Simulation]] = {}
        self._known: list[dict[tuple[int, int], float]] = [{} for _ in members]  # if there is none to share

    def scores(self, first: Array, second: Array) -> Array:
        """Return the scores of the pairs of positions, (pairs, members). A member lacking one gets -inf."""
        first, second = np.minimum(first, second), np.maximum(first, second)
        result = np.full((len(first), len(self._members)), -np.inf)
        related = np.zeros(result.shape, bool)
        for number, member in enumerate(self._members):
            own = self._positions(member)
            able = (own[first] >= 0) & (own[second] >= 0)
            result[able, number] = 0
            related[able, number] = member.ensemble.pair_dependence(own[first[able]], own[second[able]]).any(
                axis=1
            )
        related &= ((((result == 0).sum(axis=1) > 1) | self._always) & (first != second))[:, None]
        for number, pairs in enumerate(map(np.flatnonzero, related.T)):
            if pairs.size:
                result[pairs, number] = self._remembered_scores(number, first[pairs], second[pairs])
        return result

    def binned(self, variables: Array) -> tuple[Array, Array]:
        """Return the number of bins of each variable, and the scored rows' codes, (variables, 1, rows)."""
        bins, observed = zip(*map(self._bins, variables.tolist()), strict=True)
        return np.array([each.size for each in bins]), np.array(observed)[:, None]

    def margins(self, number: int, positions: Array, size: int) -> Array:
        """Return the probability that a member gives each bin of these variables, (variables, size)."""
        variables, simulation = self._simulation(number, positions)
        counts = simulation.margins[np.searchsorted(variables, positions), :size]
        return (np.pad(counts, ((0, 0), (0, size - counts.shape[1]))) + 0.5) / simulation.codes[0].size

    def _remembered_scores(self, number: int, first: Array, second: Array) -> Array:
        """In a wide table each call simulates anew, so only the pairs that are new to it are scored."""
        if len(self._variables) <= _MAX_SHARED_VARIABLES:
            return self._member_scores(number, first, second)
        known, pairs = self._known[number], list(zip(first.tolist(), second.tolist(), strict=True))
        if len(known) > _MAX_REMEMBERED_PAIRS:
            known.clear()
        if new := sorted(set(pairs).difference(known)):
            known.update(zip(new, self._member_scores(number, *np.array(new).T).tolist(), strict=True))
        return np.array([known[pair] for pair in pairs])

    def _positions(self, member: Member) -> Array:
        """Return each variable's position in the member's own spec, or -1 if it cannot be asked about."""
        position = member.ensemble.composite.spec.position
        return np.array(
            [position[v.name] if member.can_answer([v.name], []) else -1 for v in self._variables]
        )

    def _simulation(self, number: int, wanted: Array) -> tuple[Array, _Simulation]:
        """Return some positions, which include the `wanted` ones, and a member's simulation of them."""
        member = self._members[number]
        if len(self._variables) > _MAX_SHARED_VARIABLES:
            variables = np.unique(wanted)
            return variables, self._simulate(member, variables)
        if number not in self._shared:
            variables = np.flatnonzero(self._positions(member) >= 0)
            self._shared[number] = variables, self._simulate(member, variables)
        return self._shared[number]

    def _member_scores(self, number: int, first: Array, second: Array) -> Array:
        variables, simulation = self._simulation(number, np.append(first, second))
        first, second = np.searchsorted(variables, first), np.searchsorted(variables, second)
        sizes, codes = self.binned(variables)
        jobs = tiles_of(first, second, sizes)
        found = self._members[number].ensemble.workers.map_here(
            lambda job: _score_pairs(codes, simulation, first[job[0]], second[job[0]], job[1]), jobs
        )
        result = np.empty(len(first))
        for (pairs, _), scores in zip(jobs, found, strict=True):
            result[pairs] = scores
        return result

    def _bins(self, position: int) -> tuple[Bins, Array]:
        """Return a variable's bins, and the codes of the scored rows."""
        if position not in self._binned:
            column = self._data[self._variables[position].name]
            column = column[:: -(-len(column) // _MAX_SCORED_ROWS) or 1]
            bins = Bins.of(self._variables[position], column)
            self._binned[position] = bins, bins.codes(column)
        return self._binned[position]

    def _simulate(self, member: Member, variables: Array) -> _Simulation:
        ensemble, names = member.ensemble, [self._variables[position].name for position in variables]
        bins = [self._bins(position)[0] for position in variables.tolist()]
        groups = min(len(ensemble.chains), _MAX_GROUPS)
        # On a wide table the time goes to each chain's calls for each variable, and not to the rows.
        per_group = len(ensemble.chains) // groups if len(self._variables) <= _MAX_SHARED_VARIABLES else 1
        each = (
            int(np.clip(_SIMULATED_CELLS // len(names), _MIN_SIMULATED_ROWS, _SIMULATED_ROWS))
            // (groups * per_group)
            + 1
        )
        brief = each < _MIN_ROWS_FOR_THREADS
        codes = np.empty((len(names), groups * per_group, each), np.uint8)
        for chains in batches(np.arange(groups * per_group), _SIMULATED_CELLS // (len(names) * each)):
            drawn = ensemble.using(chains.tolist()).map_chains(
                sampling.simulate, "pair scores", names, {}, {}, 1, each, sampled_parameters=True, brief=brief
            )
            for place, (name, own) in enumerate(zip(names, bins, strict=True)):
                codes[place, chains] = own.codes(
                    member.decode(name, np.concatenate([part[name] for part in drawn])).reshape(-1, each)
                )
        codes = codes.reshape(len(names), groups, -1)
        counts = np.stack(
            [(codes == code).sum(axis=2) for code in range(max(own.size for own in bins))], axis=2
        )
        margins = GroupedCounts(counts.sum(axis=1), (counts * counts).sum(axis=1))
        variances = _relative_variances(margins, codes.shape[1:], per_group)
        return _Simulation(codes, per_group, variances, margins.total)


def _score_pairs(codes: Array, simulation: _Simulation, first: Array, second: Array, size: int) -> Array:
    """Score pairs of variables with at most `size` bins, on the table's `codes`, (variables, 1, rows)."""
    seen = count_pairs(codes, first, second, size).total
    simulated = count_pairs(simulation.codes, first, second, size)
    variances = _relative_variances(simulated, simulation.codes.shape[1:], simulation.chains_per_group)
    optimism = (seen * variances).sum(axis=(1, 2))
    optimism -= (seen.sum(axis=2) * simulation.variances[first, :size]).sum(axis=1)
    optimism -= (seen.sum(axis=1) * simulation.variances[second, :size]).sum(axis=1)
    return _pointwise_information(seen, simulated.total) - np.maximum(optimism, 0)


def _relative_variances(counts: GroupedCounts, shape: tuple[int, ...], chains_per_group: float) -> Array:
    """Return Var p / (E p)² across the chains for each cell, without what the simulation itself adds.

    Summed over the rows of the table, this is the optimism of WAIC (Watanabe 2010).
    """
    groups, rows = shape
    if groups < 2:
        return np.zeros(counts.total.shape)
    mean = counts.total / groups
    excess = (counts.squares - counts.total * mean) / (groups - 1) - mean * (1 - mean / rows)
    return np.minimum(chains_per_group * excess / np.maximum(mean, 1) ** 2, _MAX_RELATIVE_VARIANCE)


def _pointwise_information(seen: Array, simulated: Array) -> Array:
    """Return Σ log q(a, b) / (q(a) q(b)) over the counts `seen`. Both tables are (pairs, bins, bins).

    q is the simulated table, scaled to the margins of `seen` by iterative proportional fitting. The rows in
    which both variables are present can be unlike the whole population, and only the odds ratios are scored.

    The sum counts only up to about what q itself expects. A table of the right shape and half the strength
    finds three quarters of the information, but would report a quarter of it.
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
    noise = (freedom * n[:, 0] / (2 * draws[:, 0]))[:, 0]
    found, claimed = (seen * log_ratios).sum(axis=(1, 2)), (q * log_ratios).sum(axis=(1, 2))
    # If q is right, the sum has about the variance 2 · claimed.
    return np.minimum(
        found + noise, claimed - noise + _STANDARD_ERRORS * np.sqrt(2 * np.maximum(claimed, 0) + 1)
    )
