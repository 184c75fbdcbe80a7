"""The generator that CREATE GENERATOR ... AS FOCUSED makes. It has no chains, and stores no data."""

from collections.abc import Sequence
from dataclasses import replace

from ppl.errors import Error
from ppl.inference import Choice, Composite, Focused, GpmPart, Member, Workers, spec_of_columns
from ppl.interpreter.catalog.generator import BaseGenerator, Generator
from ppl.interpreter.catalog.snapshot import Snapshot
from ppl.interpreter.compile.bindings import Bindings
from ppl.interpreter.compile.compiler import compile_generator
from ppl.language import CreateGenerator
from ppl.language import expressions as ex
from ppl.language import statements as st
from ppl.registry import Registry


class FocusedGenerator(BaseGenerator):
    """A GPM that is fitted to each question's variables, on a snapshot of the table as it is now."""

    def __init__(
        self,
        statement: CreateGenerator,
        snapshot: Snapshot,
        count: int,
        seed: int,
        registry: Registry,
        workers: Workers,
    ) -> None:
        assert statement.using is not None
        clause = st.ModelClause((ex.Star(),), statement.using, span=statement.using.span)
        whole = replace(statement, using=None, clauses=(clause,), focused=False)
        bindings = Bindings(whole, list(snapshot.codecs), (), registry)
        [binding] = bindings.in_order()
        if binding.gpm is None:
            raise Error("FOCUSED takes the name of a GPM. SHOW GPMS lists them.", statement.using.span)
        spec, codecs, data = compile_generator(whole, bindings, snapshot.codecs, snapshot.data, registry)
        super().__init__(statement, spec, codecs, data, seed)
        self.snapshot, self._workers = snapshot, workers
        # A table of constants leaves the GPM no part.
        self._part = next((p for p in spec.parts if isinstance(p, GpmPart)), GpmPart(binding.gpm.value, ()))
        self._background = next(
            entry.value for entry in registry if entry.name == registry.defaults.background
        )
        columns = spec_of_columns(spec.variables, data)
        member = Member(self.name, self.models_of(Composite(columns, data), count), spec.names)
        self._models = Choice.of(self.name, [member], columns, data, seed)

    @property
    def members(self) -> Sequence[Generator]:
        return ()

    @property
    def learns(self) -> bool:
        return False

    @property
    def columns(self) -> list[str]:
        return list(self.snapshot.codecs)

    @property
    def count(self) -> int:
        return self._models.count

    @property
    def iterations(self) -> int:
        return 0

    @property
    def focused_gpms(self) -> dict[str, str]:
        return {self.name: self._part.label}

    def models(self) -> Choice:
        return self._models

    def models_of(self, carrier: Composite, count: int) -> Focused:
        """Return this many models of the columns in `carrier`, such as those of a BEST OF's members."""
        return Focused.of(self.name, self._part, self._background, self.seed, count, self._workers, carrier)
