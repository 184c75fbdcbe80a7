"""Put a query to each chain of a generator, and combine their answers.

Each chain is one posterior draw. Values are encoded as floats, with NaN for an empty cell.
"""

import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Concern, Error, blame
from ppl.inference import refitting
from ppl.inference.answers import Answers, Pairs
from ppl.inference.chain_set import ChainSet, stream_rng
from ppl.inference.convergence.settling import have_answers_settled
from ppl.inference.mcmc.diagnostics import Convergence, diagnose, too_short
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model_set import ModelSet
from ppl.inference.query import density, event_information, pairs, sampling, screening
from ppl.inference.query.events import EventQuestion
from ppl.inference.query.information import DEFAULT_DRAWS, InformationEstimate, explain, information
from ppl.inference.query.integrals import group_rows
from ppl.inference.query.logspace import logsumexp, relative_weights
from ppl.inference.query.noise import wanted_error
from ppl.inference.query.rules import Question

# A query that draws no more values than this in each chain is too short to gain from threads.
_MAX_BRIEF_VALUES = 8000
_MAX_REFINEMENTS = 2  # of an information's estimates. Each can cut their noise eightfold.
# Pairs of a generator with written clauses, up to which each gets all the draws of a question of its own.
_MAX_REFINED_PAIRS = 50


@dataclass
class Ensemble(ChainSet, ModelSet):
    """The chains of one generator, as the models that answer its queries."""

    # For the chains' numbers and iterations: whether their answers have settled.
    _settled: dict[tuple[tuple[int, int], ...], bool] = field(default_factory=dict, repr=False)
    # The latest diagnostics, which every query wants, with the traces that they came from.
    _diagnosed: list[tuple[list[Array], Convergence]] = field(default_factory=list, repr=False)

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
            self._settled[key] = have_answers_settled(
                self, [self], found.iterations >= 2 * self.needed_iterations
            )
        return found._replace(rising=not self._settled[key])

    def take_as_settled(self) -> None:
        """Let `convergence` overlook a rising log joint until the chains move, whatever their own answers."""
        self._settled[self._progress] = True

    @property
    def _progress(self) -> tuple[tuple[int, int], ...]:
        return tuple((one.number, one.iterations) for one in self.chains)

    def too_short(self, name: str) -> Concern | None:
        """Return a warning about the generator `name` if its chains have barely run, or else None."""
        return too_short(self.chains, self.needed_iterations, name)

    def concern(self, name: str, grave: bool = False) -> Concern | None:
        """Return a warning about the generator `name` if its chains have not converged, or else None.

        With `grave`, only if every query should repeat it. That is so if the chains disagree on a PARAMETER.
        """
        if grave and not (self.spec.priors and self.diagnose().disputed_parameters):
            return None
        return self.convergence().concern(name)

    def parameter(self, name: str) -> Array:
        return np.array([chain.state["parameters"]["values"][name] for chain in self.chains])

    def information(
        self, questions: Sequence[Question], draws: int | None = None, wanted: Array | None = None
    ) -> Answers:
        """Estimate the entries that `wanted` marks, (questions, chains), or all. The others are left at 0."""
        result = Answers.zeros(len(questions), self.count)
        wanted = np.ones(result.values.shape, bool) if wanted is None else wanted
        most = _MAX_REFINED_PAIRS if self.spec.conditionals and draws is None and self.count > 1 else 1
        if not isinstance(questions, Pairs) or len(questions) <= most:
            for place, chains in enumerate(map(np.flatnonzero, wanted)):
                found = np.array(self.using(chains.tolist()).estimates(questions[place], draws))
                result.values[place, chains], result.errors[place, chains] = found.T
            return result
        shared, asked = pairs.shared_draws(self.rows, len(questions)), np.flatnonzero(wanted.any(axis=0))
        calls = [
            (questions.first[some], questions.second[some], questions.given, draws, shared)
            if some.any()
            else None
            for some in wanted.T
        ]
        each = self.map_chains_with(pairs.pair_information, "pairs", calls, sampled_parameters=True)
        for chain, found in zip(asked, each, strict=True):
            result.values[wanted[:, chain], chain], result.errors[wanted[:, chain], chain] = found
        return result

    def estimates(
        self, question: Question, draws: int | None = None, structural: bool = True
    ) -> list[InformationEstimate]:
        """Estimate one question in each chain.

        Without `draws`, they are raised until their noise is small beside the spread over the chains, or the
        budget is spent. With `structural` off, the graph's independences are not used to simplify it.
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

    def dependence(self, questions: Sequence[Question]) -> Array:
        if isinstance(questions, Pairs):
            return np.column_stack(
                [pairs.pair_dependence(one, questions.first, questions.second) for one in self.graphs()]
            )
        joined = [
            [any(one.related(x, y) for x in q.a for y in q.b or ()) for one in self.graphs()]
            for q in questions
        ]
        return np.array(joined, bool).reshape(len(questions), self.count)

    def candidates(
        self, variables: Array, threshold: float | None, floor: float, joined: bool
    ) -> screening.Candidates:
        def groups_by_chain() -> Iterator[list[screening.ConnectedGroup]]:
            # A few at a time and in order: the sums must not depend on which worker is first.
            for start in range(0, len(self.chains), 4):
                some = replace(self, chains=self.chains[start : start + 4])
                yield from some.map_chains(
                    screening.connected_groups, "screen", variables, not joined, sampled_parameters=True
                )

        return screening.candidates(groups_by_chain, len(variables), threshold, floor)

    def log_density(self, values: Columns, given: Columns, ranges: Ranges, n: int) -> Array:
        """Score the rows. One of the table is scored by chains that have not learned its own values."""
        folds, result = refitting.folds_to_leave_out(self, values, given, n), np.empty(n)
        for rows in group_rows(folds):
            own, known = ({name: column[rows] for name, column in side.items()} for side in (values, given))
            if (fold := int(folds[rows[0]])) < 0:
                ensemble, conditions, log_weights = refitting.conditioned(self, known, ranges, len(rows))
            else:
                ensemble, conditions, log_weights = refitting.without_fold(self, fold, known)
            result[rows] = _log_density(ensemble, own, conditions, ranges, log_weights)
        return result

    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str
    ) -> dict[str, Array]:
        rng = stream_rng(self.seed, stream)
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

    def simulate_in_models(
        self,
        targets: Names,
        given: Sequence[Columns],
        ranges: Ranges,
        stream: str,
        effect: Question | None = None,
    ) -> list[dict[str, Array]]:
        # Given the parameters, a row of the table is like any other, and need not be left out.
        cells = [{name: column for name, column in own.items() if name != ROW} for own in given]
        calls = [
            (targets, own, ranges, len(next(iter(rows.values()))), 1)
            for own, rows in zip(cells, given, strict=True)
        ]
        parts = self.map_chains_with(sampling.simulate, stream, calls, sampled_parameters=True)
        return [{name: part[name][:, 0] for name in targets} for part in parts]

    def coefficients(self) -> dict[tuple[str, str], Array]:
        each = [self.composite.part_coefficients(chain.state) for chain in self.chains]
        return {key: np.array([own[key] for own in each]) for key in each[0]}

    def clusters_rows(self, variable: str) -> bool:
        """Return whether it has `variable`, from a GPM that offers `row_clusters`."""
        if variable not in self.spec.variables:
            return False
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


def _log_density(
    chains: ChainSet, values: Columns, given: Columns, ranges: Ranges, log_weights: Array
) -> Array:
    n = log_weights.shape[1]
    values, result = dict(values), np.zeros(n)
    for name in values.keys() & given.keys():
        settled = ~np.isnan(given[name]) & ~np.isnan(values[name])
        result[settled & (values[name] != given[name])] = -np.inf
        values[name] = np.where(settled, np.nan, values[name])
    densities = np.array(chains.map_chains(density.log_density, "density", values, given, ranges, n))
    refitting.warn_of_collapse(log_weights, densities)
    with np.errstate(invalid="ignore"):
        result += logsumexp(np.where(log_weights > -np.inf, log_weights + densities, -np.inf), axis=0)
    if np.isnan(result).any():
        raise Error("The conditions are impossible under the model, or too unlikely to compute with.")
    return result


def _distinct_plans(plans: list[list[str]]) -> list[str]:
    """List each distinct plan once, with the number of chains that have it, the commonest first."""
    if len(plans) == 1:
        return plans[0]
    lines = []
    for plan, count in Counter(map(tuple, plans)).most_common():
        lines += [f"in {count} of {len(plans)} models:", *(f"  {line}" for line in plan)]
    return lines


def _normalized(log_weights: Array) -> Array:
    weights = relative_weights(log_weights)[0]
    return weights / weights.sum()
