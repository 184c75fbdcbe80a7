"""The catalog: finds, builds, saves and drops the populations and generators of one database."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ppl.data import Codec, Database, Store
from ppl.errors import Error, suggest
from ppl.inference import workers_for
from ppl.interpreter.catalog.generator import Generator
from ppl.interpreter.catalog.population import Population
from ppl.interpreter.catalog.snapshot import Snapshot
from ppl.interpreter.compile.bindings import Bindings
from ppl.interpreter.compile.compiler import used_columns
from ppl.interpreter.names import Namespace
from ppl.language import CreateGenerator, ModelReference, Name, parse, to_text
from ppl.registry import Registry

_POPULATION, _GENERATOR, _SNAPSHOT, _CHAINS = "population", "generator", "snapshot", "chains"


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
        try:
            self.populations = {
                name: Population.from_record(record) for name, record in self._records(_POPULATION).items()
            }
            self.generators = self._records(_GENERATOR)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Stop the workers and close the database."""
        self._loaded.clear()
        self.workers.close()
        self.database.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Undo the block's changes if it raises, both in the database and in this catalog's listings."""
        before = dict(self.populations), dict(self.generators), dict(self._loaded)
        try:
            with self.database.transaction():
                yield
        except BaseException:
            self.populations, self.generators, self._loaded = before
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
        if len(candidates) > 1:
            raise Error(
                f"{population} has several generators: {', '.join(candidates)}. Name one, or add MODELED BY.",
                name.span,
            )
        return candidates[0] if candidates else self.populations[population or ""]

    def generator(self, name: str) -> Generator:
        """Return the generator of exactly this name, loading and compiling it on first use."""
        if name not in self._loaded:
            record = self.generators[name]
            [statement] = parse(record["statement"])
            assert isinstance(statement, CreateGenerator)
            snapshot = Snapshot.from_record(self._store.get(_SNAPSHOT, name))
            try:
                generator = Generator(statement, snapshot, record["seed"], self.registry, self.workers)
            except Error as cause:
                raise Error(f"Cannot open the generator {name!r}. {cause}") from None
            generator.restore(self._store.get(_CHAINS, name))
            self._loaded[name] = generator
        return self._loaded[name]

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
        snapshot = Snapshot.take(self.database, population, used_columns(bindings, variables), earlier)
        return Generator(statement, snapshot, seed, self.registry, self.workers)

    def is_current(self, generator: Generator) -> bool:
        """Return whether the generator's data and statistical types still match its population's."""
        name = generator.population
        return name is None or generator.snapshot.is_current(self.database, self.populations[name])

    def save_population(self, population: Population) -> None:
        """Store a population, replacing any of the same name."""
        self._store.put(_POPULATION, population.name, population.to_record())
        self.populations[population.name] = population

    def save_generator(self, generator: Generator, implicit: bool | None = None) -> None:
        """Store a generator's statement, data and chains.

        An `implicit` generator was made by ANALYZE or INITIALIZE, and is dropped with its population. None
        keeps the stored setting.
        """
        name = generator.name
        record = {
            "statement": to_text(generator.statement),
            "population": generator.population,
            "seed": generator.ensemble.seed,
            "implicit": self.generators[name]["implicit"] if implicit is None else implicit,
        }
        with self.transaction():
            if not self._in_memory:
                self._store.put(_SNAPSHOT, name, generator.snapshot.to_record())
            self.generators[name], self._loaded[name] = record, generator
            self.save_chains(generator)

    def save_chains(self, generator: Generator) -> None:
        """Store a generator's chains, and the counts that SHOW GENERATORS lists."""
        chains = generator.ensemble.chains
        summary = {
            "rows": generator.ensemble.composite.rows,
            "variables": len(generator.modeled.names),
            "models": len(chains),
            "iterations": min((chain.iterations for chain in chains), default=0),
        }
        record = self.generators[generator.name] | summary
        with self.database.transaction():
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
        for kind in (_GENERATOR, _SNAPSHOT, _CHAINS):
            self._store.delete(kind, name)
        del self.generators[name]
        self._loaded.pop(name, None)

    def _records(self, kind: str) -> dict[str, dict[str, Any]]:
        return {key: self._store.get(kind, key) for key in self._store.keys(kind)}

    def _unknown(self, name: Name) -> Error:
        hint = suggest(name.text, [*self.populations, *self.generators])
        if table := Namespace(self.database.table_names(), "").find(name.text):
            hint = f" That is a table. Model it with CREATE POPULATION p FOR {to_text(Name(table))}.{hint}"
        return Error(f"There is no population or generator {name.text!r}.{hint}", name.span)
