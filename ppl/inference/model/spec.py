"""The model specification: which GPM or conditional gives each variable of a generator. It holds no data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ppl.contract import GPM, Array, Columns, StatType, Variable
from ppl.errors import Span
from ppl.inference.model.conditional import Conditional


@dataclass(frozen=True)
class GpmPart:
    """A clause in which a GPM models `outputs` given `inputs`."""

    gpm: type[GPM]
    outputs: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    span: Span | None = None  # of its clause

    @property
    def label(self) -> str:
        """The GPM's name, for messages and for the key of the part's state."""
        return self.gpm.name


@dataclass(frozen=True)
class ConditionalPart:
    """A variable whose distribution is written out. Its inputs leave out the parameters."""

    conditional: Conditional
    inputs: tuple[str, ...] = ()

    @property
    def outputs(self) -> tuple[str, ...]:
        """The one variable that the conditional gives."""
        return (self.conditional.name,)

    @property
    def label(self) -> str:
        """The names of the conditional's families, for messages."""
        return " or ".join(dict.fromkeys(branch.distribution.name for branch in self.conditional.branches))


Part = GpmPart | ConditionalPart


@dataclass(frozen=True)
class ModelSpec:
    """A compiled generator. `parts` and `priors` are each in topological order."""

    variables: Mapping[str, Variable]
    parts: tuple[Part, ...]
    priors: tuple[Conditional, ...] = ()
    finite_domains: Mapping[str, Array] = field(default_factory=dict)  # of conditionals, priors and constants
    constants: frozenset[str] = frozenset()  # the columns that never vary
    unmodeled: frozenset[str] = frozenset()  # inputs that no part gives, so that a query must

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in order."""
        return tuple(self.variables)

    def allows(self, name: str, values: Array) -> Array:
        """Mark the values that a variable's type or domain allows. An empty cell is allowed."""
        stattype = self.variables[name].stattype
        if name in self.domains:
            return np.isnan(values) | np.isclose(values[:, None], self.domains[name]).any(axis=1)
        if stattype is StatType.COUNTS:
            return ~((values < 0) | (values > np.floor(values)))
        return ~((values <= 0) & (stattype is StatType.MAGNITUDE))

    @cached_property
    def position(self) -> dict[str, int]:
        """The position of each variable in `names`."""
        return {name: position for position, name in enumerate(self.variables)}

    @cached_property
    def domains(self) -> dict[str, Array]:
        """All the possible values of each variable or parameter that has few enough to enumerate."""
        labelled = {
            name: np.arange(len(variable.labels), dtype=float)
            for name, variable in self.variables.items()
            if variable.labels and name not in self.unmodeled
        }
        return labelled | dict(self.finite_domains)

    @cached_property
    def discrete(self) -> frozenset[str]:
        """The variables that have probabilities and not densities."""
        kinds = (StatType.NOMINAL, StatType.ORDINAL, StatType.COUNTS)
        typed = {name for name, variable in self.variables.items() if variable.stattype in kinds}
        return (
            self.constants
            | typed
            | {conditional.name for conditional in self.conditionals if conditional.discrete}
        )

    @cached_property
    def conditionals(self) -> tuple[Conditional, ...]:
        """The conditionals of the parts that are written out, in order."""
        return tuple(part.conditional for part in self.parts if isinstance(part, ConditionalPart))

    @cached_property
    def inputs(self) -> frozenset[str]:
        """The variables that some part takes as an input."""
        return frozenset(name for part in self.parts for name in part.inputs)


def spec_of_columns(variables: Mapping[str, Variable], data: Columns) -> ModelSpec:
    """Describe columns with no model, and find those that never vary."""
    constants = {}
    for name, column in data.items():
        values = column[~np.isnan(column)]
        if np.all(values == values[:1]):
            constants[name] = values[:1] if len(values) else np.array([np.nan])
    return ModelSpec(variables, (), finite_domains=constants, constants=frozenset(constants))
