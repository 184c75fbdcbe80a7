"""Generators: what every kind offers to a query, and the kind that has its own clauses, data and chains."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl.analysis import RuleBook, RuledTable, Scale
from ppl.contract import Array, Columns
from ppl.data import Codec
from ppl.errors import Concern, Error, warn
from ppl.inference import (
    Chain,
    Composite,
    Ensemble,
    GpmPart,
    ModelSet,
    ModelSpec,
    Ranges,
    Workers,
    chain,
    start_chains,
)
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


class BaseGenerator(ABC):
    """What a query needs of any generator: its variables, their codecs, its data and its models."""

    absent: str | None = None  # why a member cannot take part in answers

    def __init__(
        self,
        statement: CreateGenerator,
        spec: ModelSpec,
        codecs: Mapping[str, Codec],
        data: Columns,
        seed: int,
    ) -> None:
        self.statement, self.spec, self.codecs, self.data, self.seed = statement, spec, codecs, data, seed
        self.name = statement.name.text
        self.population = statement.population.text if statement.population else None
        self.parameters = Namespace(dict.fromkeys(one.name for one in spec.priors), "There is no parameter")
        self._variables = Namespace(spec.variables, f"{self.name} has no variable")
        self._scales: dict[str, Scale] = {}

    @property
    @abstractmethod
    def members(self) -> Sequence["Generator"]:
        """The generators that hold its chains: itself, a BEST OF's members, or none if it is FOCUSED."""

    @abstractmethod
    def models(self) -> ModelSet:
        """Return the models that answer its queries, or raise an error if it is not ready to answer."""

    @property
    def focused_gpms(self) -> dict[str, str]:
        """The GPM of each generator that is fitted to each question: itself, or some of its members."""
        return {}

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
    def _has_latent_state(self) -> bool:
        return bool(self.spec.priors) or any(isinstance(part, GpmPart) for part in self.spec.parts)

    @property
    def rows(self) -> int:
        """The number of rows in its training data."""
        return len(next(iter(self.data.values()), ()))

    @property
    def columns(self) -> list[str]:
        """The variables that are columns of the table, and not latent."""
        return list(dict.fromkeys(name for member in self.members for name in member.snapshot.codecs))

    @property
    def count(self) -> int:
        """The number of its models."""
        return max(member.ensemble.count for member in self.members)

    @property
    def iterations(self) -> int:
        """The iterations that all its chains have had. Of several members, the one with the most counts."""
        return max(min((one.iterations for one in m.ensemble.chains), default=0) for m in self.members)

    def concerns(self, grave: bool = False) -> list[Concern]:
        """Return warnings that chains are too short or have not converged. For `grave`, see `Ensemble`."""
        found = (
            member.ensemble.too_short(self.name) or member.ensemble.concern(member.name, grave)
            for member in self.members
            if member.learns and member.count
        )
        return list(dict.fromkeys(filter(None, found)))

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

    def scale(self, name: str) -> Scale:
        """Return what a variable's simulations and predictions are rounded to and held within.

        Only a column that a GPM models has one. A distribution that the user wrote is left as it is written.
        """
        if name not in self._scales:
            is_plain, stattype = (
                name in self.data and name not in self._written,
                self.spec.variables[name].stattype,
            )
            found = Scale.of(self.data[name], stattype) if is_plain else Scale()
            if step := self.codecs[name].time_step:  # tied dates show no end, and the codec rounds times
                found = Scale(float(is_plain and step == "day"))
            self._scales[name] = found
        return self._scales[name]

    def before_recording(self, ranges: Ranges) -> Ranges:
        """Return the ranges of the models' values that each `scale` records within the given ones."""
        return {name: self.scale(name).before_recording(within) for name, within in ranges.items()}

    @cached_property
    def rules(self) -> RuleBook:
        """The rules among the columns that its draws keep. As with `scale`, written variables have none."""
        names = [name for name in self.data if name not in self._written and name not in self.spec.constants]
        dates = {name for name in names if self.codecs[name].time_step}
        return RuleBook(
            RuledTable({name: self.spec.variables[name] for name in names}, self.data, self.scale, dates)
        )

    @cached_property
    def _written(self) -> set[str]:
        return {conditional.name for conditional in self.spec.conditionals}

    def encode(self, name: str, values: pd.Series) -> Array:
        """Encode a column of a variable's values as floats, without checking their support."""
        return self.codecs[name].encode(values.rename(name), check_support=False)

    def _no_models(self) -> Error:
        return Error(f"{self.name} has no models yet. Run ANALYZE {self.name} first.")


class Generator(BaseGenerator):
    """A compiled list of clauses, with a snapshot of its data and its ensemble of chains."""

    def __init__(
        self, statement: CreateGenerator, snapshot: Snapshot, seed: int, registry: Registry, workers: Workers
    ) -> None:
        bindings = Bindings(statement, list(snapshot.stattypes), (), registry)
        spec, codecs, data = compile_generator(statement, bindings, snapshot.codecs, snapshot.data, registry)
        super().__init__(statement, spec, codecs, data, seed)
        self.snapshot, self.ensemble = snapshot, Ensemble(Composite(spec, data), [], seed, workers)

    @property
    def members(self) -> Sequence["Generator"]:
        return [self]

    def models(self) -> Ensemble:
        if not self.count and self.learns:
            raise self._no_models()
        if not self.count:
            self.add_chains(self.default_chain_count)
        return self.ensemble

    @property
    def default_chain_count(self) -> int:
        """The number of chains to start unless INITIALIZE says otherwise. One, if all would be alike."""
        return DEFAULT_MODELS if self._has_latent_state else 1

    def add_chains(self, count: int) -> None:
        """Start new chains until there are `count` in all."""
        start_chains([(self.ensemble, count)])

    def inherit(self, earlier: "Generator") -> None:
        """Take over the chains of the same generator on an earlier version of the data."""
        ensemble, rows = self.ensemble, earlier.snapshot.earlier_rows(self.snapshot)
        chains = [
            chain.without_recoded(ensemble.composite, one, earlier.spec) for one in earlier.ensemble.chains
        ]
        calls = [(ensemble.seed, one, rows, earlier.rows) for one in chains]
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
        return [one.to_record() for one in self.ensemble.chains]

    def restore(self, records: Sequence[dict[str, Any]]) -> None:
        """Replace the chains with stored ones, as `chain_records` gave them."""
        self.ensemble.chains = [Chain.from_record(number, record) for number, record in enumerate(records)]


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED_NAMES} more" if len(names) > _MAX_LISTED_NAMES else ""
    return ", ".join(map(repr, names[:_MAX_LISTED_NAMES])) + more
