"""The fitted model that answers a query: a generator's selected chains and the current table."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ppl.analysis import correlate_pairs
from ppl.contract import Array, Columns
from ppl.errors import Error, warn
from ppl.inference import (
    ROW,
    Answers,
    Chain,
    Conditions,
    DirectRelations,
    ModelSet,
    Names,
    Pairs,
    Prediction,
    Question,
    StructureSearch,
    predict,
    stream_rng,
    warn_of_disagreement,
)
from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.generator import BaseGenerator
from ppl.interpreter.catalog.population import Population
from ppl.interpreter.catalog.snapshot import match_rows
from ppl.interpreter.names import at
from ppl.language import CreateGenerator, ModelReference
from ppl.memory import memory_limit

_MAX_CELLS = 400_000_000  # in one simulation: 3.2 GB of floats
_MAX_ATTEMPTS, _MIN_ATTEMPTED_ROWS = 50, 2000  # limits on time, where ranges and rules conflict
_BYTES_PER_CELL = 24  # at least, while the chains' draws are joined and shuffled

# Each generator's latest search, with the chains and the USING MODELS that it holds for. New data make a
# new generator, and a chain that moves is replaced.
_SEARCHES: WeakKeyDictionary[BaseGenerator, tuple[list[Chain], object, StructureSearch]] = WeakKeyDictionary()


class FittedModel:
    """A generator's selected chains and the current table. Statements and `ppl.Model` both query it.

    It caches what it reads, so make a new one for each query.
    """

    def __init__(self, catalog: Catalog, reference: ModelReference) -> None:
        self.catalog, self.reference = catalog, reference
        found = catalog.resolve(reference)
        # Questions about the data alone need no chains, so a population with no generator can have them.
        if isinstance(found, Population):
            statement = CreateGenerator(reference.name, reference.name)
            self.generator: BaseGenerator = catalog.build(statement, catalog.seed, {})
        else:
            self.generator = catalog.generator(found)
        self.spec = self.generator.spec

    @cached_property
    def is_current(self) -> bool:
        """Whether the table and the population are unchanged since the generator read them."""
        return self.catalog.is_current(self.generator)

    @cached_property
    def ensemble(self) -> ModelSet:
        """The models that USING MODELS selects, or all. Warns if they are stale or badly converged."""
        generator, name = self.generator, self.generator.name
        with at(self.reference):
            ensemble = generator.models()
        count = ensemble.count
        if self.reference.models:
            for first, last in self.reference.models:
                if last >= count or first > last:
                    raise Error(
                        f"{name} has the models 0-{count - 1}, not {first}-{last}.", self.reference.span
                    )
            ensemble = ensemble.using(
                sorted({n for first, last in self.reference.models for n in range(first, last + 1)})
            )
        if generator.learns:
            for warning in filter(None, (self.staleness(), *generator.concerns(grave=True))):
                warn(warning)
        return ensemble

    def staleness(self) -> str | None:
        """Return the warning that the data have changed since the last ANALYZE, or None."""
        if self.is_current:
            return None
        name = self.generator.name
        return f"The models of {name} are stale: the table or its population has changed. Run ANALYZE {name}."

    @cached_property
    def table(self) -> str:
        """The name of the population's table."""
        if self.generator.population is None:
            raise Error(f"{self.generator.name} has no population, and so no rows.", self.reference.span)
        return self.catalog.populations[self.generator.population].table

    @cached_property
    def cells(self) -> Columns:
        """The encoded columns of the current table. ROW holds each row's training row, or NaN if new."""
        table, data = self.table, self.generator.data
        preparation = self.catalog.populations[self.generator.population or ""].preparation
        if self.is_current and not preparation.subject:
            return {**data, ROW: np.arange(self.generator.rows, dtype=float)}
        frame = preparation.read(self.catalog.database, table, self.generator.columns)
        try:
            columns = {str(name): self.generator.encode(str(name), column) for name, column in frame.items()}
        except Error as cause:
            raise Error(f"{cause} The models are stale. Run ANALYZE {self.generator.name} first.") from None
        earlier = np.arange(len(frame)) if self.is_current else match_rows(data, columns, list(columns))
        latent = {name: np.full(len(frame), np.nan) for name in data}
        return latent | columns | {ROW: np.where(earlier < 0, np.nan, earlier)}

    def cells_at(self, rows: Array, without: Iterable[str] = ()) -> dict[str, Array]:
        """Return `cells` at these row indices, leaving out the columns in `without`."""
        left_out = set(without)
        return {name: column[rows] for name, column in self.cells.items() if name not in left_out}

    def row_number(self, rowid: object) -> int:
        """Check a user's rowid, which counts from 1, and return its row index, which counts from 0."""
        count = len(self.cells[ROW])
        if (
            isinstance(rowid, bool)
            or not isinstance(rowid, int | float | np.number)
            or rowid not in range(1, count + 1)
        ):
            raise Error(f"rowid must be a whole number from 1 to {count}, not {rowid!r}.")
        return int(rowid) - 1

    def information(self, questions: Sequence[Question], draws: int | None = None) -> Answers:
        """Return each model's answers, and warn if the chains have not settled on them."""
        answers = self.ensemble.information(questions, draws)
        if self.generator.learns:
            warn_of_disagreement(self.ensemble, self.generator.name, questions, draws, answers.values)
        return answers

    def pairs(self, first: Array, second: Array, given: Conditions | None = None) -> Pairs:
        """Return the questions about these pairs of positions in the spec."""
        return Pairs(self.spec.names, first, second, (given or Conditions()).in_order(self.spec.names))

    def direct_relations(self, first: Array, second: Array, *, only_these: bool = False) -> DirectRelations:
        """Return whether each pair of positions (first[i], second[i]) is direct, or what explains it away.

        This searches all the pairs of the generator, or with `only_these`, just the given ones. Either way,
        any variable may be a condition. The notes are also issued as warnings.
        """
        names = self.spec.names
        pairs = [(names[a], names[b]) for a, b in zip(first.tolist(), second.tolist(), strict=True)]
        if all(x == y for x, y in pairs):
            return DirectRelations(np.ones(len(pairs)), [None] * len(pairs), [])
        found = self._search.skeleton(names, pairs if only_these else None).relations(pairs)
        for note in found.notes:
            warn(note)
        return found

    def network(self, names: Sequence[str]) -> list[tuple[str, str, float, bool]]:
        """Search among these variables alone, and list the direct pairs in the order of `names`.

        Each comes with its probability, and whether it is directed from the first name to the second.
        """
        skeleton, arrows = self._search.skeleton(names), self._search.arrows(names)
        for note in skeleton.notes:
            warn(note)
        place, edges = {name: place for place, name in enumerate(names)}, []
        for pair in skeleton.edges:
            x, y = sorted(pair, key=place.__getitem__)
            x, y = (y, x) if (y, x) in arrows else (x, y)
            edges.append((x, y, skeleton.probability[pair], (x, y) in arrows))
        return sorted(edges, key=lambda edge: (place[edge[0]], place[edge[1]]))

    @cached_property
    def _search(self) -> StructureSearch:
        models, selection = self.ensemble, self.reference.models
        chains = [chain for member in self.generator.members for chain in member.ensemble.chains]
        if self.generator in _SEARCHES:
            earlier, selected, search = _SEARCHES[self.generator]
            if (
                selected == selection
                and len(earlier) == len(chains)
                and all(map(operator.is_, earlier, chains))
            ):
                return search
        _SEARCHES[self.generator] = chains, selection, StructureSearch(models)
        return _SEARCHES[self.generator][2]

    def question(self, a: Names, b: Names | None, given: Conditions) -> Question:
        """Put a question in canonical order, so that how it is written does not change its random draws."""

        def ordered(names: Iterable[str]) -> Names:
            return tuple(sorted(set(names), key=self.spec.position.__getitem__))

        if not a or b == ():
            raise Error("Each side of the question needs at least one variable.")
        given = given.in_order(self.spec.names)
        if b is None:
            return Question(ordered(a), None, given)
        first, second = sorted([ordered(a), ordered(b)])
        return Question(first, second, given)

    def simulate(
        self, targets: Sequence[str], given: Conditions, n: int, row: int | None = None
    ) -> pd.DataFrame:
        """Draw n rows of the targets under the conditions, and return them decoded.

        With `row`, the other cells of that row of the table are conditions too.
        """
        if n * len(targets) > _MAX_CELLS or n * (len(targets) + 1) * _BYTES_PER_CELL > memory_limit():
            raise Error(
                f"{n:,} rows of {len(targets)} variables are too many to hold. Simulate them in parts."
            )
        unique = tuple(dict.fromkeys(targets))
        drawn = self.draws(unique, given, n, row, self.catalog.next_stream(self.generator))
        frame = pd.DataFrame({name: self.generator.codecs[name].decode(drawn[name]) for name in unique})
        return frame[list(targets)] if len(unique) < len(targets) else frame

    def draws(
        self, targets: Names, given: Conditions, n: int, row: int | None, stream: str
    ) -> dict[str, Array]:
        """Draw n encoded rows as the table would record them: on its scales, and within its rules."""
        columns, generator = self.evidence(given, row, targets), self.generator
        ranges = generator.before_recording(given.ranges)
        # A rule may bind a target to a variable that has a range, so that one is drawn too.
        asked = tuple(
            dict.fromkeys([*targets, *(name for name in ranges if name not in self.spec.unmodeled)])
        )
        free = [name for name in asked if name not in columns]

        def attempt(count: int, stream: str) -> dict[str, Array]:
            """Return those of so many rows that are still within their ranges when they keep the rules."""
            drawn = self.ensemble.simulate(asked, columns, ranges, count, stream)
            drawn |= {name: generator.scale(name).recorded(drawn[name]) for name in free}
            rng, kept = stream_rng(generator.seed, f"{stream}, rules"), np.ones(count, bool)
            mended = generator.rules.kept(columns | drawn, dict.fromkeys(free, kept.copy()), rng)
            for name in mended.keys() & ranges.keys():
                kept &= given.ranges[name].contains(mended[name])
            drawn |= mended
            return {name: drawn[name][kept] for name in targets}

        parts = [attempt(n, stream)]
        while (found := sum(len(part[targets[0]]) for part in parts)) < n:
            if len(parts) > _MAX_ATTEMPTS:
                raise Error(
                    "Too few rows keep both these conditions and the rules of the table. See "
                    f"DESCRIBE RULES OF {generator.name}."
                )
            parts.append(
                attempt(max(2 * n, _MIN_ATTEMPTED_ROWS) if found < n / 2 else n, f"{stream}, {len(parts)}")
            )
        return (
            parts[0]
            if len(parts) == 1
            else {name: np.concatenate([x[name] for x in parts])[:n] for name in targets}
        )

    def evidence(self, given: Conditions, row: int | None, targets: Iterable[str]) -> dict[str, Array]:
        """Return the values to condition on, as columns of length 1.

        They are the fixed values in `given`, and the cells of `row`, empty or not, for the variables that
        are neither targets nor restricted to a range.
        """
        if given.averaged:
            raise Error(
                f"Give {given.averaged[0]!r} a value or a range. Only information averages over a condition."
            )
        cells = {} if row is None else self.cells_at(np.array([row]), [*targets, *given.ranges])
        return cells | given.fixed_columns(1)

    def score_in_rows(
        self, values: Mapping[str, Array], rows: Array, given: Iterable[str] | None = None
    ) -> Array:
        """Return the log density of `values` in each of these rows of the table, given its other cells.

        `given` names the variables to condition on. None means all the others.
        """
        names = self.cells.keys() - values.keys() if given is None else {*given, ROW}
        evidence = self.cells_at(rows, without=self.cells.keys() - names)
        return self.ensemble.log_density(values, evidence, {}, len(rows))

    def predict(self, name: str, rows: Array, draws: int | None) -> Prediction:
        """Predict a variable in these rows. A cell that has a value keeps it, with confidence 1."""
        result = Prediction(self.cells[name][rows], np.ones(len(rows)))
        empty, rules = np.isnan(result.values), self.generator.rules
        if empty.any():
            result.values[empty] = rules.implied(
                name, self.cells_at(rows[empty], without=[name]), empty.sum()
            )
        if (empty := np.isnan(result.values)).any():
            evidence, n = self.cells_at(rows[empty], without=[name]), int(empty.sum())
            values, result.confidences[empty] = predict(self.ensemble, name, evidence, n, draws, rules.allows)
            evidence[name] = self.generator.scale(name).recorded(values)
            result.values[empty] = rules.kept(evidence, {name: np.ones(n, bool)}, None)[name]
        return result

    def correlations(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return R² and its p-value for each pair of positions (first[i], second[i]), from the table."""
        cells = self.generator.data if self.table and self.is_current else self.cells  # each subject once
        columns = [cells[name] for name in self.spec.names]
        nominal = [bool(variable.labels) for variable in self.spec.variables.values()]
        return correlate_pairs(columns, nominal, first, second)
