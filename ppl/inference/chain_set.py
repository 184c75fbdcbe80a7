"""The chains of one generator, and how a function is run on each with a random stream of its own."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.mcmc.chain import QUERY, Chain
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import ROW, Graph
from ppl.inference.model.spec import ModelSpec
from ppl.inference.query import density
from ppl.inference.query.logspace import logsumexp
from ppl.inference.query.query_state import PendingWarnings, QueryState, issue_warnings
from ppl.inference.workers import Workers

Result = TypeVar("Result")


@dataclass
class ChainSet:
    """Some chains, with the seed of their random streams and the workers that run them."""

    composite: Composite
    chains: list[Chain]
    seed: int
    workers: Workers
    # For each fold of the rows: some of the chains, and what became of them when it was left out.
    refits: dict[int, tuple[list[Chain], "ChainSet"]] = field(default_factory=dict, repr=False)

    @property
    def spec(self) -> ModelSpec:
        """The variables, and the clauses that give them."""
        return self.composite.spec

    @property
    def data(self) -> Columns:
        """The encoded columns that the chains were fitted to."""
        return self.composite.data

    @property
    def count(self) -> int:
        """The number of chains."""
        return len(self.chains)

    def using(self, positions: Sequence[int]) -> Self:
        """Return only the chains at these positions."""
        return replace(self, chains=[self.chains[position] for position in positions])

    def graphs(self) -> list[Graph]:
        """Return each chain's predictive distribution of a new row."""
        return [chain.graph(self.composite) for chain in self.chains]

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
        label, n_chains = stream_key(stream), len(self.chains)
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


def stream_key(stream: str) -> int:
    """Return the number that stands for a named random stream in a seed."""
    return zlib.crc32(ascii(stream).encode())


def stream_rng(seed: int, stream: str) -> np.random.Generator:
    """Return the random generator of a named stream. The same name gives the same numbers."""
    return np.random.default_rng((seed, QUERY, stream_key(stream)))
