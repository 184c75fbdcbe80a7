"""Estimate the mutual information of many pairs of variables in one chain, from shared draws.

In a mixture with weights w, let q_k(x) = √w_k · p_k(x) / p(x). Then p(x, y) / (p(x) p(y)) = q(x) · q(y),
so once each variable is tabulated at a block's draws, all its pairs are one matrix product per draw.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns
from ppl.errors import Error
from ppl.inference.model.conditions import Conditions
from ppl.inference.model.graph import Block, Graph, Names
from ppl.inference.query.information import DEFAULT_DRAWS, information
from ppl.inference.query.integrals import batches, distinct_positions, group_rows
from ppl.inference.query.logspace import entropy, logsumexp
from ppl.inference.query.query_state import QueryState
from ppl.inference.query.rules import Question

# Sizes of batches, which keep the matrix products in the processor's cache.
_TILE = 32
_CELLS_IN_CACHE = 1 << 17
_VARIABLES_AT_ONCE = 64
_TINY = 1e-30
# These draws widen an interval by 12%. The limits on time are judgments.
_DRAWS_PER_ROW, MAX_SHARED_DRAWS, _MAX_DRAWS_OF_PAIRS = 4, 16_000, 2e7


class NotAMixture(Exception):
    """Raised when a draw that implements `Draw.components` returns None for a block."""


class RatioTable(NamedTuple):
    """The weights w and the ratios q of a mixture, at rows drawn from it."""

    weights: Array  # (draws or 1, components): w given the conditions
    ratios: Array  # (draws, variables, components): q, in single precision


@dataclass
class MixtureBlock:
    """A block that exposes its mixture components, with the conditions on its own variables."""

    block: Block
    fixed: dict[str, float]
    averaged: Names

    @classmethod
    def of(cls, graph: Graph, block: Block, given: Conditions) -> "MixtureBlock | None":
        """Wrap `block`, or return None if it has no components or a range or another block bears on it."""
        subgraph = graph.subgraph_of_block[graph.index[block.outputs[0]]]
        relevant = {name for name in given.names if graph.subgraph_of_block[graph.index[name]] == subgraph}
        outside = any(name in given.ranges or graph.block_of(name) is not block for name in relevant)
        if outside or not block.offers("components"):
            return None
        fixed = {name: value for name, value in given.fixed.items() if name in relevant}
        return cls(block, fixed, tuple(name for name in given.averaged if name in relevant))

    def table(self, names: Names, n: int, rng: np.random.Generator) -> RatioTable:
        """Draw n rows given the fixed values, and compute the ratios q of `names` at them."""
        columns = {name: np.full(n, value) for name, value in self.fixed.items()}
        columns.update(self.block.simulate(names + self.averaged, tuple(self.fixed), columns, n, rng))
        weights, chunks = np.empty(0), []
        for start in range(0, len(names), _VARIABLES_AT_ONCE):
            log_weights, log_likelihoods = self._components(
                names[start : start + _VARIABLES_AT_ONCE], columns
            )
            weights = np.exp(log_weights.T)
            joint = log_likelihoods + log_weights
            joint -= joint.max(axis=1, keepdims=True)
            shares = np.exp(joint, dtype=np.float32)
            shares /= shares.sum(axis=1, keepdims=True)
            shares *= np.exp(np.minimum(-0.5 * log_weights, 40)).astype(np.float32)
            chunks.append(shares.transpose(2, 0, 1))
        return RatioTable(weights, np.concatenate(chunks, axis=1))

    def probabilities(self, names: Names, domains: Columns) -> tuple[Array, list[Array]]:
        """Return the weights given the fixed values, and each variable's p_k as (components, values)."""
        n = max(len(domains[name]) for name in names)
        columns = {name: np.full(n, value) for name, value in self.fixed.items()}
        columns.update({name: np.resize(domains[name], n) for name in names})
        log_weights, log_likelihoods = MixtureBlock(self.block, self.fixed, ())._components(names, columns)
        tables = [
            np.exp(table[:, : len(domains[name])]) for name, table in zip(names, log_likelihoods, strict=True)
        ]
        return np.exp(log_weights[:, 0]), tables

    def _components(self, names: Names, columns: Columns) -> tuple[Array, Array]:
        """Log weights given the conditions, as (components, rows or 1), and the log likelihoods."""
        conditions = (*self.fixed, *self.averaged)
        components = self.block.components(names + conditions, columns)
        if components is None:
            raise NotAMixture
        log_weights, log_likelihoods = components.log_weights[:, None], components.log_likelihoods
        if conditions:
            log_weights = log_weights + log_likelihoods[len(names) :].sum(axis=0)
            evidence = logsumexp(log_weights, axis=0)
            if not np.isfinite(evidence).all():
                raise Error(
                    f"The conditions on {', '.join(map(repr, self.fixed))} are impossible under the model."
                )
            log_weights = log_weights - evidence
        return log_weights, log_likelihoods[: len(names)]


def shared_draws(rows: int, pairs: int) -> int:
    """Return the number of draws that each chain shares among so many pairs of a table.

    The posterior of an information is about as wide as the noise of as many draws as the table has rows.
    """
    return int(
        max(DEFAULT_DRAWS, min(_DRAWS_PER_ROW * rows, MAX_SHARED_DRAWS, _MAX_DRAWS_OF_PAIRS / max(pairs, 1)))
    )


def pair_information(
    graph: Graph,
    query: QueryState,
    first: Array,
    second: Array,
    given: Conditions,
    draws: int | None,
    shared: int = DEFAULT_DRAWS,
) -> Array:
    """Estimate I(first[i] : second[i] | given) by position. Return values and errors, (2, pairs).

    Without `draws`, the pairs of a block have `shared` draws in common, and others as many as they need.
    """
    names, blocks = graph.spec.names, graph.block_of_variable
    known = np.zeros(len(names), dtype=bool)
    known[[graph.spec.position[name] for name in given.known]] = True
    result, is_finite = np.zeros((2, len(first))), np.array([name in graph.spec.domains for name in names])
    connected = graph.subgraph_of_variable[first] == graph.subgraph_of_variable[second]
    result[0, connected & ~known[first] & ~known[second]] = np.nan
    together = np.flatnonzero(np.isnan(result[0]) & (blocks[first] == blocks[second]) & (first != second))
    for group in group_rows(blocks[first[together]]):
        pairs = together[group]
        block = graph.blocks[blocks[first[pairs[0]]]]
        mixture = MixtureBlock.of(graph, block, given)
        if not given.names or given.names.isdisjoint(graph.reachable(block.outputs[:1])):
            # A mixture's pairs of labels have exact sums, which no shortcut improves on.
            some = pairs[~(is_finite[first[pairs]] & is_finite[second[pairs]])] if mixture else pairs
            if some.size:
                result[:, some] = _of_draw(graph, query, block, first[some], second[some], draws or shared)
            pairs = pairs[np.isnan(result[0, pairs])]
        if pairs.size and mixture:
            with suppress(NotAMixture):
                result[:, pairs] = _in_mixture(
                    graph, query, mixture, first[pairs], second[pairs], draws or shared
                )
    for pair in np.flatnonzero(np.isnan(result[0])):
        result[:, pair] = information(
            graph, query, Question((names[first[pair]],), (names[second[pair]],), given), draws
        )
    return np.maximum(result, 0)


def pair_dependence(graph: Graph, first: Array, second: Array) -> Array:
    """Return whether the graph lets each pair of positions in the spec be marginally dependent."""
    names, blocks = graph.spec.names, graph.block_of_variable
    result = blocks[first] == blocks[second]
    for pair in np.flatnonzero(
        (graph.subgraph_of_variable[first] == graph.subgraph_of_variable[second]) & ~result
    ):
        result[pair] = graph.related(names[first[pair]], names[second[pair]])
    together = np.flatnonzero((blocks[first] == blocks[second]) & (first != second))
    for group in group_rows(blocks[first[together]]):
        block = graph.blocks[blocks[first[together[group[0]]]]]
        for pairs, rows, columns, places in _tiles(first[together[group]], second[together[group]]):
            found = block.pairwise_dependence([names[i] for i in rows], [names[i] for i in columns])
            result[together[group[pairs]]] = True if found is None else found[places]
    return result


def _of_draw(graph: Graph, query: QueryState, block: Block, first: Array, second: Array, draws: int) -> Array:
    """Return the draw's own values and errors, with NaN for the pairs that it declines."""
    variables, inverse = distinct_positions(np.concatenate([first, second]))
    names = [graph.spec.names[position] for position in variables]
    found = block.pair_information(names, inverse[: len(first)], inverse[len(first) :], draws, query.rng)
    return np.full((2, len(first)), np.nan) if found is None else found


def _in_mixture(
    graph: Graph, query: QueryState, mixture: MixtureBlock, first: Array, second: Array, draws: int
) -> Array:
    variables, inverse = distinct_positions(np.concatenate([first, second]))
    first, second = inverse[: len(first)], inverse[len(first) :]
    names, domains = tuple(graph.spec.names[i] for i in variables), graph.spec.domains
    finite = np.array([name in domains for name in names])
    result, entropies = np.zeros((2, len(first))), np.full(len(names), np.inf)
    exact = finite[first] & finite[second] & (not mixture.averaged)
    if finite.any():
        weights, tables = mixture.probabilities(tuple(name for name in names if name in domains), domains)
        entropies[finite] = [entropy(weights @ table) for table in tables]
        rank = np.cumsum(finite) - 1
        result[0, exact] = _exact(weights, tables, rank[first[exact]], rank[second[exact]])
    for start in range(0, 0 if exact.all() else draws, DEFAULT_DRAWS):
        ratios = mixture.table(names, min(DEFAULT_DRAWS, draws - start), query.rng).ratios
        result[:, ~exact] += _sums_of_log_ratios(ratios, first[~exact], second[~exact]) / draws
    result[1] = np.sqrt(np.maximum(result[1] - result[0] ** 2, 0) / draws)
    result[0] = np.minimum(result[0], np.minimum(entropies[first], entropies[second]))
    return result


def _tiles(
    first: Array, second: Array, height: int = _TILE
) -> Iterator[tuple[Array, Array, Array, tuple[Array, Array]]]:
    """Groups of pairs: their positions, their two sets of variables, and their places in that rectangle."""
    for pairs in group_rows(distinct_positions(first)[1] // height):
        rows, row_of = distinct_positions(first[pairs])
        columns, column_of = distinct_positions(second[pairs])
        yield pairs, rows, columns, (row_of, column_of)


def _sums_of_log_ratios(ratios: Array, first: Array, second: Array) -> Array:
    """Sum log(q(x) · q(y)) and its square over the draws, (2, pairs), from (draws, variables, components)."""
    result = np.empty((2, len(first)))
    for pairs, rows, columns, places in _tiles(first, second):
        total = np.zeros((2, len(rows), len(columns)))
        for some in batches(np.arange(len(ratios)), _CELLS_IN_CACHE // total[0].size):
            part = ratios[some[0] : some[-1] + 1]
            products = part[:, rows] @ part[:, columns].transpose(0, 2, 1)
            np.log(np.maximum(products, _TINY, out=products), out=products)
            total += products.sum(axis=0), np.einsum("dab,dab->ab", products, products)
        result[:, pairs] = total[:, *places]
    return result


def _exact(weights: Array, tables: list[Array], first: Array, second: Array) -> Array:
    """Return the MI of each discrete pair from p(x, y) = Σ w_k p_k(x) p_k(y), with the p_k in `tables`."""
    result = np.empty(len(first))
    for pairs, [row], columns, (_, places) in _tiles(first, second, height=1):
        right = np.hstack([tables[column] for column in columns])
        starts = np.cumsum([0, *(tables[column].shape[1] for column in columns[:-1])])
        joint = (tables[row].T * weights) @ right + _TINY
        ratios = joint / (np.outer(weights @ tables[row], weights @ right) + _TINY)
        result[pairs] = np.add.reduceat(np.einsum("ab,ab->b", joint, np.log(ratios)), starts)[places]
    return result
