"""Put a query to each chain of a generator, and combine their answers.

Each chain is one posterior draw. Values are encoded as floats, with NaN for an empty cell.
"""

import operator
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error, blame
from ppl.inference import refitting
from ppl.inference.events import EventQuestion
from ppl.inference.mcmc.chain import QUERY, Chain
from ppl.inference.mcmc.composite import Composite
from ppl.inference.mcmc.diagnostics import Convergence, diagnose, too_short
from ppl.inference.model.conditions import Conditions, Ranges
from ppl.inference.model.graph import ROW, Graph, Names
from ppl.inference.model.spec import ModelSpec
from ppl.inference.model_set import ModelSet
from ppl.inference.query import density, event_information, pairs, sampling, screening
from ppl.inference.query.information import DEFAULT_DRAWS, InformationEstimate, explain, information
from ppl.inference.query.integrals import group_rows
from ppl.inference.query.logspace import logsumexp, relative_weights
from ppl.inference.query.noise import wanted_error
from ppl.inference.query.query_state import PendingWarnings, QueryState, issue_warnings
from ppl.inference.query.rules import Question
from ppl.inference.settling import have_answers_settled
from ppl.inference.workers import Workers

Result = TypeVar("Result")

# A query that draws no more values than this in each chain is too short to gain from threads.
_MAX_BRIEF_VALUES = 8000
_MAX_REFINEMENTS = 2  # of an information's estimates. Each can cut their noise eightfold.
# Pairs of a generator with written clauses, up to which each gets all the draws of a question of its own.
_MAX_REFINED_PAIRS = 50


@dataclass
class Ensemble(ModelSet):
    """The chains of one generator, with the seed of their random streams and the workers that run them."""

    composite: Composite
    chains: list[Chain]
    seed: int
    workers: Workers
    # For each fold of the rows: some of the chains, and what became of them when it was left out.
    refits: dict[int, tuple[list[Chain], "Ensemble"]] = field(default_factory=dict, repr=False)
    # For the chains' numbers and iterations: whether their answers have settled.
    _settled: dict[tuple[tuple[int, int], ...], bool] = field(default_factory=dict, repr=False)
    # The latest diagnostics, which every query wants, with the traces that they came from.
    _diagnosed: list[tuple[list[Array], Convergence]] = field(default_factory=list, repr=False)

    answers_events = True

    @property
    def spec(self) -> ModelSpec:
        return self.composite.spec

    @property
    def data(self) -> Columns:
        return self.composite.data

    @property
    def count(self) -> int:
        return len(self.chains)

    def using(self, positions: Sequence[int]) -> "Ensemble":
        return replace(self, chains=[self.chains[position] for position in positions])

    def earlier(self) -> "Ensemble | None":
        # Two states that are only a few iterations apart would make any chain look stuck.
        chains = [
            one.earlier
            for one in self.chains
            if one.earlier and 8 * (one.iterations - one.earlier.iterations) >= len(one.trace)
        ]
        return replace(self, chains=chains) if len(chains) == self.count else None

    @property
    def may_be_drifting(self) -> bool:
        return min(len(one.trace) for one in self.chains) < self.needed_iterations or self.diagnose().rising

    @cached_property
    def needed_iterations(self) -> int:
        """The number of iterations that ANALYZE runs when it is given no limit."""
        return self.composite.iterations()

    def diagnose(self) -> Convergence:
        """Compute convergence diagnostics from the chains' traces."""
        traces = [one.trace for one in self.chains]  # a chain that moves gets a new one
        for earlier, found in self._diagnosed:
            if len(earlier) == len(traces) and all(map(operator.is_, earlier, traces)):
                return found
        found = diagnose(self.chains, [prior.name for prior in self.composite.spec.priors])
        self._diagnosed[:] = [(traces, found)]
        return found

    def convergence(self) -> Convergence:
        """Do as `diagnose`, but overlook a rising log joint of joint GPMs whose answers have settled."""
        found, spec = self.diagnose(), self.spec
        if not found.rising or spec.priors or spec.conditionals or spec.inputs:
            return found
        if (key := self._progress) not in self._settled:
            self._settled[key] = have_answers_settled(self, found.iterations >= 2 * self.needed_iterations)
        return found._replace(rising=not self._settled[key])

    def take_as_settled(self) -> None:
        """Let `convergence` overlook a rising log joint until the chains move, whatever their own answers."""
        self._settled[self._progress] = True

    @property
    def _progress(self) -> tuple[tuple[int, int], ...]:
        return tuple((one.number, one.iterations) for one in self.chains)

    def too_short(self, name: str) -> str | None:
        """Return a warning about the generator `name` if its chains have barely run, or else None."""
        return too_short(self.chains, self.needed_iterations, name)

    def concern(self, name: str, grave: bool = False) -> str | None:
        """Return a warning about the generator `name` if its chains have not converged, or else None.

        With `grave`, only if every query should repeat it. That is so if the chains disagree on a PARAMETER.
        """
        if grave and not (self.spec.priors and self.diagnose().disputed_parameters):
            return None
        return self.convergence().concern(name)

    def graphs(self) -> list[Graph]:
        """Return each chain's predictive distribution of a new row."""
        return [chain.graph(self.composite) for chain in self.chains]

    def parameter(self, name: str) -> Array:
        return np.array([chain.state["parameters"]["values"][name] for chain in self.chains])

    def information(
        self, question: Question, draws: int | None = None, structural: bool = True
    ) -> list[InformationEstimate]:
        """Estimate a mutual information or an entropy in each chain.

        `draws` fixes the number of Monte Carlo draws. Without it, they are raised until their noise is small
        beside the spread over the chains, or the budget is spent. With `structural` off, the graph's
        independences are not used to simplify the question.
        """
        found, max_error = self._information(question, draws, structural, np.inf), np.inf
        for _ in range(_MAX_REFINEMENTS if draws is None else 0):
            values, errors = np.array(found).T
            # Errors far above the last aim show that the budget was spent.
            if np.sqrt(np.mean(errors**2)) > 1.5 * max_error or not (wanted := wanted_error(values, errors)):
                break
            found, max_error = self._information(question, draws, structural, wanted), wanted
        return found

    def _information(
        self, question: Question, draws: int | None, structural: bool, max_error: float
    ) -> list[InformationEstimate]:
        ask = partial(
            self.map_chains_with, stream=repr(question), sampled_parameters=True, max_error=max_error
        )
        if isinstance(question, EventQuestion):
            return ask(event_information.information, calls=[(question, draws)] * self.count)
        # Most chains of a wide table keep most pairs apart. Those are not worth sending to a worker.
        calls = [
            None
            if structural and question.b and graph.unconnected(question.a, question.b)
            else (question, draws, structural)
            for graph in self.graphs()
        ]
        brief = (
            not self.composite.spec.inputs
            and max_error == np.inf
            and (draws or DEFAULT_DRAWS) * len(question.targets) <= _MAX_BRIEF_VALUES
        )
        found = iter(ask(information, calls=calls, brief=brief))
        return [InformationEstimate(0.0) if call is None else next(found) for call in calls]

    def explain(self, question: Question) -> list[str]:
        if isinstance(question, EventQuestion):
            return _distinct_plans([event_information.explain(graph, question) for graph in self.graphs()])
        return _distinct_plans([explain(graph, question) for graph in self.graphs()])

    def explain_simulation(self, targets: Names, given: Columns, ranges: Ranges) -> list[str]:
        observed = {name for name, column in given.items() if name != ROW and not np.isnan(column[0])}
        return _distinct_plans([sampling.explain(one, targets, observed, ranges) for one in self.graphs()])

    def dependence(self, a: Names, b: Names) -> Array:
        return np.array([any(graph.related(x, y) for x in a for y in b) for graph in self.graphs()])

    def pair_information(
        self, first: Array, second: Array, given: Conditions, draws: int | None, wanted: Array | None = None
    ) -> Array:
        """Estimate I(first[i] : second[i] | given) for positions in the spec, as (pairs, chains).

        `wanted`, of the same shape, marks the entries to estimate. The others are left at 0.
        """
        if self.spec.conditionals and draws is None and self.count > 1 and len(first) <= _MAX_REFINED_PAIRS:
            questions = pairs.pair_questions(self.spec.names, first, second, given)
            found_each = [[one.value for one in self.information(question)] for question in questions]
            return np.reshape(found_each, (len(first), self.count))
        shared = pairs.shared_draws(self.rows, len(first))
        chosen: list[Any] = [slice(None)] * self.count if wanted is None else list(wanted.T)
        calls = [(first[some], second[some], given, draws, shared) for some in chosen]
        found = iter(
            self.map_chains_with(
                pairs.pair_information,
                "pairs",
                [call if len(call[0]) else None for call in calls],
                sampled_parameters=True,
            )
        )
        result = np.zeros((len(first), self.count))
        for chain, (some, call) in enumerate(zip(chosen, calls, strict=True)):
            if len(call[0]):
                result[some, chain] = next(found)
        return result

    def pair_dependence(self, first: Array, second: Array) -> Array:
        return np.column_stack([pairs.pair_dependence(graph, first, second) for graph in self.graphs()])

    def candidates(
        self, variables: Array, bounded: bool, threshold: float | None, floor: float
    ) -> screening.Candidates:
        def groups_by_chain() -> Iterator[list[screening.ConnectedGroup]]:
            # A few at a time and in order: the sums must not depend on which worker is first.
            for start in range(0, len(self.chains), 4):
                some = replace(self, chains=self.chains[start : start + 4])
                yield from some.map_chains(
                    screening.connected_groups, "screen", variables, bounded, sampled_parameters=True
                )

        return screening.candidates(groups_by_chain, len(variables), threshold, floor)

    def log_weights(self, given: Columns, ranges: Ranges, n: int) -> Array:
        """Return the normalized log weight of each chain for each row of `given`, as (chains, n).

        A new row's conditions favour the chains that expected them. A row of the table leaves the weights
        equal, because the posterior has already seen it.
        """
        is_new = np.isnan(given[ROW]) if ROW in given else np.ones(n, dtype=bool)
        constants = self.composite.spec.constants
        evidence = {
            name: column[is_new] for name, column in given.items() if name != ROW and name not in constants
        }
        log_weights = np.zeros((len(self.chains), n))
        if is_new.any() and (evidence or ranges):
            log_weights[:, is_new] = self.map_chains(
                density.log_evidence, "evidence", evidence, ranges, int(is_new.sum())
            )
        total = logsumexp(log_weights, axis=0)
        if not np.isfinite(total).all():
            row = int(np.argmin(np.isfinite(total)))
            names = [name for name in evidence if not np.isnan(given[name][row])] + list(ranges)
            raise Error(
                f"The conditions on {', '.join(map(repr, names))}{f' in row {row + 1}' * (n > 1)} are "
                "impossible under the model, or too unlikely to compute with."
            )
        return log_weights - total

    def log_density(self, values: Columns, given: Columns, ranges: Ranges, n: int) -> Array:
        """Score the rows. One of the table is scored by chains that have not learned its own values."""
        folds, result = refitting.folds_to_leave_out(self, values, given, n), np.empty(n)
        for rows in group_rows(folds):
            own, known = ({name: column[rows] for name, column in side.items()} for side in (values, given))
            if (fold := int(folds[rows[0]])) < 0:
                ensemble, conditions, log_weights = refitting.conditioned(self, known, ranges, len(rows))
            else:
                ensemble, conditions, log_weights = refitting.without_fold(self, fold, known)
            result[rows] = ensemble._log_density(own, conditions, ranges, log_weights)
        return result

    def _log_density(self, values: Columns, given: Columns, ranges: Ranges, log_weights: Array) -> Array:
        n = log_weights.shape[1]
        values, result = dict(values), np.zeros(n)
        for name in values.keys() & given.keys():
            settled = ~np.isnan(given[name]) & ~np.isnan(values[name])
            result[settled & (values[name] != given[name])] = -np.inf
            values[name] = np.where(settled, np.nan, values[name])
        densities = np.array(self.map_chains(density.log_density, "density", values, given, ranges, n))
        refitting.warn_of_collapse(log_weights, densities)
        with np.errstate(invalid="ignore"):
            result += logsumexp(np.where(log_weights > -np.inf, log_weights + densities, -np.inf), axis=0)
        if np.isnan(result).any():
            raise Error("The conditions are impossible under the model, or too unlikely to compute with.")
        return result

    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str
    ) -> dict[str, Array]:
        rng = self.rng(stream)
        ensemble, given, log_weights = refitting.conditioned(self, given, ranges, 1)
        refitting.warn_of_collapse(log_weights)
        counts = rng.multinomial(n, _normalized(log_weights[:, 0]))
        free = tuple(name for name in targets if name not in given)
        calls = [(free, given, ranges, 1, int(count)) if count else None for count in counts]
        parts, order = ensemble.map_chains_with(sampling.simulate, stream, calls), rng.permutation(n)
        drawn = {
            name: np.concatenate([np.empty(0), *(part[name][0] for part in parts)])[order] for name in free
        }
        return {name: drawn[name] if name in drawn else np.full(n, given[name][0]) for name in targets}

    def weighted_draws(self, target: str, given: Columns, n: int, draws: int) -> tuple[Array, Array]:
        each = -(-draws // len(self.chains))
        ensemble, given, log_weights = refitting.conditioned(self, given, {}, n)
        refitting.warn_of_collapse(log_weights)
        weights = np.repeat(np.exp(log_weights).T, each, axis=1) / each
        parts = ensemble.map_chains(sampling.simulate, target, (target,), given, {}, n, each)
        return np.hstack([part[target] for part in parts]), weights

    def clusters_rows(self, variable: str) -> bool:
        """Return whether the GPM of `variable` offers `row_clusters`."""
        block = self.chains[0].graph(self.composite).block_of(variable)
        with blame(block.label, "row_clusters"):
            return block.draw.row_clusters(variable) is not None

    def row_clusters(self, variable: str) -> Array:
        clusters = []
        for graph in self.graphs():
            block = graph.block_of(variable)
            with blame(block.label, "row_clusters"):
                clusters.append(block.draw.row_clusters(variable))
            if clusters[-1] is None:
                raise Error(
                    f"SIMILARITY needs a model that clusters rows, and {variable!r} is given by "
                    f"{block.label}."
                )
        return np.array(clusters)

    def joining_probabilities(self, variable: str, rows: Columns) -> Array:
        result = []
        for graph, clusters in zip(self.graphs(), self.row_clusters(variable), strict=True):
            block = graph.block_of(variable)
            values = {
                name: rows.get(name, np.full(len(next(iter(rows.values()))), np.nan))
                for name in {variable, *rows} & set(block.outputs)
            }
            with blame(block.label, "cluster_probabilities"):
                found = block.draw.cluster_probabilities(variable, dict(sorted(values.items())))
                if found is None:
                    raise Error(f"{block.label} cannot place hypothetical rows. Insert them into the table.")
                result.append(found.prod(axis=0)[clusters])
        return np.array(result)

    def rng(self, stream: str) -> np.random.Generator:
        """Return the random generator of a named stream. The same name gives the same numbers."""
        return np.random.default_rng((self.seed, QUERY, _stream_key(stream)))

    def map_chains(
        self,
        function: Callable[..., Result],
        stream: str,
        *arguments: Any,
        sampled_parameters: bool = False,
        brief: bool = False,
    ) -> list[Result]:
        """Call `function(graph, query, *arguments)` for each chain. `stream` names the random numbers."""
        return self.map_chains_with(
            function,
            stream,
            [arguments] * len(self.chains),
            sampled_parameters=sampled_parameters,
            brief=brief,
        )

    def map_chains_with(
        self,
        function: Callable[..., Result],
        stream: str,
        calls: Sequence[tuple[Any, ...] | None],
        *,
        sampled_parameters: bool = False,
        brief: bool = False,
        max_error: float = np.inf,
    ) -> list[Result]:
        """Do as `map_chains`, with separate arguments for each chain. None leaves that chain out.

        Information measures the population, so it asks for `sampled_parameters`: the graph in which the
        parameters that a draw integrates out are sampled instead. For `brief`, see `Workers.map`.
        """
        label, n_chains = _stream_key(stream), len(self.chains)
        tasks = [
            (
                self.seed,
                chain,
                QueryState((self.seed, chain.number, QUERY, label, 1), n_chains, max_error),
                function,
                call,
                sampled_parameters,
            )
            for chain, call in zip(self.chains, calls, strict=True)
            if call is not None
        ]
        outcomes = self.workers.map(_on_graph, self.composite, tasks, brief)
        issue_warnings(warnings for _, warnings in outcomes)
        return [result for result, _ in outcomes]


def _on_graph(
    composite: Composite,
    seed: int,
    chain: Chain,
    query: QueryState,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    sampled_parameters: bool,
) -> tuple[Any, PendingWarnings]:
    graph = chain.sampled_graph(composite, seed) if sampled_parameters else chain.graph(composite)
    return function(graph, query, *arguments), query.warnings


def _distinct_plans(plans: list[list[str]]) -> list[str]:
    """List each distinct plan once, with the number of chains that have it, the commonest first."""
    if len(plans) == 1:
        return plans[0]
    lines = []
    for plan, count in Counter(map(tuple, plans)).most_common():
        lines += [f"in {count} of {len(plans)} models:", *(f"  {line}" for line in plan)]
    return lines


def _stream_key(stream: str) -> int:
    return zlib.crc32(ascii(stream).encode())


def _normalized(log_weights: Array) -> Array:
    weights = relative_weights(log_weights)[0]
    return weights / weights.sum()
