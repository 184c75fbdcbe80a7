"""A generator with its names resolved: which model gives which variables. It holds no data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ppl.contract import GPM, Array, StatType, Variable
from ppl.errors import Span
from ppl.inference.model.conditional import Conditional


@dataclass(frozen=True)
class GpmPart:
    """Variables that a GPM gives."""

    gpm: type[GPM]
    outputs: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    span: Span | None = None  # of its clause

    @property
    def label(self) -> str:
        return self.gpm.name


@dataclass(frozen=True)
class ConditionalPart:
    """A variable whose distribution is written out. Its inputs leave out the parameters."""

    conditional: Conditional
    inputs: tuple[str, ...] = ()

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.conditional.name,)

    @property
    def label(self) -> str:
        return " or ".join(dict.fromkeys(branch.distribution.name for branch in self.conditional.branches))


Part = GpmPart | ConditionalPart


@dataclass(frozen=True)
class ModelSpec:
    """`parts` and `priors` each come after all that they depend on."""

    variables: Mapping[str, Variable]
    parts: tuple[Part, ...]
    priors: tuple[Conditional, ...] = ()
    finite_domains: Mapping[str, Array] = field(default_factory=dict)  # of laws, priors and constants
    constants: frozenset[str] = frozenset()  # the columns that never vary
    unmodeled: frozenset[str] = frozenset()  # inputs that no part gives, so that a query must

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.variables)}

    @cached_property
    def domains(self) -> dict[str, Array]:
        """All the values of each variable that has few."""
        labelled = {
            name: np.arange(len(variable.labels), dtype=float)
            for name, variable in self.variables.items()
            if variable.stattype is StatType.NOMINAL and variable.labels and name not in self.unmodeled
        }
        return labelled | dict(self.finite_domains)

    @cached_property
    def discrete(self) -> frozenset[str]:
        kinds = (StatType.NOMINAL, StatType.COUNTS)
        typed = {name for name, variable in self.variables.items() if variable.stattype in kinds}
        return (
            self.constants
            | typed
            | {conditional.name for conditional in self.conditionals if conditional.discrete}
        )

    @cached_property
    def conditionals(self) -> tuple[Conditional, ...]:
        return tuple(part.conditional for part in self.parts if isinstance(part, ConditionalPart))

    @cached_property
    def inputs(self) -> frozenset[str]:
        """The variables that some part takes as an input."""
        return frozenset(name for part in self.parts for name in part.inputs)
