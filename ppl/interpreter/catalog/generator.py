"""A generator: its statement, the data that it saw, and its models."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.errors import Error, warn
from ppl.inference import Chain, Composite, Ensemble, GpmPart, Workers, chain, start_chains
from ppl.interpreter.catalog.snapshot import Snapshot
from ppl.interpreter.compile.bindings import Bindings
from ppl.interpreter.compile.compiler import compile_generator
from ppl.interpreter.names import Namespace
from ppl.language import CreateGenerator, Name
from ppl.registry import Registry

DEFAULT_MODELS = 32
_NAMES_IN_A_NOTICE = 10


class Generator:
    def __init__(
        self, statement: CreateGenerator, snapshot: Snapshot, seed: int, registry: Registry, workers: Workers
    ) -> None:
        self.statement, self.snapshot = statement, snapshot
        self.name = statement.name.text
        self.population = statement.population.text if statement.population else None
        bindings = Bindings(statement, list(snapshot.stattypes), (), registry)
        self.spec, self.codecs, data = compile_generator(
            statement, bindings, snapshot.codecs, snapshot.data, registry
        )
        self.ensemble = Ensemble(Composite(self.spec, data), [], seed, workers)
        self.parameters = Namespace((prior.name for prior in self.spec.priors), "There is no parameter")
        self._variables = Namespace(self.spec.variables, f"{self.name} has no variable")
        self._simulations = 0

    @cached_property
    def modeled(self) -> Namespace:
        """The variables that can be asked about: all but the inputs that no clause models."""
        names = (name for name in self.spec.variables if name not in self.spec.unmodeled)
        return Namespace(names, f"{self.name} has no variable")

    @property
    def learns(self) -> bool:
        """Whether there is anything for ANALYZE to infer."""
        return self.population is not None and self._random

    @property
    def default_models(self) -> int:
        return DEFAULT_MODELS if self._random else 1

    @property
    def _random(self) -> bool:
        return bool(self.spec.priors) or any(isinstance(part, GpmPart) for part in self.spec.parts)

    def variable(self, name: Name | str) -> str:
        """A variable that a query gives a value to."""
        text, span = (name.text, name.span) if isinstance(name, Name) else (name, None)
        if isinstance(text, str) and self.parameters.find(text):
            raise Error(
                f"{text!r} is a parameter, with one value in each model. See it with SIMULATE {text} FROM "
                f"MODELS OF {self.name}.",
                span,
            )
        return self._variables[name]

    def target(self, name: Name | str) -> str:
        """A variable that a query asks about."""
        variable = self.variable(name)
        if variable in self.spec.unmodeled:
            span = name.span if isinstance(name, Name) else None
            raise Error(f"{self.name} takes {variable!r} as an input, but no clause models it.", span)
        return variable

    def positions(self, names: Iterable[str]) -> Array:
        return np.array([self.spec.position[name] for name in names], dtype=np.intp)

    def encode(self, name: str, values: pd.Series) -> Array:
        return self.codecs[name].encode(values.rename(name), check_support=False)

    def next_stream(self) -> str:
        """Each simulation gives new rows, and a program that is run again gives the same ones."""
        self._simulations += 1
        iterations = sum(one.iterations for one in self.ensemble.chains)
        return f"simulation {self._simulations} of {self.name.casefold()} after {iterations}"

    def restart_simulations(self) -> None:
        self._simulations = 0

    def add_models(self, count: int) -> None:
        start_chains(self.ensemble, count)

    def inherit(self, earlier: "Generator") -> None:
        """Take over the chains of the same generator on an earlier version of the data."""
        ensemble, rows = self.ensemble, earlier.snapshot.earlier_rows(self.snapshot)
        calls = [(ensemble.seed, one, rows) for one in earlier.ensemble.chains]
        ensemble.chains = ensemble.workers.map(chain.carry_over, ensemble.composite, calls)
        if calls and not ensemble.composite.keeps(earlier.ensemble.chains[0].state):
            warn(f"The variables of {self.name} changed, so the models that hold them start over.")

    def notice_constants(self, known: Iterable[str] = ()) -> None:
        names = [name for name in self.spec.names if name in self.spec.constants.difference(known)]
        for empty, what in ((True, "no values"), (False, "a single value")):
            some = [name for name in names if np.isnan(self.spec.domains[name][0]) == empty]
            if some:
                verb = "has" if len(some) == 1 else "each have"
                warn(f"{_listed(some)} {verb} {what}, and so no relation to anything.")

    def chain_records(self) -> list[dict[str, Any]]:
        return [
            {"state": one.state, "trace": one.trace, "iterations": one.iterations}
            for one in self.ensemble.chains
        ]

    def restore(self, records: Sequence[dict[str, Any]]) -> None:
        self.ensemble.chains = [
            Chain(number, record["state"], record["trace"], record["iterations"])
            for number, record in enumerate(records)
        ]


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_IN_A_NOTICE} more" if len(names) > _NAMES_IN_A_NOTICE else ""
    return ", ".join(map(repr, names[:_NAMES_IN_A_NOTICE])) + more
