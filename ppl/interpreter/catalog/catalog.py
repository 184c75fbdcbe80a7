"""The catalog: finds, builds, saves and drops the populations and generators of one database."""

import os
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

from ppl.data import Codec, Database, Store
from ppl.errors import Error, suggest
from ppl.inference import workers_for
from ppl.interpreter.catalog.best_of import BestOf, have_same_data
from ppl.interpreter.catalog.focused import FocusedGenerator
from ppl.interpreter.catalog.generator import DEFAULT_MODELS, BaseGenerator, Generator
from ppl.interpreter.catalog.population import Population
from ppl.interpreter.catalog.records import BEST, from_version_1, record_of, statement_of, with_new_members
from ppl.interpreter.catalog.snapshot import Snapshot
from ppl.interpreter.compile.bindings import Bindings
from ppl.interpreter.compile.compiler import used_columns
from ppl.interpreter.names import Namespace
from ppl.language import CreateGenerator, ModelReference, Name, to_text
from ppl.registry import Registry

_POPULATION, _GENERATOR, _SNAPSHOT, _CHAINS = "population", "generator", "snapshot", "chains"
_SIMULATIONS = "simulations"


class Catalog:
    """One open database, with its populations, its generators, the plugin registry and the workers.

    `generators` holds only a short record of each generator. Its data and chains are read when it is first
    used, and only then are its plugins needed.
    """

    def __init__(self, path: str | os.PathLike[str] | None, seed: int, executor: Any) -> None:
        self.seed, self.registry, self.workers = seed, Registry(), workers_for(executor)
        self.database = Database(path)
        self._store = Store(self.database)
        self._in_memory = path is None
        self._loaded: dict[str, Generator] = {}
        self._combined: dict[str, BestOf] = {}
        self._focused: dict[str, FocusedGenerator] = {}
        self._snapshots = WeakValueDictionary[tuple[object, ...], Snapshot]()
        self.populations: dict[str, Population] = {}
        self.generators: dict[str, dict[str, Any]] = {}
        self._unsaved: list[str] = []  # generators that were brought up to date as they were read
        self._simulations = Counter[str]()  # of a database in memory
        try:
            self._read_records()
        except BaseException:
            self.close()
            raise

    def catch_up(self) -> None:
        """Take in what other connections to the same file have saved. Call it before each statement."""
        if not self._in_memory and self.database.transactions_of_others != self._seen_transactions:
            self._read_records()

    def _read_records(self) -> None:
        """Read the listings from the file, and forget each loaded generator that has been saved since."""
        self._seen_transactions, earlier = self.database.transactions_of_others, self.generators
        self.populations = {
            name: Population.from_record(record) for name, record in self._records(_POPULATION).items()
        }
        stored, self.generators, self._unsaved = self._records(_GENERATOR), {}, []
        if stored:
            self.generators = {
                name: from_version_1(one, self.registry.defaults) for name, one in stored.items()
            }
            added = with_new_members(self.generators, self.populations, self.registry.defaults)
            self.generators, self._unsaved = self.generators | added, list(added)
        for name, record in earlier.items():
            if record != self.generators.get(name):
                self._forget(name)

    def _forget(self, name: str) -> None:
        self._loaded.pop(name, None)
        self._focused.pop(name, None)
        self._combined.clear()

    def next_stream(self, generator: BaseGenerator) -> str:
        """Return the key of the random stream for a generator's next simulation.

        It counts the simulations in the database. So each gives new rows, on whichever connection, and a
        script that is run again on a new database gives the same ones.
        """
        name = generator.name
        self._simulations[name] += 1
        count = self._simulations[name] if self._in_memory else self._store.count_up(_SIMULATIONS, name)
        iterations = sum(one.iterations for member in generator.members for one in member.ensemble.chains)
        return f"simulation {count} of {name.casefold()} after {iterations}"

    def close(self) -> None:
        """Stop the workers and close the database."""
        self._loaded.clear()
        self._combined.clear()
        self._focused.clear()
        self.workers.close()
        self.database.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Undo the block's changes if it raises, both in the database and in this catalog's listings."""
        before = dict(self.populations), dict(self.generators), dict(self._loaded), self._unsaved
        try:
            with self.database.transaction():
                for name in self._unsaved:
                    self._store.put(_GENERATOR, name, self.generators[name])
                self._unsaved = []
                yield
        except BaseException:
            self.populations, self.generators, self._loaded, self._unsaved = before
            self._combined.clear()
            self._focused.clear()
            raise

    def table(self, name: Name | str) -> str:
        """Return the stored spelling of a table's name, or raise an error if there is no such table."""
        return Namespace(self.database.table_names(), "There is no table")[name]

    def population(self, name: Name | str) -> Population:
        """Return the population of this name, or raise an error if there is none."""
        return self.populations[Namespace(self.populations, "There is no population")[name]]

    def generator_name(self, name: Name | str) -> str:
        """Return the stored spelling of a generator's name, or raise an error if there is none."""
        return Namespace(self.generators, "There is no generator")[name]

    def generators_of(self, population: str) -> list[str]:
        """Return the names of a population's generators."""
        return [name for name, record in self.generators.items() if record["population"] == population]

    def defaults_of(self, population: str) -> dict[str, str]:
        """Return the names of the generators that were made for a population by default, by role."""
        roles = {name: self.generators[name]["role"] for name in self.generators_of(population)}
        return {role: name for name, role in roles.items() if role}

    def users_of(self, name: str) -> list[str]:
        """Return the names of the BEST OFs that list this generator."""
        return [other for other, record in self.generators.items() if name in record["members"]]

    def member_names(self, name: str) -> list[str]:
        """Return the generators that hold this one's chains. A BEST OF within a BEST OF gives its members."""
        return [leaf for leaf in self.leaves(name) if not self.is_focused(leaf)]

    def is_focused(self, name: str) -> bool:
        """Return whether a generator is fitted to each question, and so has no chains."""
        return self.generators[name].get("focused", False)

    def leaves(self, name: str) -> list[str]:
        """Return the generators that are not a BEST OF, among this one and its members at any depth."""
        listed = self.generators[name]["members"]
        return list(dict.fromkeys(leaf for one in listed for leaf in self.leaves(one))) or [name]

    def _named_members(self, name: str) -> set[str]:
        """Return the generators that the user listed, here or in a BEST OF that this one lists."""
        record = self.generators[name]
        listed = [] if record["role"] == BEST else record["members"]
        return {*listed, *(inner for one in listed for inner in self._named_members(one))}

    def sizes(self, name: str) -> dict[str, int]:
        """Return the counts that SHOW GENERATORS lists, without loading the generator."""
        records = [self.generators[member] for member in self.member_names(name) or [name]]
        largest = {key: max(record[key] for record in records) for key in ("rows", "models", "iterations")}
        return largest | {"variables": max(one["variables"] for one in [self.generators[name], *records])}

    def resolve(self, reference: ModelReference) -> Population | str:
        """Return the name of the generator that a query refers to, or the population if it has none."""
        name, chosen = reference.name, reference.modeled_by
        population = Namespace(self.populations, "").find(name.text)
        if population is None:
            generator = Namespace(self.generators, "").find(name.text)
            if generator is None:
                raise self._unknown(name)
            candidates = [generator]
        else:
            candidates = self.generators_of(population)
        if chosen is not None:
            return Namespace(candidates, f"{name.text} is not modeled by")[chosen]
        if population is not None and (defaults := self.defaults_of(population)):
            leader = defaults.get(BEST) or defaults.get(next(iter(self.registry.defaults.whole_table)))
            candidates = [
                one for one in candidates if one == leader or one not in defaults.values()
            ] or candidates
        if len(candidates) > 1:
            raise Error(
                f"{population} has several generators: {', '.join(candidates)}. Name one, or add MODELED BY.",
                name.span,
            )
        return candidates[0] if candidates else self.populations[population or ""]

    def generator(self, name: str) -> BaseGenerator:
        """Return the generator of exactly this name, loading and compiling it on first use."""
        record = self.generators[name]
        if self.is_focused(name):
            return self._current_focused(name)
        if not record["members"]:
            return self._load(name)
        members, absent = self._taking_part(self.members(name), record["role"] == BEST)
        known = self._combined.get(name)
        if known is None or known.members != members or known.absent != absent:
            focused = [
                self._build_focused(leaf, members[0].snapshot)
                for leaf in self.leaves(name)
                if self.is_focused(leaf)
            ]
            self._combined[name] = BestOf(
                self.statement(name),
                members,
                focused,
                absent,
                record["seed"],
                bool(record["role"]),
                self._named_members(name),
            )
        return self._combined[name]

    def members(self, name: str) -> list[Generator]:
        """Load and return the generators that `member_names` lists."""
        return [self._load(member) for member in self.member_names(name)]

    def statement(self, name: str) -> CreateGenerator:
        """Return the statement that defines a generator."""
        return statement_of(self.generators[name])

    def _taking_part(
        self, members: Sequence[Generator], is_default: bool
    ) -> tuple[list[Generator], str | None]:
        """Return the members of a BEST OF that can answer together, and why another cannot, if so."""
        absent = None
        unfitted = [member for member in members if member.learns and not member.count]
        if is_default and 0 < len(unfitted) < len(members):
            members = [member for member in members if member not in unfitted]
            absent = f"{unfitted[0].name} has no models yet."
        current = [member for member in members if self.is_current(member)]
        newest = (current or members)[0]
        stale = [one for one in members if one not in current and not have_same_data(one, newest)]
        if stale:
            absent = f"{stale[0].name} is stale: it was fitted to other data than {newest.name}."
        return [member for member in members if member not in stale], absent

    def _load(self, name: str) -> Generator:
        if name not in self._loaded:
            record, statement = self.generators[name], self.statement(name)
            snapshot = Snapshot.from_record(self._store.get(_SNAPSHOT, name))
            try:
                generator = Generator(statement, snapshot, record["seed"], self.registry, self.workers)
            except Error as cause:
                raise Error(f"Cannot open the generator {name!r}. {cause}") from None
            generator.restore(self._store.get(_CHAINS, name))
            self._loaded[name] = generator
        return self._loaded[name]

    def _current_focused(self, name: str) -> FocusedGenerator:
        """Return a focused generator on the table as it is now, which keeps its fits until that changes."""
        known, population = self._focused.get(name), self.populations[self.generators[name]["population"]]
        if known is None or not known.snapshot.is_current(self.database, population):
            snapshot = self._take_snapshot(population, list(population.stattypes), {})
            self._focused[name] = self._build_focused(name, snapshot)
        return self._focused[name]

    def _build_focused(self, name: str, snapshot: Snapshot) -> FocusedGenerator:
        record = self.generators[name]
        return FocusedGenerator(
            self.statement(name), snapshot, record["models"], record["seed"], self.registry, self.workers
        )

    def build(self, statement: CreateGenerator, seed: int, earlier: Mapping[str, Codec]) -> Generator:
        """Compile a generator on the table as it is now. It has no chains, and is not yet saved.

        Labels keep the codes that they have in the `earlier` codecs.
        """
        if statement.population is None:
            return Generator(statement, Snapshot(), seed, self.registry, self.workers)
        population = self.population(statement.population)
        variables = list(population.stattypes)
        bindings = Bindings(statement, variables, population.set_aside, self.registry)
        bindings.warn_of_misspellings()
        snapshot = self._take_snapshot(population, used_columns(bindings, variables), earlier)
        return Generator(statement, snapshot, seed, self.registry, self.workers)

    def _take_snapshot(
        self, population: Population, columns: Sequence[str], earlier: Mapping[str, Codec]
    ) -> Snapshot:
        """Read the columns, or share a snapshot that has them, as the members of a default generator do."""
        if earlier:
            return Snapshot.take(self.database, population, columns, earlier)
        key = population.name, self.database.writes, *columns
        snapshot = self._snapshots.get(key)
        if snapshot is None or not snapshot.is_current(self.database, population):
            snapshot = self._snapshots[key] = Snapshot.take(self.database, population, columns, {})
        return snapshot

    def is_current(self, generator: BaseGenerator) -> bool:
        """Return whether the generator's data and statistical types still match its population's."""
        name = generator.population
        return name is None or all(
            member.snapshot.is_current(self.database, self.populations[name]) for member in generator.members
        )

    def save_population(self, population: Population) -> None:
        """Store a population, replacing any of the same name."""
        self._store.put(_POPULATION, population.name, population.to_record())
        self.populations[population.name] = population

    def save_generator(self, generator: Generator, role: str | None = None) -> None:
        """Store a generator's statement, data and chains.

        One with a `role` is part of its population's default, and is dropped with the population. One that
        is stored already keeps the role that it has.
        """
        name = generator.name
        record = self._record(generator.statement, generator.seed, role)
        with self.transaction():
            if not self._in_memory:
                self._store.put(_SNAPSHOT, name, generator.snapshot.to_record())
            self.generators[name], self._loaded[name] = record, generator
            self.save_chains(generator)

    def save_best_of(self, statement: CreateGenerator, seed: int, role: str | None = None) -> None:
        """Store a BEST OF, or raise an error if its members do not fit together. It has only a record."""
        name = statement.name.text
        with self.transaction():
            self.generators[name] = self._record(statement, seed, role)
            self._combined.pop(name, None)
            self.generators[name]["variables"] = len(self.generator(name).modeled.names)
            self._store.put(_GENERATOR, name, self.generators[name])

    def save_focused(
        self, statement: CreateGenerator, seed: int, role: str | None = None, count: int = DEFAULT_MODELS
    ) -> None:
        """Store a FOCUSED generator that gives `count` draws of each answer. It has only a record."""
        name = statement.name.text
        with self.transaction():
            record = self._record(statement, seed, role) | {"focused": True, "models": count, "iterations": 0}
            self.generators[name] = record
            self._focused.pop(name, None)
            generator = self.generator(name)
            del self._focused[name]  # most are asked only through a BEST OF, and need no copy of the table
            record |= {"rows": generator.rows, "variables": len(generator.modeled.names)}
            self._store.put(_GENERATOR, name, record)

    def _record(self, statement: CreateGenerator, seed: int, role: str | None) -> dict[str, Any]:
        return record_of(statement, seed, self.generators.get(statement.name.text, {}).get("role", role))

    def save_chains(self, generator: Generator, lacking: int = 0) -> None:
        """Store a generator's chains, and the counts that SHOW GENERATORS lists.

        `lacking` is the number of chains that an interrupted ANALYZE had yet to start.
        """
        summary = {
            "rows": generator.rows,
            "variables": len(generator.modeled.names),
            "models": generator.count,
            "iterations": generator.iterations,
            "lacking": lacking,
            "revision": uuid.uuid4().hex,  # by which other connections see that the chains have changed
        }
        known = self.generators[generator.name]
        record = known | summary
        with self.database.transaction():
            if "revision" in known and not self._in_memory:
                stored = self._store.get(_GENERATOR, generator.name) or {}
                if stored.get("revision") != known["revision"]:
                    raise Error(
                        f"Another connection changed {generator.name} while this statement ran. Its changes "
                        "were kept. Run the statement again."
                    )
            self._store.put(_GENERATOR, generator.name, record)
            if not self._in_memory:
                self._store.put(_CHAINS, generator.name, generator.chain_records())
        self.generators[generator.name] = record

    def drop_population(self, name: str) -> None:
        """Delete a population. The caller must have dropped its generators."""
        self._store.delete(_POPULATION, name)
        del self.populations[name]

    def drop_generator(self, name: str) -> None:
        """Delete a generator with its data and chains."""
        for kind in (_GENERATOR, _SNAPSHOT, _CHAINS, _SIMULATIONS):
            self._store.delete(kind, name)
        del self.generators[name], self._simulations[name]
        self._forget(name)

    def _records(self, kind: str) -> dict[str, dict[str, Any]]:
        return {key: self._store.get(kind, key) for key in self._store.keys(kind)}

    def _unknown(self, name: Name) -> Error:
        hint = suggest(name.text, [*self.populations, *self.generators])
        if table := Namespace(self.database.table_names(), "").find(name.text):
            hint = f" That is a table. Model it with CREATE POPULATION p FOR {to_text(Name(table))}.{hint}"
        return Error(f"There is no population or generator {name.text!r}.{hint}", name.span)
