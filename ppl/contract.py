"""The contract between the interpreter and a generative population model (GPM).

Every value crosses it as a float64: a nominal value is its index in `Variable.labels`, and NaN is an
empty cell. Arrays that a GPM is handed may be read-only views and are never changed.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Columns: TypeAlias = Mapping[str, Array]
"""A batch of rows: one float64 array for each variable, all of one length."""

State: TypeAlias = dict[str, Any]
"""All that a chain remembers: numeric arrays and JSON values, in dicts and lists of any depth."""


class StatType(StrEnum):
    """How the values of a variable are to be modeled."""

    NUMERICAL = "numerical"  # any real number
    MAGNITUDE = "magnitude"  # a positive real number
    COUNTS = "counts"  # 0, 1, 2, ...
    NOMINAL = "nominal"  # one of finitely many labels, in no order


@dataclass(frozen=True)
class Variable:
    """An output or input of a GPM. For a nominal one, the value i stands for `labels[i]`."""

    name: str
    stattype: StatType = StatType.NUMERICAL
    labels: tuple[Any, ...] = ()


class Components(NamedTuple):
    """A finite mixture at some rows: p(x) = Σ_k w_k Π_d p_k(x_d)."""

    log_weights: Array  # (components,): log w_k, normalized
    log_likelihoods: Array  # (variables, components, rows): log p_k(x_d)


class Draw(ABC):
    """One posterior draw: a distribution p(outputs | inputs) from which new rows are independent.

    A draw is never changed by a query, and several threads may query it at once. `given` holds every
    input and any of the outputs that are not asked for. Densities are in the data's own units; at a
    discrete value or a point mass they are probabilities.
    """

    accepts_empty: ClassVar[bool] = False
    """Whether an output in `values` or `given` may be NaN in some rows, where it is integrated out.

    Otherwise rows arrive grouped by their pattern of empty cells, which is slower.
    """

    @abstractmethod
    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        """Return n rows, row i drawn from p(targets | given[i]) independently of the others."""

    @abstractmethod
    def logpdf(self, values: Columns, given: Columns) -> Array:
        """Return log p(values[i] | given[i]) for each row i, with all other outputs integrated out."""

    def blocks(self) -> Sequence[Sequence[str]] | None:
        """Optional: partition the outputs into groups that are independent given the inputs.

        Queries across groups are then answered exactly and without sampling.
        """
        return None

    def components(self, values: Columns) -> Components | None:
        """Optional: if the variables of `values`, all of one block, are independent within each
        component of a finite mixture, tabulate it, with the variables in the order of `values`.

        The mutual information of all pairs then shares one set of draws.
        """
        return None

    def row_clusters(self, variable: str) -> Array | None:
        """Optional: an integer for each row of the data, equal for rows alike with regard to `variable`.

        This gives SIMILARITY.
        """
        return None

    def leaving_out(self, rows: Array) -> "Draw":
        """Optional: a draw for batches of `len(rows)` rows, in which row i is predicted as if row
        `rows[i]` of the data had not been seen.

        Only a draw that integrates its parameters out needs this. It keeps a row of the table from
        counting twice when its empty cells are filled in.
        """
        return self

    def with_parameters(self, rng: np.random.Generator) -> "Draw":
        """Optional: a draw with the same blocks, in which what this one integrates out is sampled instead.

        Information is computed from it. Otherwise its posterior would lack the uncertainty of those
        parameters, and its intervals would be too narrow.
        """
        return self


class GPM(ABC):
    """A model of `outputs` given `inputs`, bound to its training data.

    A subclass takes its options as keyword-only arguments of `__init__`, with annotations, and raises
    `Error` for what it cannot model. One instance serves all chains, on several threads at once, so
    whatever differs between chains belongs in the `State`.

    `data` has a column for each output and input. Outputs may have any pattern of empty cells. Inputs
    have none: they are filled in from the models upstream, so a state may be handed to another
    instance whose rows are the same but whose filled-in cells differ.
    """

    name: ClassVar[str]
    """What follows `~` in a generator clause."""

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        self.outputs = tuple(outputs)
        self.inputs = tuple(inputs)
        self.data = data

    @abstractmethod
    def initialize(self, rng: np.random.Generator) -> State:
        """Return the first state of a chain."""

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """Return the state after one more iteration, leaving `state` as it is.

        The default suits a model whose `initialize` already draws from the posterior.
        """
        return self.initialize(rng)

    @abstractmethod
    def draw(self, state: State) -> Draw:
        """Return the distribution of new rows in this state."""

    def iterations(self) -> int:
        """Optional: how many iterations a chain needs on this data. It sets ANALYZE's default budget."""
        return 1

    def log_joint(self, state: State) -> float | None:
        """Optional: log p(data, state), up to a constant, for diagnostics. Called after each iteration."""
        return None

    def carry_over(self, state: State, earlier_rows: Array, rng: np.random.Generator) -> State:
        """Optional: adapt a state that was fitted to an earlier version of the data.

        Row i was row `earlier_rows[i]`, or is new if that is -1. The variables are the same, but a
        nominal one may have gained labels at the end. The default starts over.
        """
        return self.initialize(rng)
