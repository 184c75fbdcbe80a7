"""The generator that CREATE GENERATOR makes: its statement, its training data and its chains."""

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

# The default number of chains. Each gives one posterior draw, so a probability estimated from 32 has a
# standard error of at most 0.5 / sqrt(32) = 0.09. A judgment between that and run time: no tuning is
# recorded.
DEFAULT_MODELS = 32
_MAX_LISTED_NAMES = 10


class Generator:
    """A compiled CREATE GENERATOR statement, with a snapshot of its data and its ensemble of chains."""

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
        return self.population is not None and self._has_latent_state

    @property
    def default_chain_count(self) -> int:
        """The number of chains to start unless INITIALIZE says otherwise. One, if all would be alike."""
        return DEFAULT_MODELS if self._has_latent_state else 1

    @property
    def _has_latent_state(self) -> bool:
        return bool(self.spec.priors) or any(isinstance(part, GpmPart) for part in self.spec.parts)

    def variable(self, name: Name | str) -> str:
        """Return the spelling of a variable that a query may condition on. A parameter is an error."""
        text, span = (name.text, name.span) if isinstance(name, Name) else (name, None)
        if isinstance(text, str) and self.parameters.find(text):
            raise Error(
                f"{text!r} is a parameter, with one value in each model. See it with SIMULATE {text} FROM "
                f"MODELS OF {self.name}.",
                span,
            )
        return self._variables[name]

    def target(self, name: Name | str) -> str:
        """Return the spelling of a variable that a query may ask about. An unmodeled input is an error."""
        variable = self.variable(name)
        if variable in self.spec.unmodeled:
            span = name.span if isinstance(name, Name) else None
            raise Error(f"{self.name} takes {variable!r} as an input, but no clause models it.", span)
        return variable

    def positions(self, names: Iterable[str]) -> Array:
        """Return the index of each variable in the model specification."""
        return np.array([self.spec.position[name] for name in names], dtype=np.intp)

    def encode(self, name: str, values: pd.Series) -> Array:
        """Encode a column of a variable's values as floats, without checking their support."""
        return self.codecs[name].encode(values.rename(name), check_support=False)

    def next_stream(self) -> str:
        """Return the key of the random stream for the next simulation.

        The key counts simulations, so each gives new rows, and a script that is run again gives the same
        ones.
        """
        self._simulations += 1
        iterations = sum(one.iterations for one in self.ensemble.chains)
        return f"simulation {self._simulations} of {self.name.casefold()} after {iterations}"

    def restart_simulations(self) -> None:
        """Reset the count of simulations in the key of `next_stream`."""
        self._simulations = 0

    def add_chains(self, count: int) -> None:
        """Start new chains until there are `count` in all."""
        start_chains(self.ensemble, count)

    def inherit(self, earlier: "Generator") -> None:
        """Take over the chains of the same generator on an earlier version of the data."""
        ensemble, rows = self.ensemble, earlier.snapshot.earlier_rows(self.snapshot)
        chains = [
            chain.without_recoded(ensemble.composite, one, earlier.spec) for one in earlier.ensemble.chains
        ]
        calls = [(ensemble.seed, one, rows) for one in chains]
        ensemble.chains = ensemble.workers.map(chain.carry_over, ensemble.composite, calls)
        if calls and not ensemble.composite.keeps(chains[0].state):
            warn(f"The variables of {self.name} changed, so the models that hold them start over.")

    def warn_of_constants(self, known: Iterable[str] = ()) -> None:
        """Warn of variables that have one value or none, except those already `known`."""
        names = [name for name in self.spec.names if name in self.spec.constants.difference(known)]
        for empty, what in ((True, "no values"), (False, "a single value")):
            some = [name for name in names if np.isnan(self.spec.domains[name][0]) == empty]
            if some:
                verb = "has" if len(some) == 1 else "each have"
                warn(f"{_listed(some)} {verb} {what}, and so no relation to anything.")

    def chain_records(self) -> list[dict[str, Any]]:
        """Return the chains in the form in which they are stored."""
        return [
            {"state": one.state, "trace": one.trace, "iterations": one.iterations}
            for one in self.ensemble.chains
        ]

    def restore(self, records: Sequence[dict[str, Any]]) -> None:
        """Replace the chains with stored ones, as `chain_records` gave them."""
        self.ensemble.chains = [
            Chain(number, record["state"], record["trace"], record["iterations"])
            for number, record in enumerate(records)
        ]


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED_NAMES} more" if len(names) > _MAX_LISTED_NAMES else ""
    return ", ".join(map(repr, names[:_MAX_LISTED_NAMES])) + more
