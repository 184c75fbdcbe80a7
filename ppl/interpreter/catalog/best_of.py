"""The generator that CREATE GENERATOR ... AS BEST OF makes: its members, and one coding for them all."""

import operator
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ppl.contract import Array, StatType, Variable
from ppl.data import Codec
from ppl.errors import Error, warn
from ppl.inference import Chain, Choice, Composite, Member, ModelSpec, recode, spec_of_columns
from ppl.interpreter.catalog.focused import FocusedGenerator
from ppl.interpreter.catalog.generator import BaseGenerator, Generator
from ppl.language import CreateGenerator


class BestOf(BaseGenerator):
    """Generators of one population, among which each question chooses. It has no chains of its own.

    `members` holds those that were fitted to the same version of the table, and `absent` says why any
    other cannot take part. That is an error in a query, or a warning if this is a population's default.
    The `focused` members work on the data of the others, and so are never stale on their own.
    """

    def __init__(
        self,
        statement: CreateGenerator,
        members: Sequence[Generator],
        focused: Sequence[FocusedGenerator],
        absent: str | None,
        seed: int,
        is_default: bool,
        named: Collection[str],
    ) -> None:
        """A member with chains that is not among those `named` by the user takes part as in the default."""
        self._named = named
        self._members, self.absent, self._is_default = members, absent, is_default
        self._focused, self._focused_members = focused, list[Member]()
        codecs = _common_codecs(members)
        self._recodings = [_recodings(member.codecs, codecs) for member in members]
        names = dict.fromkeys([*members[0].snapshot.stattypes, *codecs])
        data: dict[str, Array] = {}
        for member, recodings in zip(members, self._recodings, strict=True):
            for name in member.data.keys() - data.keys():
                data[name] = recode(member.data[name], recodings.get(name))
        data = {name: data[name] for name in names if name in data}
        spec = _common_spec(members, self._recodings, {name: codecs[name].variable for name in data})
        super().__init__(statement, spec, codecs, data, seed)
        self._choice: Choice | None = None
        self._scored_chains: list[Chain] = []

    @property
    def members(self) -> Sequence[Generator]:
        return self._members

    @property
    def focused_gpms(self) -> dict[str, str]:
        return {name: gpm for one in self._focused for name, gpm in one.focused_gpms.items()}

    def models(self) -> Choice:
        if self.absent and not self._is_default:
            raise Error(f"{self.absent} Run ANALYZE {self.name}, which fits every member.")
        if self.absent:
            warn(f"{self.absent} It takes no part in this answer. Run ANALYZE {self.population}.")
        if not any(member.count for member in self.members if member.learns) and self.learns:
            raise self._no_models()
        for member in self.members:
            if member.learns and not member.count:
                raise Error(f"{member.name} has no models yet. Run ANALYZE {self.name} first.")
        ensembles = [member.models() for member in self.members]
        chains = [chain for ensemble in ensembles for chain in ensemble.chains]
        # A chain that moves is replaced, so the scores hold for as long as the same objects are there.
        unchanged = len(chains) == len(self._scored_chains) and all(
            map(operator.is_, chains, self._scored_chains)
        )
        if self._choice is None or not unchanged:
            members = [
                Member(
                    member.name,
                    ensemble.using(range(ensemble.count)),
                    self.spec.names,
                    recodings,
                    member.name not in self._named,
                )
                for member, ensemble, recodings in zip(self.members, ensembles, self._recodings, strict=True)
            ]
            self._choice = Choice.of(self.name, [*members, *self._focus()], self.spec, self.data, self.seed)
            self._scored_chains = chains
        return self._choice

    def _focus(self) -> list[Member]:
        """Return the focused members, on the table's columns. Their fits outlast any ANALYZE."""
        if not self._focused_members or self._focused_members[0].source.count != self.count:
            columns = set(self.columns)
            data = {name: column for name, column in self.data.items() if name in columns}
            spec = spec_of_columns({name: self.spec.variables[name] for name in data}, data)
            self._focused_members = [
                Member(one.name, one.models_of(Composite(spec, data), self.count), self.spec.names)
                for one in self._focused
            ]
        return self._focused_members


def have_same_data(one: Generator, other: Generator) -> bool:
    """Return whether two generators read the same types and rows, and the same values in shared columns."""
    first, second = one.snapshot, other.snapshot
    if first.stattypes != second.stattypes or one.rows != other.rows:
        return False
    shared = first.codecs.keys() & second.codecs.keys()
    if any(first.codecs[name].order != second.codecs[name].order for name in shared):
        return False
    return first.fingerprint == second.fingerprint or all(
        first.codecs[name].decode(first.data[name]).equals(second.codecs[name].decode(second.data[name]))
        for name in shared
    )


def _common_codecs(members: Sequence[Generator]) -> dict[str, Codec]:
    """Return, for each variable and parameter, a codec that can hold every member's values."""
    codecs: dict[str, Codec] = {}
    owners: dict[str, tuple[Generator, str]] = {}
    for member in members:
        for name, codec in member.codecs.items():
            owner, spelling = owners.setdefault(name.casefold(), (member, name))
            both = f"{owner.name} and {member.name}"
            if spelling != name or (name in owner.data) != (name in member.data):
                raise Error(f"{both} use the name {name!r} for different things. Rename one.")
            is_variable = name in member.data
            codecs[name] = _united(codecs[name], codec, both) if name in codecs and is_variable else codec
    return codecs


def _united(first: Codec, second: Codec, both: str) -> Codec:
    one, other = first.variable, second.variable
    if one == other:
        return first
    if one.labels and other.labels:
        return first.with_labels_in_order(other.labels)
    if any(isinstance(label, str) for label in one.labels + other.labels):
        raise Error(f"Of {both}, one gives {one.name!r} labels and the other numbers. Rename one.")
    # Labels that are numbers can be had as numbers, but not the reverse.
    counts = all(
        all(label >= 0 and label == int(label) for label in variable.labels)
        if variable.labels
        else variable.stattype is StatType.COUNTS
        for variable in (one, other)
    )
    return replace(first, variable=Variable(one.name, StatType.COUNTS if counts else StatType.NUMERICAL))


def _recodings(own: Mapping[str, Codec], common: Mapping[str, Codec]) -> dict[str, Array]:
    """Return the common value of each label, for the variables that a member codes in its own way."""
    return {
        name: np.array([common[name].encode_value(label) for label in codec.variable.labels])
        for name, codec in own.items()
        if codec.variable.labels and codec.variable.labels != common[name].variable.labels
    }


def _common_spec(
    members: Sequence[Generator], recodings: Sequence[Mapping[str, Array]], variables: Mapping[str, Variable]
) -> ModelSpec:
    """Describe the variables of all the members. The parts are theirs side by side, and form no graph."""
    specs = [member.spec for member in members]
    domains, constants, unmodeled = {}, set(), set()
    for name in variables:
        owners = [
            (spec, own.get(name))
            for spec, own in zip(specs, recodings, strict=True)
            if name in spec.variables and name not in spec.unmodeled
        ]
        if not owners:
            unmodeled.add(name)
        elif all(name in spec.domains for spec, _ in owners):
            values = np.unique(np.concatenate([recode(spec.domains[name], own) for spec, own in owners]))
            if len(values) == 1 and all(name in spec.constants for spec, _ in owners):
                constants.add(name)
            if name in constants or not variables[name].labels:
                domains[name] = values
    return ModelSpec(
        variables,
        tuple(part for spec in specs for part in spec.parts),
        tuple(prior for spec in specs for prior in spec.priors),
        domains,
        frozenset(constants),
        frozenset(unmodeled),
    )
