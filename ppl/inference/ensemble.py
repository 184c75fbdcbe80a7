"""Several chains of one composite, and how their answers combine. Values here are still encoded."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error, blame
from ppl.inference.mcmc.chain import QUERY, Chain
from ppl.inference.mcmc.composite import Composite
from ppl.inference.mcmc.diagnostics import Convergence, diagnose, too_short
from ppl.inference.model.conditions import Conditions, Ranges
from ppl.inference.model.graph import ROW, Graph, Names
from ppl.inference.query import density, pairs, sampling, screening
from ppl.inference.query.information import DEFAULT_DRAWS, InformationEstimate, explain, information
from ppl.inference.query.logspace import logsumexp, relative
from ppl.inference.query.query_state import PendingWarnings, QueryState, issue_warnings
from ppl.inference.query.rules import Question
from ppl.inference.workers import Workers

Result = TypeVar("Result")

_BRIEF = 8000  # values drawn by one model


@dataclass
class Ensemble:
    composite: Composite
    chains: list[Chain]
    seed: int
    workers: Workers

    def using(self, positions: Sequence[int]) -> "Ensemble":
        return replace(self, chains=[self.chains[position] for position in positions])

    @cached_property
    def needed_iterations(self) -> int:
        return self.composite.iterations()

    def diagnose(self) -> Convergence:
        return diagnose(self.chains, [prior.name for prior in self.composite.spec.priors])

    def too_short(self, name: str) -> str | None:
        return too_short(self.chains, self.needed_iterations, name)

    def concern(self, name: str) -> str | None:
        """Why the fit should be doubted, if it should."""
        return self.too_short(name) or self.diagnose().concern(name)

    def grave_concern(self, name: str) -> str | None:
        """What each query should repeat. Chains that merely group a wide table differently are not that."""
        if self.too_short(name) or (self.composite.spec.priors and self.diagnose().disputed_parameters):
            return self.concern(name)
        return None

    def graphs(self) -> list[Graph]:
        return [chain.graph(self.composite) for chain in self.chains]

    def parameter(self, name: str) -> Array:
        return np.array([chain.state["parameters"]["values"][name] for chain in self.chains])

    def information(
        self, question: Question, draws: int | None = None, structural: bool = True
    ) -> list[InformationEstimate]:
        # Most models of a wide table keep most pairs apart. Those are not worth sending to a worker.
        calls = [
            None
            if structural and question.b and graph.unconnected(question.a, question.b)
            else (question, draws, structural)
            for graph in self.graphs()
        ]
        brief = not self.composite.spec.inputs and (draws or DEFAULT_DRAWS) * len(question.targets) <= _BRIEF
        found = iter(self.each_with(information, repr(question), calls, sampled_parameters=True, brief=brief))
        return [InformationEstimate(0.0) if call is None else next(found) for call in calls]

    def explain(self, question: Question) -> list[list[str]]:
        return [explain(graph, question) for graph in self.graphs()]

    def dependence(self, a: Names, b: Names) -> Array:
        return np.array([any(graph.related(x, y) for x in a for y in b) for graph in self.graphs()])

    def pair_information(self, first: Array, second: Array, given: Conditions, draws: int | None) -> Array:
        """(pairs, models), for positions in the blueprint."""
        return np.column_stack(
            self.each(pairs.pair_information, "pairs", first, second, given, draws, sampled_parameters=True)
        )

    def pair_dependence(self, first: Array, second: Array) -> Array:
        return np.column_stack([pairs.pair_dependence(graph, first, second) for graph in self.graphs()])

    def candidates(
        self, variables: Array, bounded: bool, threshold: float | None, floor: float
    ) -> screening.Candidates:
        def models() -> Iterator[list[screening.Joined]]:
            # A few at a time and in order: the sums must not depend on which worker is first.
            for start in range(0, len(self.chains), 4):
                some = replace(self, chains=self.chains[start : start + 4])
                yield from some.each(
                    screening.joined_groups, "screen", variables, bounded, sampled_parameters=True
                )

        return screening.candidates(models, len(variables), threshold, floor)

    def log_weights(self, given: Columns, ranges: Ranges, n: int) -> Array:
        """(models, n): how much each model counts for each row. A new row's conditions favour the models
        that expected them. A row of the table does not, because the posterior has already seen it."""
        is_new = np.isnan(given[ROW]) if ROW in given else np.ones(n, dtype=bool)
        constants = self.composite.spec.constants
        evidence = {
            name: column[is_new] for name, column in given.items() if name != ROW and name not in constants
        }
        log_weights = np.zeros((len(self.chains), n))
        if is_new.any() and (evidence or ranges):
            log_weights[:, is_new] = self.each(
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
        """log p(values | given) for each row. A variable that is given has probability 1 of that value."""
        log_weights = self.log_weights(given, ranges, n)
        values, result = dict(values), np.zeros(n)
        for name in values.keys() & given.keys():
            settled = ~np.isnan(given[name]) & ~np.isnan(values[name])
            result[settled & (values[name] != given[name])] = -np.inf
            values[name] = np.where(settled, np.nan, values[name])
        densities = np.array(self.each(density.log_density, "density", values, given, ranges, n))
        with np.errstate(invalid="ignore"):
            result += logsumexp(np.where(log_weights > -np.inf, log_weights + densities, -np.inf), axis=0)
        if np.isnan(result).any():
            raise Error("The conditions are impossible under the model, or too unlikely to compute with.")
        return result

    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str
    ) -> dict[str, Array]:
        """n independent draws given one row, in no order."""
        rng = self.rng(stream)
        counts = rng.multinomial(n, _normalized(self.log_weights(given, ranges, 1)[:, 0]))
        free = tuple(name for name in targets if name not in given)
        calls = [(free, given, ranges, 1, int(count)) if count else None for count in counts]
        parts, order = self.each_with(sampling.simulate, stream, calls), rng.permutation(n)
        drawn = {
            name: np.concatenate([np.empty(0), *(part[name][0] for part in parts)])[order] for name in free
        }
        return {name: drawn[name] if name in drawn else np.full(n, given[name][0]) for name in targets}

    def weighted_draws(self, target: str, given: Columns, n: int, draws: int) -> tuple[Array, Array]:
        """At least `draws` values for each of n rows, as (n, values), and their weights."""
        each = -(-draws // len(self.chains))
        weights = np.repeat(np.exp(self.log_weights(given, {}, n)).T, each, axis=1) / each
        parts = self.each(sampling.simulate, target, (target,), given, {}, n, each)
        return np.hstack([part[target] for part in parts]), weights

    def row_clusters(self, variable: str) -> Array:
        """(models, rows of the data)."""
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

    def rng(self, stream: str) -> np.random.Generator:
        return np.random.default_rng((self.seed, QUERY, _label(stream)))

    def each(
        self, function: Callable[..., Result], stream: str, *arguments: Any, sampled_parameters: bool = False
    ) -> list[Result]:
        """`function(graph, effort, *arguments)` for each model. Equal streams give equal random numbers."""
        return self.each_with(
            function, stream, [arguments] * len(self.chains), sampled_parameters=sampled_parameters
        )

    def each_with(
        self,
        function: Callable[..., Result],
        stream: str,
        calls: Sequence[tuple[Any, ...] | None],
        *,
        sampled_parameters: bool = False,
        brief: bool = False,
    ) -> list[Result]:
        """The same with arguments for each model. None leaves that model out.

        Information measures the population, so it asks for `sampled_parameters`: the graph in which the
        parameters that a draw integrates out are sampled instead.
        """
        label, models = _label(stream), len(self.chains)
        tasks = [
            (
                self.seed,
                chain,
                QueryState((self.seed, chain.number, QUERY, label, 1), models),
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


def _label(stream: str) -> int:
    return zlib.crc32(ascii(stream).encode())


def _normalized(log_weights: Array) -> Array:
    weights = relative(log_weights)[0]
    return weights / weights.sum()
