"""The posterior of two groups of outputs given the inputs: whether they are related, and if so, how."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from gpms.smooth_regression.column import Column
from gpms.smooth_regression.evidence import Evidence, Relation, evidence_of, weigh_relation
from gpms.smooth_regression.imputation import candidate_inputs
from gpms.smooth_regression.links import OutputFit, fit_links
from gpms.smooth_regression.residuals import (
    InputRows,
    MarginalFit,
    fit_marginal,
    residual_basis,
    residual_key,
)
from gpms.smooth_regression.selection import selected
from ppl.plugin import Array, Columns, Variable

Side = tuple[Column, ...]
Value = TypeVar("Value")

_REMEMBERED_CELLS = 2_000_000  # rows times first-stage fits, each of which takes about 60 bytes
# All values below are judgments. With this log Bayes factor, more rows would not change the verdict.
_DECISIVE = 6.0
_MAX_OUTPUTS = 24  # of a side, the most telling first; a limit on time
# A label's effect takes up nearly all of the residuals of fewer rows than this.
_MIN_ROWS_PER_EFFECT = 3
# A row with empty inputs gets this many candidates. They are too few if the outputs' means move by several
# times the noise from one to another, so a row is used only if the product of the two sides' moves is within
# this bound. Beyond it, the row would say little about the relation anyway.
_CANDIDATES, _MAX_SHARED_MOVE = 48, 2.0
# The first stage needs this many complete rows for each input and its intercept, or else it starts from all.
_MIN_ROWS_PER_INPUT = 6
_REFITS, _REFITS_FROM_ALL_ROWS = 1, 4


class _lazy(Generic[Value]):
    """A cached property with no lock. In Python 3.11 all instances share one, so fits would wait in turn."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


class EncodedTable:
    """The columns of a table, and the first-stage fits on complete rows, which many questions share."""

    def __init__(self, variables: Sequence[Variable], data: Columns) -> None:
        self._variables, self._data = {variable.name: variable for variable in variables}, data
        self.rows = len(data[variables[0].name])
        self.column = lru_cache(maxsize=max(_REMEMBERED_CELLS // 2 // (self.rows + 1), 64))(self._column)
        self.marginal = lru_cache(maxsize=max(_REMEMBERED_CELLS // (self.rows + 100), 64))(self._marginal)
        self.alone = lru_cache(maxsize=1024)(self._alone)

    def _alone(self, column: Column) -> OutputFit:
        return SidesPosterior(self, (column,), (), ()).independent.first[0]

    def _column(self, name: str) -> Column:
        return Column(self._variables[name], self._data[name])

    def _marginal(self, column: Column, inputs: Side) -> tuple[MarginalFit, Evidence]:
        own = InputRows(inputs, (np.arange(self.rows),) * len(inputs))
        fit = fit_marginal(column, own, _seen_in_all(inputs, self.rows))
        return fit, evidence_of(fit, fit.residuals(column.targets, own.bases()))


class Network(NamedTuple):
    """Two sides' outputs, each given the inputs and those before it. If `related`, the sides are linked."""

    first: tuple[OutputFit, ...]
    second: tuple[OutputFit, ...]
    related: bool
    apart: tuple[OutputFit, ...] = ()  # outputs that tell nothing of the other side, each on its own

    def sample(self, rng: np.random.Generator) -> "Network":
        """Draw the coefficients from their posterior."""
        sides = self.first, self.second, self.apart
        first, second, apart = (tuple(one.sample(rng) for one in side) for side in sides)
        return Network(first, second, self.related, apart)

    def log_likelihood(self, rows: Array, inputs: InputRows) -> Array:
        """Return the log likelihood of the outputs in these rows of the table, if their inputs were these."""
        bases, total = inputs.bases(), np.zeros(rows.size)
        parents = _parents(self.first, self.second, self.related)
        for fit in (*self.first, *self.second):
            targets = [target.take(rows) for target in fit.column.targets]
            total += fit.observe(targets, bases, any(fit is one for one in parents))
        return total

    def optimism(self) -> float:
        """Return by how much the mean log density of the training rows flatters it, as Akaike reckons.

        WAIC would charge twice, since a draw varies the coefficients of both stages, which overlap.
        """
        total = 0.0
        for fit in (*self.first, *self.second, *self.apart):
            # A link's scale and intercept only repeat those of the first stage.
            freedom = sum(one.freedom for one in fit.marginal.regressions)
            freedom += sum(max(link.freedom - 2, 0) for link in fit.links)
            total += freedom / max(int(fit.column.is_seen.sum()), 1)
        return total

    @property
    def freedom(self) -> float:
        """The effective number of the links' coefficients."""
        return sum(link.freedom for fit in (*self.first, *self.second) for link in fit.links)


class _Completed(NamedTuple):
    """The table with empty inputs filled in where that could be done, and the first stage fitted to it."""

    inputs: InputRows
    usable: Array
    marginals: dict[str, MarginalFit]


class SidesPosterior:
    """The fit of two sides given inputs. Each part is computed when it is first needed."""

    @classmethod
    def of(cls, table: EncodedTable, first: Side, second: Side, inputs: Side) -> "SidesPosterior":
        """Fit the outputs that tell of the other side, given the inputs that tell of them."""
        outputs = first + second
        if second:
            first, second = selected(first, second, _MAX_OUTPUTS), selected(second, first, _MAX_OUTPUTS)
        apart = tuple(one for one in outputs if one not in first + second)
        return cls(table, first, second, selected(inputs, first + second, len(inputs)), apart)

    def __init__(
        self, table: EncodedTable, first: Side, second: Side, inputs: Side, apart: Side = ()
    ) -> None:
        self._table, self.first, self.second, self.inputs = table, first, second, inputs
        self._apart = apart
        self._own = InputRows(inputs, (np.arange(table.rows),) * len(inputs))
        self._is_complete = _seen_in_all(inputs, table.rows)
        self._is_shared = _seen_in_any(first, table.rows) & _seen_in_any(second or first, table.rows)
        self._incomplete = np.flatnonzero(self._is_shared & ~self._is_complete)

    def dependence(self, nats: float) -> float:
        """Return the probability that the sides are related by more than this. For 0, its prior is 0.5."""
        return self._relation.probability_above(nats) if self.second else 0.0

    def sample(self, level: float, rng: np.random.Generator) -> Network:
        """Draw from the posterior. The sides are independent if `level`, a uniform number, is low enough."""
        if level < 1 - self.dependence(0):
            return self.independent.sample(rng)
        networks, weights = self.related
        return networks[rng.choice(len(networks), p=weights)].sample(rng)

    @_lazy
    def _relation(self) -> Relation:
        """The evidence for a relation, and its rough size.

        Filled-in rows are drawn as if the sides were independent. That cannot fake a relation, but could
        dilute one. So the Bayes factor is the mean of those with and without them.
        """
        found = {one.name: self._table.marginal(one, self.inputs)[1] for one in self._outputs}
        relation = self._weigh(found, self._own, self._is_complete)
        if self._incomplete.size and relation.log_factor < _DECISIVE:
            inputs, usable, marginals = self._completed
            if (usable & ~self._is_complete).any():
                bases = inputs.bases()
                found = {
                    name: evidence_of(fit, fit.residuals(fit.column.targets, bases))
                    for name, fit in marginals.items()
                }
                return relation.averaged_with(self._weigh(found, inputs, usable))
        return relation

    @_lazy
    def independent(self) -> Network:
        """The fit in which the sides are independent."""
        return self._network(self._completed, self.first, self.second, related=False)

    @_lazy
    def related(self) -> tuple[list[Network], Array]:
        """The fits in which one side or the other comes first, and their weights by Akaike's criterion."""
        networks, scores = [], []
        rows = np.flatnonzero(self._is_shared & self._completed.usable)
        for sides in ((self.first, self.second), (self.second, self.first)):
            completed, rng = self._completed, np.random.default_rng(1)
            network = self._network(completed, *sides, related=True)
            scores.append(network.log_likelihood(rows, completed.inputs.take(rows)).sum() - network.freedom)
            for _ in range(2 if (completed.usable & ~self._is_complete).any() else 0):
                completed = completed._replace(inputs=self._filled(network, rng))
                network = self._network(completed, *sides, related=True)
            networks.append(network)
        weights = np.exp(np.array(scores) - max(scores))
        return networks, weights / weights.sum()

    @property
    def _outputs(self) -> Side:
        return self.first + self.second

    def _weigh(self, found: dict[str, Evidence], inputs: InputRows, usable: Array) -> Relation:
        first, second = ([found[one.name] for one in side] for side in (self.first, self.second))
        return weigh_relation(first, second, inputs, np.flatnonzero(self._is_shared & usable))

    def _network(self, completed: _Completed, first: Side, second: Side, related: bool) -> Network:
        inputs, usable, marginals = completed
        bases, residuals = inputs.bases(), {}
        for column, source in zip(*inputs, strict=True):
            if any(column.name in fit.grouped_by for fit in marginals.values()):
                usable = usable & (column.rows_of_value[source] >= _MIN_ROWS_PER_EFFECT)
        for name, fit in marginals.items():
            residuals[name] = fit.residuals(fit.column.targets, bases).ends
        for column in _parents(first, second, related):
            bases[residual_key(column)] = residual_basis(column, residuals[column.name])
        earlier, later = ([marginals[one.name] for one in side] for side in (first, second))
        parents, rows = (earlier, usable & self._is_shared) if related else ([], usable)
        return Network(
            tuple(fit_links(earlier, [], self.inputs, residuals, bases, usable)),
            tuple(fit_links(later, parents, self.inputs, residuals, bases, rows)),
            related,
            tuple(map(self._table.alone, self._apart)),
        )

    @_lazy
    def _completed(self) -> _Completed:
        """Fill in empty inputs and refit in turn, under independence: stochastic expectation-maximization."""
        marginals = {one.name: self._table.marginal(one, self.inputs)[0] for one in self._outputs}
        completed = _Completed(self._own, self._is_complete, marginals)
        if not self._incomplete.size:
            return completed
        rng, refits = np.random.default_rng(0), _REFITS
        fewest = min(np.count_nonzero(one.is_seen & self._is_complete) for one in self._outputs)
        if fewest < _MIN_ROWS_PER_INPUT * (len(self.inputs) + 1):
            usable, refits = self._is_complete | self._is_shared, _REFITS_FROM_ALL_ROWS
            completed = self._refitted(self._chosen(np.zeros(self._incomplete.size, np.intp)), usable)
        for remaining in range(refits, -1, -1):
            usable = self._is_complete.copy()
            usable[self._incomplete] = self._shared_moves(completed.marginals) <= _MAX_SHARED_MOVE
            if not usable[self._incomplete].any():
                return _Completed(self._own, usable, completed.marginals)
            inputs = self._filled(self._network(completed, self.first, self.second, related=False), rng)
            completed = (
                self._refitted(inputs, usable) if remaining else _Completed(inputs, usable, completed[2])
            )
        return completed

    def _refitted(self, inputs: InputRows, usable: Array) -> _Completed:
        return _Completed(
            inputs, usable, {one.name: fit_marginal(one, inputs, usable) for one in self._outputs}
        )

    @_lazy
    def _candidates(self) -> InputRows:
        return candidate_inputs(self.inputs, self._incomplete, _CANDIDATES, np.random.default_rng(0))

    def _shared_moves(self, marginals: dict[str, MarginalFit]) -> Array:
        """Return, for each incomplete row, the product of how far each side moves over its candidates."""
        bases, product = self._candidates.bases(), np.ones(self._incomplete.size)
        for side in filter(None, (self.first, self.second)):
            squares = []
            for regression in (one for column in side for one in marginals[column.name].regressions):
                predicted = regression.predict(bases, self._incomplete.size * _CANDIDATES)
                mean, log_spread = (values.reshape(-1, _CANDIDATES) for values in predicted)
                squares.append(
                    mean.var(axis=1) * np.exp(-2 * log_spread.mean(axis=1)) + log_spread.var(axis=1)
                )
            product *= np.sqrt(np.max(squares, axis=0))
        return product

    def _filled(self, network: Network, rng: np.random.Generator) -> InputRows:
        """Draw one candidate for each incomplete row, in proportion to the likelihood of its outputs."""
        scores = network.log_likelihood(np.repeat(self._incomplete, _CANDIDATES), self._candidates)
        return self._chosen((scores + rng.gumbel(size=scores.size)).reshape(-1, _CANDIDATES).argmax(axis=1))

    def _chosen(self, candidates: Array) -> InputRows:
        """Return the table's inputs, with one of its candidates in each incomplete row."""
        chosen = self._candidates.take(np.arange(candidates.size) * _CANDIDATES + candidates)
        sources = tuple(source.copy() for source in self._own.sources)
        for source, filled in zip(sources, chosen.sources, strict=True):
            source[self._incomplete] = filled
        return InputRows(self.inputs, sources)


def _parents(first: Sequence[Value], second: Sequence[Value], related: bool) -> tuple[Value, ...]:
    """Return the outputs whose residuals a later output depends on."""
    return *(first if related else first[:-1]), *second[:-1]


def _seen_in_all(columns: Side, n: int) -> Array:
    return np.logical_and.reduce([np.ones(n, bool), *(one.is_seen for one in columns)])


def _seen_in_any(columns: Side, n: int) -> Array:
    return np.logical_or.reduce([np.zeros(n, bool), *(one.is_seen for one in columns)])
