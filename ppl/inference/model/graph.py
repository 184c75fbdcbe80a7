"""The distribution of a row in one chain, as a directed acyclic graph of blocks of variables."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ppl.contract import Array, Columns, Components, Draw
from ppl.errors import Error, blame
from ppl.inference.model.spec import ModelSpec

Names = tuple[str, ...]

_ROUNDING = 1e-9  # how far below 0 a difference of entropies may fall

ROW = ""
"""The name of a reserved column, which holds each row's index in the training data, or NaN for a new row."""


@dataclass(eq=False)
class Block:
    """A node of the graph: outputs whose joint distribution, given the inputs, comes from one draw."""

    draw: Draw
    outputs: Names
    inputs: Names
    label: str
    may_fail: bool = False  # NaN draws mark proposals to reject
    cost: int = 1  # of one row, roughly, where a written distribution costs 1

    def logpdf(self, targets: Names, known: Names, columns: Columns) -> Array:
        """Return log p(targets | known outputs, inputs) for each row of `columns`."""
        with blame(self.label, "logpdf"):
            values = {name: columns[name] for name in targets}
            result = np.asarray(self._draw(columns).logpdf(values, self._given(known, columns)), dtype=float)
        if result.shape != columns[targets[0]].shape:
            raise Error(f"{self.label} failed in logpdf: it did not return one number for each row.")
        if np.isnan(result).any():
            raise Error(f"{self.label} gave no density for {', '.join(targets)}. Is a condition impossible?")
        return result

    def simulate(
        self, targets: Names, known: Names, columns: Columns, n: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Draw `targets` given the known outputs and the inputs, once for each of the n rows of `columns`."""
        with blame(self.label, "simulate"):
            drawn = self._draw(columns).simulate(targets, self._given(known, columns), n, rng)
            result = {name: np.asarray(drawn[name], dtype=float) for name in targets}
        for name, values in result.items():
            if values.shape != (n,):
                raise Error(f"{self.label} failed in simulate: it did not return {n} values of {name!r}.")
            if not self.may_fail and np.isnan(values).any():
                raise Error(f"{self.label} gave no value for {name!r}. Is a condition impossible?")
        return result

    def offers(self, method: str) -> bool:
        """Return whether the block has no inputs and its draw implements this optional method of `Draw`."""
        return not self.inputs and getattr(type(self.draw), method) is not getattr(Draw, method)

    def information(self, a: Names, b: Names, given: Names) -> float | None:
        """Return I(a : b | given) among the block's outputs, or None if the draw has no closed form."""
        with blame(self.label, "information"):
            value = self.draw.information(a, b, given) if self.offers("information") else None
            if value is not None and not value >= 0:
                raise ValueError(f"it returned {value}")
        return None if value is None else float(value)

    def pairwise_dependence(self, first: Sequence[str], second: Sequence[str]) -> Array | None:
        """Return whether each of `first` may depend on each of `second`, if the draw tells."""
        with blame(self.label, "pairwise_dependence"):
            found = (
                self.draw.pairwise_dependence(first, second) if self.offers("pairwise_dependence") else None
            )
            if found is not None and np.shape(found) != (len(first), len(second)):
                raise ValueError("it did not return one entry for each pair")
            return None if found is None else np.asarray(found).astype(bool, casting="same_kind", copy=False)

    def pair_information(
        self, names: Sequence[str], first: Array, second: Array, n: int, rng: np.random.Generator
    ) -> Array | None:
        """Return the pairs' information, which is NaN where the draw declines, and its errors: (2, pairs)."""
        if not self.offers("pair_information"):
            return None
        with blame(self.label, "pair_information"):
            if (found := self.draw.pair_information(names, first, second, n, rng)) is None:
                return None
            result = np.array(found, float)
            if result.shape != (2, len(first)):
                raise ValueError("it did not return a value and an error for each pair")
            # Noise can take an estimate below 0, but nothing else can.
            if (
                wrong := ~np.isnan(result[0])
                & ~((result[0] >= -_ROUNDING) & (result[1] == 0) | (result[1] > 0))
            ).any():
                raise ValueError(f"it returned {result[0, wrong][0]} with the error {result[1, wrong][0]}")
        return result

    def leaves_out(self, rows: Array, data: Columns) -> bool:
        """Return whether `leaving_out` changes the density of these training rows, and so omits them."""
        if type(self.draw).leaving_out is Draw.leaving_out:
            return False
        name = min(self.outputs, key=lambda name: np.isnan(data[name][rows]).sum())
        rows = rows[np.all([~np.isnan(data[one][rows]) for one in (name, *self.inputs)], axis=0)]
        cells = {one: data[one][rows] for one in (name, *self.inputs)}
        seen, unseen = (self.logpdf((name,), (), own) for own in (cells, cells | {ROW: rows}))
        return bool(rows.size) and not np.allclose(seen, unseen, rtol=0, atol=_ROUNDING)

    def components(self, names: Sequence[str], columns: Columns) -> Components | None:
        """Return the mixture's weights and its likelihoods of `names`, or None if the draw declines."""
        with blame(self.label, "components"):
            return self.draw.components({name: columns[name] for name in names})

    def _given(self, known: Names, columns: Columns) -> Columns:
        return {name: columns[name] for name in known + self.inputs}

    def _draw(self, columns: Columns) -> Draw:
        return self.draw.leaving_out(columns[ROW].astype(np.intp)) if ROW in columns else self.draw


class Factor(NamedTuple):
    """p(outputs | the block's inputs), with the block's other outputs integrated out."""

    block: Block
    outputs: Names


class Region(NamedTuple):
    """Factors that are connected through `free` variables. All their other variables are in `boundary`."""

    factors: list[Factor]
    free: set[str]
    boundary: set[str]


class Graph:
    """A Bayesian network whose nodes are `blocks`, in topological order."""

    def __init__(self, spec: ModelSpec, blocks: Sequence[Block]) -> None:
        self.spec = spec
        self.blocks = blocks
        self.index = {name: index for index, block in enumerate(blocks) for name in block.outputs}

    def with_parameters(self, rng: np.random.Generator) -> "Graph":
        """Return the same graph, with any parameters that its draws integrate out sampled instead."""
        sampled: dict[int, Draw] = {}
        for block in self.blocks:
            if id(block.draw) not in sampled:
                with blame(block.label, "with_parameters"):
                    sampled[id(block.draw)] = block.draw.with_parameters(rng)
        return Graph(self.spec, [replace(block, draw=sampled[id(block.draw)]) for block in self.blocks])

    def block_of(self, name: str) -> Block:
        """Return the block that has this variable as an output."""
        return self.blocks[self.index[name]]

    def shared_block(self, names: Iterable[str]) -> Block | None:
        """Return the block that has all these variables as outputs, or None if they lie in several."""
        indices = {self.index[name] for name in names}
        return self.blocks[indices.pop()] if len(indices) == 1 else None

    def ordered(self, names: Iterable[str]) -> Names:
        """Sort variables as in the spec. Sets of text have no stable order, and seeded results need one."""
        return tuple(sorted(names, key=self.spec.position.__getitem__))

    def factors(self, variables: Iterable[str]) -> list[Factor]:
        """Return the factors of the joint density of `variables` and their ancestors, in order."""
        needed: dict[int, set[str]] = {}
        pending = list(variables)
        while pending:
            name = pending.pop()
            index = self.index[name]
            if index not in needed:
                needed[index] = set()
                pending.extend(self.blocks[index].inputs)
            needed[index].add(name)
        return [Factor(self.blocks[index], self.ordered(needed[index])) for index in sorted(needed)]

    def regions(self, variables: Iterable[str], cut: Collection[str]) -> list[Region]:
        """Split `factors(variables)` into regions that are independent once `cut` is known.

        This is d-separation: a factor joins a block's inputs to each other, as the moral graph does.
        """
        factors = self.factors(variables)
        scopes = [factor.outputs + factor.block.inputs for factor in factors]
        regions: dict[int, Region] = {}
        leaders = _connect([[name for name in scope if name not in cut] for scope in scopes])
        for factor, scope, leader in zip(factors, scopes, leaders, strict=True):
            region = regions.setdefault(leader, Region([], set(), set()))
            region.factors.append(factor)
            for name in scope:
                (region.boundary if name in cut else region.free).add(name)
        return list(regions.values())

    def related(self, first: str, second: str) -> bool:
        """Return whether two variables may be marginally dependent.

        That takes blocks that share an ancestor. Within one block, its draw may know better.
        """
        if first != second and (block := self.block_of(first)) is self.block_of(second):
            dependent = block.pairwise_dependence([first], [second])
            return dependent is None or bool(dependent[0, 0])
        return bool(self._ancestry[self.index[first]] & self._ancestry[self.index[second]])

    def unconnected(self, first: Names, second: Names) -> bool:
        """Return whether no path joins the two groups, so that they are independent whatever is given."""
        one, other = ({self.subgraph_of_block[self.index[name]] for name in side} for side in (first, second))
        return one.isdisjoint(other)

    def reachable(self, variables: Iterable[str]) -> Names:
        """Return all the variables that some path joins to `variables`, including these themselves."""
        subgraphs = sorted({self.subgraph_of_block[self.index[name]] for name in variables})
        return tuple(
            name for subgraph in subgraphs for block in self.subgraphs[subgraph] for name in block.outputs
        )

    @cached_property
    def subgraph_of_block(self) -> list[int]:
        """For each block, the label of its connected subgraph."""
        links = [
            [index, *map(self.index.__getitem__, block.inputs)] for index, block in enumerate(self.blocks)
        ]
        return _connect(links)

    @cached_property
    def subgraphs(self) -> dict[int, list[Block]]:
        """The blocks of each maximal connected subgraph, by label."""
        members: dict[int, list[Block]] = {}
        for block, subgraph in zip(self.blocks, self.subgraph_of_block, strict=True):
            members.setdefault(subgraph, []).append(block)
        return members

    @cached_property
    def block_of_variable(self) -> Array:
        """The index of each variable's block, in the order of the spec."""
        return np.array([self.index[name] for name in self.spec.variables], dtype=np.int32)

    @cached_property
    def subgraph_of_variable(self) -> Array:
        """The label of each variable's connected subgraph, in the order of the spec."""
        return np.array(self.subgraph_of_block, dtype=np.int32)[self.block_of_variable]

    @cached_property
    def _ancestry(self) -> list[int]:
        """For each block, a bit for itself and for each of its ancestors."""
        masks: list[int] = []
        for index, block in enumerate(self.blocks):
            mask = 1 << index
            for name in block.inputs:
                mask |= masks[self.index[name]]
            masks.append(mask)
        return masks


def _connect(groups: Sequence[Sequence[object]]) -> list[int]:
    """Label the groups by union-find, so that those joined through shared members get the same label."""
    leader = list(range(len(groups)))

    def find(index: int) -> int:
        while leader[index] != index:
            leader[index] = leader[leader[index]]
            index = leader[index]
        return index

    first_group: dict[object, int] = {}
    for index, group in enumerate(groups):
        for member in group:
            root = find(first_group.setdefault(member, index))
            leader[find(index)] = root
    return [find(index) for index in range(len(groups))]
