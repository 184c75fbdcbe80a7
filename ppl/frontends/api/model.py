"""A fitted ensemble, from Python."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.errors import Error
from ppl.frontends.api.posterior import Posterior
from ppl.frontends.display.markup import render
from ppl.frontends.display.text import listed
from ppl.inference import ROW, ConditionalPart, dependence_matrix
from ppl.interpreter import (
    MAX_DRAWS,
    Catalog,
    ConditionBuilder,
    FittedModel,
    Namespace,
    summary,
    whole_number,
)
from ppl.language import ModelReference, Name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Variables = str | Iterable[str]

_MAX_IN_A_HEATMAP = 1000


class Model:
    """The models of one generator, as they are at each call. `Connection.model` makes it."""

    __module__ = "ppl"

    def __init__(self, catalog: Catalog, name: str) -> None:
        self._catalog = catalog
        found = catalog.resolve(ModelReference(Name(name)))
        self._reference = ModelReference(Name(found if isinstance(found, str) else name))

    def mutual_information(
        self,
        a: Variables,
        b: Variables,
        given: Mapping[str, Any] | None = None,
        marginalize: Variables = (),
        *,
        samples: int | None = None,
    ) -> Posterior:
        """The posterior of I(a : b) at the values in `given`, averaged over the variables in `marginalize`.

        `samples` fixes the number of Monte Carlo draws for each model.
        """
        fitted = self._fitted()
        first, second = (tuple(map(fitted.generator.target, _listed(side))) for side in (a, b))
        conditions = _given(fitted, given, marginalize).of_new_rows()
        draws = None if samples is None else whole_number(samples, "samples", 2, MAX_DRAWS)
        values, errors = np.array(fitted.information(first, second, conditions, draws)).T
        known = [*(f"{name} = {value}" for name, value in (given or {}).items()), *conditions.averaged]
        label = f"I({', '.join(first)} : {', '.join(second)}{' | ' * bool(known)}{', '.join(known)})"
        return Posterior(values, float(np.linalg.norm(errors)) / len(errors), label)

    def simulate(
        self, variables: Variables, given: Mapping[str, Any] | None = None, n: int = 1
    ) -> pd.DataFrame:
        """n new rows. `given={"rowid": 3}` takes the other cells from that row of the table."""
        fitted = self._fitted()
        targets = [fitted.generator.variable(name) for name in _listed(variables)]
        conditions = _given(fitted, given)
        return fitted.simulate(
            targets, conditions.conditions(), whole_number(n, "n", 0, 10**12), conditions.row
        )

    def logpdf(
        self, values: pd.DataFrame | Mapping[str, Any], given: pd.DataFrame | Mapping[str, Any] | None = None
    ) -> Array:
        """The log density of each row of `values` as a new row. Empty cells are integrated out.

        `given` has one row for each row of `values`, or one for all.
        """
        fitted, frame = self._fitted(), _frame(values, "values")
        generator, n = fitted.generator, len(frame)
        targets = _encoded(fitted, frame, [generator.target(name) for name in frame.columns])
        conditions = _frame({} if given is None else given, "given")
        known = _encoded(fitted, conditions, [generator.variable(name) for name in conditions.columns])
        if known and len(conditions) not in (1, n):
            raise Error(f"given has {len(conditions)} rows, but values has {n}.")
        if not targets or not n:
            return np.zeros(n)
        return fitted.ensemble.log_density(
            targets, {name: np.resize(column, n) for name, column in known.items()}, {}, n
        )

    def score_cells(self, frame: pd.DataFrame) -> pd.DataFrame:
        """For a frame shaped like the table, the log density of each value were it in that cell.

        The rest of its row is taken from the table. NaN stays NaN, as do columns that are not modeled.
        """
        fitted = self._fitted()
        if not isinstance(frame, pd.DataFrame) or len(frame) != len(fitted.cells[ROW]):
            raise Error(
                f"score_cells takes a DataFrame with the table's {len(fitted.cells[ROW])} rows, in order."
            )
        modeled = fitted.generator.modeled
        columns = Namespace(
            [*self._catalog.database.column_names(fitted.table), *modeled.names], "The table has no column"
        )
        scores = np.full(frame.shape, np.nan)
        for position, (label, column) in enumerate(frame.items()):
            if name := modeled.find(columns[str(label)]):
                values = fitted.generator.encode(name, column)
                if len(rows := np.flatnonzero(~np.isnan(values))):
                    scores[rows, position] = fitted.score_in_rows({name: values[rows]}, rows)
        return pd.DataFrame(scores, index=frame.index, columns=frame.columns)

    def plot_dependence(self, variables: Variables | None = None, ax: "Axes | None" = None) -> "Axes":
        """A heatmap of P(mutual information > 0.02) for each pair, with related variables side by side."""
        from ppl.frontends.plots.heatmap import draw_heatmap

        fitted = self._fitted()
        generator = fitted.generator
        asked = generator.modeled.names if variables is None else _listed(variables)
        names = list(dict.fromkeys(map(generator.target, asked)))
        if not 2 <= len(names) <= _MAX_IN_A_HEATMAP:
            raise Error(
                f"A heatmap shows 2 to {_MAX_IN_A_HEATMAP:,} variables, not {len(names):,}. "
                "List the ones to show in `variables`."
            )
        return draw_heatmap(ax, names, dependence_matrix(fitted.ensemble, generator.positions(names)))

    def plot_simulation(
        self, x: str, y: str | None = None, given: Mapping[str, Any] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """The table's rows against simulated ones: histograms of one variable, or a scatter plot of two."""
        from ppl.frontends.plots.rows import draw_simulation

        fitted = self._fitted()
        names = [fitted.generator.variable(name) for name in ([x] if y is None else [x, y])]
        conditions = _given(fitted, given)
        return draw_simulation(ax, fitted, names, conditions.conditions(), conditions.row)

    def plot_graph(self, ax: "Axes | None" = None) -> "Axes":
        """Which model gives which variables, from which inputs and parameters."""
        from ppl.frontends.plots.graph import draw_graph

        return draw_graph(ax, self._fitted().generator)

    def plot_traces(self, parameter: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Each chain's log joint density, or its value of a parameter, after each iteration."""
        from ppl.frontends.plots.traces import draw_traces

        return draw_traces(ax, self._fitted(), parameter)

    def __repr__(self) -> str:
        facts = summary(self._fitted())
        return f"{facts['name']}: {_sizes(facts)}" + (
            f"\nWarning: {facts['warning']}" if facts["warning"] else ""
        )

    def _repr_html_(self) -> str:
        fitted = self._fitted()
        facts, spec = summary(fitted), fitted.spec
        parts = [
            (
                f"{conditional.name} (parameter)",
                ConditionalPart(conditional).label,
                _few(sorted(conditional.variables)),
            )
            for conditional in spec.priors
        ]
        for part in spec.parts:
            inputs = sorted(part.conditional.variables) if isinstance(part, ConditionalPart) else part.inputs
            parts.append((_few(part.outputs), part.label, _few(inputs)))
        return render(
            "model.html", name=facts["name"], sizes=_sizes(facts), parts=parts, warning=facts["warning"]
        )

    def _fitted(self) -> FittedModel:
        return FittedModel(self._catalog, self._reference)


def _sizes(facts: Mapping[str, Any]) -> str:
    return ", ".join(f"{facts[key]:,} {key}" for key in ("rows", "variables", "models", "iterations"))


def _few(names: Sequence[str]) -> str:
    return listed(names, 160)


def _listed(variables: Variables) -> list[str]:
    if isinstance(variables, str):
        return [variables]
    if not isinstance(variables, Iterable):
        raise Error(f"Variables are given as a name or a list of names, not as {variables!r}.")
    return list(variables)


def _given(
    fitted: FittedModel, values: Mapping[str, Any] | None, averaged: Variables = ()
) -> ConditionBuilder:
    if values is not None and not isinstance(values, Mapping):
        raise Error(
            "given must be a dict of names and values. To average over variables, list them in marginalize."
        )
    given = ConditionBuilder(fitted)
    for name, value in (values or {}).items():
        given.add(name, "=", [value])
    for name in _listed(averaged):
        given.add(name, None)
    return given


def _frame(source: pd.DataFrame | Mapping[str, Any], argument: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, Mapping):
        raise Error(f"{argument} must be a DataFrame or a dict, not {type(source).__name__}.")
    try:
        return pd.DataFrame([source] if all(map(pd.api.types.is_scalar, source.values())) else dict(source))
    except ValueError as cause:
        raise Error(f"{argument} does not make a table: {cause}") from None


def _encoded(fitted: FittedModel, frame: pd.DataFrame, names: list[str]) -> dict[str, Array]:
    if len(set(names)) < len(names):
        raise Error("Two columns of the frame name the same variable.")
    return {
        name: fitted.generator.encode(name, frame.iloc[:, position]) for position, name in enumerate(names)
    }
