"""The generator that CREATE GENERATOR ... AS FOCUSED makes. It has no chains, and stores no data."""

from collections.abc import Sequence
from dataclasses import replace

from ppl.contract import Columns
from ppl.errors import Error
from ppl.inference import Focused, GpmPart, ModelSpec, Workers
from ppl.interpreter.catalog.generator import BaseGenerator, Generator
from ppl.interpreter.catalog.snapshot import Snapshot
from ppl.interpreter.compile.bindings import Bindings
from ppl.interpreter.compile.compiler import compile_generator
from ppl.language import CreateGenerator
from ppl.language import expressions as ex
from ppl.language import statements as st
from ppl.registry import Registry

# It models the conditions for a GPM that takes only one output.
_BACKGROUND = "dpmm"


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
        self._background = next(entry.value for entry in registry if entry.name == _BACKGROUND)
        self._models = self.models_of(spec, data, count)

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
    def gpm_name(self) -> str:
        """The name of the GPM that it fits."""
        return self._part.label

    def models(self) -> Focused:
        return self._models

    def models_of(self, spec: ModelSpec, data: Columns, count: int) -> Focused:
        """Return this many models of other data, such as those that the members of a BEST OF share."""
        return Focused.of(
            self.name, self._part, self._background, spec, data, count, self.seed, self._workers
        )
