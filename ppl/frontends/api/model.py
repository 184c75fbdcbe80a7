"""`Model`: query and plot a generator from Python."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ppl.analysis import dependence_matrix
from ppl.contract import Array
from ppl.errors import Error
from ppl.frontends.api.posterior import Posterior
from ppl.frontends.api.structure import Structure, find_structure
from ppl.frontends.display.markup import render
from ppl.frontends.display.text import join_names
from ppl.inference import ROW, ConditionalPart, Effect, ModelSpec, Range, contrast, events, noise
from ppl.interpreter import (
    MAX_DRAWS,
    Catalog,
    ConditionBuilder,
    FittedModel,
    Namespace,
    completed_tables,
    contrasts,
    summary,
    whole_number,
)
from ppl.language import ModelReference, Name
from ppl.memory import refusing_beyond_memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Variables = str | Iterable[str]

_MAX_HEATMAP_VARIABLES, _MAX_IMPUTATIONS = 1000, 10_000


class Model:
    """A generator, for queries and plots from Python. `Connection.model` makes it.

    A fitted generator has several chains, which the language calls its models. Each gives one draw from the
    posterior. Every method answers from the chains as they are at the time of the call. A generator that
    has something to learn from data needs ANALYZE first; one that is written out in full does not.

    Examples
    --------
    >>> import ppl
    >>> db = ppl.connect()
    >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); y ~ normal(x, 1))")
    >>> model = db.model("g")
    >>> model.simulate(["x", "y"], n=100).shape
    (100, 2)
    >>> db.close()
    """

    __module__ = "ppl"

    def __init__(self, catalog: Catalog, name: str) -> None:
        self._catalog = catalog
        catalog.catch_up()
        found = catalog.resolve(ModelReference(Name(name)))
        self._name = found if isinstance(found, str) else name

    @refusing_beyond_memory
    def mutual_information(
        self,
        a: Variables,
        b: Variables,
        given: Mapping[str, Any] | None = None,
        marginalize: Variables = (),
        *,
        samples: int | None = None,
    ) -> Posterior:
        """Estimate the posterior of the mutual information I(a : b | conditions), in nats.

        Each posterior draw θ gives E[log p(a, b | c, θ) - log p(a | c, θ) - log p(b | c, θ)], where c
        stands for the conditions. The expectation is over new rows that have the values in `given`. It is 0
        if a and b are independent given c. Two normal variables with correlation r have -log(1 - r²) / 2.

        Parameters
        ----------
        a : str or Iterable[str]
            One variable, or several that are taken together.
        b : str or Iterable[str]
            The variable or variables on the other side.
        given : Mapping[str, Any], optional
            Conditions with a fixed value, by variable. A missing value drops its condition.
        marginalize : str or Iterable[str]
            Conditions whose values are averaged over, as in conditional mutual information.
        samples : int, optional
            The number of Monte Carlo samples for each posterior draw. By default it is chosen for you.

        Returns
        -------
        Posterior
            One estimate for each posterior draw, and their Monte Carlo error.

        Examples
        --------
        Both a and b follow x. They have a correlation of 0.5, and so share 0.14 nats, but nothing given x.

        >>> import ppl
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); a ~ normal(x, 1); b ~ normal(x, 1))")
        >>> model = db.model("g")
        >>> 0.1 < model.mutual_information("a", "b").mean < 0.2
        True
        >>> model.mutual_information("a", "b", marginalize="x").mean
        0.0
        >>> db.close()
        """
        fitted = self._fitted()
        first, second = (tuple(map(fitted.generator.target, _as_names(side))) for side in (a, b))
        conditions = _build_conditions(fitted, given, marginalize).of_new_rows()
        draws = None if samples is None else whole_number(samples, "samples", 2, MAX_DRAWS)
        values, errors, _ = fitted.information([fitted.question(first, second, conditions)], draws).take(0)
        known = _listed(given, conditions.averaged)
        label = f"I({', '.join(first)} : {', '.join(second)}{' | ' * bool(known)}{known})"
        if samples is None:
            noise.warn_if_mostly_noise(values, errors)
        is_noisy = noise.is_mostly_noise(values, errors)
        return Posterior(values, noise.error_of_mean(values, errors), label, is_noisy)

    @refusing_beyond_memory
    def contrast(
        self,
        outcome: str | Mapping[str, Any],
        cause: str,
        between: Sequence[Any],
        given: Mapping[str, Any] | None = None,
        marginalize: Variables = (),
        *,
        samples: int | None = None,
    ) -> Posterior:
        """Estimate the posterior of how much the outcome's mean differs between two values of a cause.

        Each posterior draw gives E[outcome | second value, z] - E[outcome | first value, z], averaged over
        the table's values z of the conditions. It is in the outcome's own units. It is a causal effect only
        if the conditions hold every common cause of the two, and nothing that the cause changes.

        Parameters
        ----------
        outcome : str or Mapping[str, Any]
            A variable whose values are numbers. Or a variable and one of its values, as in
            `{"died": "yes"}`, for a difference in the probability of that value.
        cause : str
            The variable that is set.
        between : Sequence
            Its first value and its second.
        given : Mapping[str, Any], optional
            Conditions with a fixed value, by variable. A missing value drops its condition.
        marginalize : str or Iterable[str]
            Conditions whose values are averaged over: the variables to adjust for.
        samples : int, optional
            The number of Monte Carlo samples for each posterior draw. By default it is chosen for you.

        Returns
        -------
        Posterior
            One estimate for each posterior draw, and their Monte Carlo error.

        Examples
        --------
        >>> import ppl
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (z ~ normal(0, 1); x ~ normal(z, 1); y ~ normal(x + z, 1))")
        >>> round(db.model("g").contrast("y", "x", (0, 2), marginalize="z").mean, 2)
        2.0
        >>> db.close()
        """
        fitted = self._fitted()
        effect, title, known = _effect(fitted, outcome, cause, given, marginalize)
        if isinstance(between, str) or not isinstance(between, Collection) or len(between) != 2:
            raise Error(f"between takes two values of {effect.cause!r}, as in (0, 1), not {between!r}.")
        first, second = between
        settings = (contrasts.setting(fitted, effect.cause, value) for value in between)
        draws = None if samples is None else whole_number(samples, "samples", 2, MAX_DRAWS)
        values, errors, _ = contrast(fitted.ensemble, effect, next(settings), next(settings), draws).take(0)
        label = f"Δ {title} ({effect.cause}: {first} → {second}{' | ' * bool(known)}{known})"
        is_noisy = noise.is_mostly_noise(*(x / (values.std() or 1) for x in (values, errors)))
        return Posterior(values, noise.error_of_mean(values, errors), label, is_noisy, title)

    @refusing_beyond_memory
    def impute(self, m: int = 5) -> list[pd.DataFrame]:
        """Return m copies of the table in which the empty cells are filled by random draws.

        Each copy comes from one posterior draw, so the copies differ by as much as the data leave open, and
        Rubin's rules apply: analyze each, average the estimates, and add the variance between them to their
        own. INFER gives each cell's best guess instead, which would make relations look too strong.

        Parameters
        ----------
        m : int
            The number of copies. Beyond the generator's number of models, the models are used again.

        Returns
        -------
        list[pandas.DataFrame]
            The table's rows and columns, in order. A column that is not modeled stays as it is.

        Examples
        --------
        >>> import pandas as pd
        >>> import ppl
        >>> db = ppl.connect()
        >>> db.load("t", pd.DataFrame({"x": [0.5, 1.5, 2.5], "y": [None, 3.0, 5.0]}))
        >>> _ = db.execute('''
        ...     CREATE POPULATION p FOR t (x NUMERICAL; y NUMERICAL);
        ...     CREATE GENERATOR g FOR p (x ~ normal(0, 2); y ~ normal(2 * x, 0.001))
        ... ''')
        >>> [copy.y.round(1).tolist() for copy in db.model("g").impute(2)]
        [[1.0, 3.0, 5.0], [1.0, 3.0, 5.0]]
        >>> db.close()
        """
        return completed_tables(self._fitted(), whole_number(m, "m", 1, _MAX_IMPUTATIONS))

    @refusing_beyond_memory
    def simulate(
        self, variables: Variables, given: Mapping[str, Any] | None = None, n: int = 1
    ) -> pd.DataFrame:
        """Draw new rows from the posterior predictive distribution p(variables | given, data).

        Each call gives different rows.

        Parameters
        ----------
        variables : str or Iterable[str]
            The variables to draw jointly.
        given : Mapping[str, Any], optional
            Values to condition on, by variable. A missing value drops its condition. `{"rowid": 3}`
            conditions on the other cells of the table's third row.
        n : int
            The number of rows.

        Returns
        -------
        pandas.DataFrame
            n rows, with a column for each variable.

        Examples
        --------
        >>> import ppl
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); y ~ normal(2 * x, 0.001))")
        >>> db.model("g").simulate("y", given={"x": 3}, n=2).round(1)
             y
        0  6.0
        1  6.0
        >>> db.close()
        """
        fitted = self._fitted()
        targets = [fitted.generator.variable(name) for name in _as_names(variables)]
        conditions = _build_conditions(fitted, given)
        return fitted.simulate(
            targets, conditions.conditions(), whole_number(n, "n", 0, 10**12), conditions.row
        )

    @refusing_beyond_memory
    def logpdf(
        self, values: pd.DataFrame | Mapping[str, Any], given: pd.DataFrame | Mapping[str, Any] | None = None
    ) -> Array:
        """Return the posterior predictive log density log p(values | given, data) of new rows.

        Densities are in the data's own units; for discrete values they are probabilities. A missing value
        is integrated out.

        Parameters
        ----------
        values : pandas.DataFrame or Mapping[str, Any]
            The rows to score, with a column for each variable. A dict of scalars is one row.
        given : pandas.DataFrame or Mapping[str, Any], optional
            Values to condition on: one row for each row of `values`, or one row for all.

        Returns
        -------
        numpy.ndarray
            The log density of each row of `values`.

        Examples
        --------
        >>> import ppl
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); y ~ normal(x, 1))")
        >>> db.model("g").logpdf({"y": [2, 3]}, given={"x": 2}).round(3)
        array([-0.919, -1.419])
        >>> db.close()
        """
        fitted, frame = self._fitted(), _as_frame(values, "values")
        generator, n = fitted.generator, len(frame)
        targets = _encode_columns(fitted, frame, [generator.target(name) for name in frame.columns])
        conditions = _as_frame({} if given is None else given, "given")
        known = _encode_columns(fitted, conditions, [generator.variable(name) for name in conditions.columns])
        if known and len(conditions) not in (1, n):
            raise Error(f"given has {len(conditions)} rows, but values has {n}.")
        if not targets or not n:
            return np.zeros(n)
        return fitted.ensemble.log_density(
            targets, {name: np.resize(column, n) for name, column in known.items()}, {}, n
        )

    @refusing_beyond_memory
    def score_cells(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the log density of each value in a frame, were it in that cell of the table.

        The value in row i and column j gets log p(value | the table's other cells in row i, data). To score
        held-out cells, fit a table in which they are empty, and pass their true values here.

        Parameters
        ----------
        frame : pandas.DataFrame
            As many rows as the table, in the same order, and any of its columns.

        Returns
        -------
        pandas.DataFrame
            The log densities, with the index and columns of `frame`. They are NaN for a missing value and
            for a column that is not modeled.

        Examples
        --------
        >>> import pandas as pd
        >>> import ppl
        >>> db = ppl.connect()
        >>> db.load("t", pd.DataFrame({"x": [0.5, 1.5, 2.5], "y": [None, 1.2, 2.9]}))
        >>> _ = db.execute('''
        ...     CREATE POPULATION p FOR t (x NUMERICAL; y NUMERICAL);
        ...     CREATE GENERATOR g FOR p (x ~ normal(0, 2); y ~ normal(x, 1))
        ... ''')
        >>> db.model("g").score_cells(pd.DataFrame({"y": [0.5, None, None]})).round(3)
               y
        0 -0.919
        1    NaN
        2    NaN
        >>> db.close()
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

    @refusing_beyond_memory
    def structure(self, variables: Variables | None = None) -> Structure:
        """Find the direct relations: the pairs that stay dependent given every small set of other variables.

        The search is kept until the chains or the data change.

        Parameters
        ----------
        variables : Iterable[str], optional
            From 2 to 1,000 variables. Only these are used to explain relations away. By default, all.

        Returns
        -------
        Structure
            The edges, with the directions that colliders imply.

        Examples
        --------
        >>> import ppl
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (a ~ normal(0, 1); b ~ normal(0, 1); c ~ normal(a + b, 1))")
        >>> db.model("g").structure().edges
          name0 name1  probability  directed
        0     a     c          1.0      True
        1     b     c          1.0      True
        >>> db.close()
        """
        fitted = self._fitted()
        return find_structure(fitted, _targets(fitted, variables))

    def plot_dependence(self, variables: Variables | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a heatmap of P(mutual information > 0.02 nats) for each pair of variables.

        The variables are reordered so that related ones lie side by side.

        Parameters
        ----------
        variables : Iterable[str], optional
            From 2 to 1,000 variables. By default, all that are modeled.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes with the heatmap.

        Examples
        --------
        >>> import ppl
        >>> from matplotlib.figure import Figure
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); y ~ normal(x, 1); z ~ normal(0, 1))")
        >>> ax = db.model("g").plot_dependence(ax=Figure().subplots())
        >>> sorted(label.get_text() for label in ax.get_yticklabels())
        ['x', 'y', 'z']
        >>> db.close()
        """
        from ppl.frontends.plots.heatmap import draw_heatmap

        fitted = self._fitted()
        generator, names = fitted.generator, _targets(fitted, variables)
        if not 2 <= len(names) <= _MAX_HEATMAP_VARIABLES:
            raise Error(
                f"A heatmap shows 2 to {_MAX_HEATMAP_VARIABLES:,} variables, not {len(names):,}. "
                "List the ones to show in `variables`."
            )
        return draw_heatmap(ax, names, dependence_matrix(fitted.ensemble, generator.positions(names)))

    def plot_simulation(
        self, x: str, y: str | None = None, given: Mapping[str, Any] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw simulated rows over the table's rows, to show how well the generator fits.

        One variable gives histograms, and two give a scatter plot. Plotting changes no later simulation.

        Parameters
        ----------
        x : str
            The variable on the horizontal axis.
        y : str, optional
            The variable on the vertical axis.
        given : Mapping[str, Any], optional
            Values to condition on, as in `simulate`. Only the table's rows that match are shown; for a
            continuous variable, those are the nearest 20%.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes with the plot.

        Examples
        --------
        >>> import ppl
        >>> from matplotlib.figure import Figure
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); y ~ normal(x, 1))")
        >>> ax = db.model("g").plot_simulation("x", "y", ax=Figure().subplots())
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('x', 'y')
        >>> db.close()
        """
        from ppl.frontends.plots.rows import draw_simulation

        fitted = self._fitted()
        names = [fitted.generator.variable(name) for name in ([x] if y is None else [x, y])]
        conditions = _build_conditions(fitted, given)
        return draw_simulation(ax, fitted, names, conditions.conditions(), conditions.row)

    def plot_effect(
        self,
        outcome: str | Mapping[str, Any],
        cause: str,
        given: Mapping[str, Any] | None = None,
        marginalize: Variables = (),
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the outcome's mean at each value of a cause, adjusted as in `contrast`, with its 90% interval.

        A number gets a curve and a band over the middle 96% of its values, above a rug of them. Labels get a
        point and a bar each, the commonest 20 at most. A difference between two heights is a contrast.

        Parameters
        ----------
        outcome, cause, given, marginalize
            As in `contrast`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes with the curve.

        Examples
        --------
        >>> import ppl
        >>> from matplotlib.figure import Figure
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (z ~ normal(0, 1); x ~ normal(z, 1); y ~ normal(x * z, 1))")
        >>> ax = db.model("g").plot_effect("y", "x", marginalize="z", ax=Figure().subplots())
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('x', 'y')
        >>> db.close()
        """
        from ppl.frontends.plots.effects import draw_effect

        fitted = self._fitted()
        return draw_effect(ax, fitted, *_effect(fitted, outcome, cause, given, marginalize))

    def plot_graph(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the generator's clauses as a graph, from inputs and parameters to what they give.

        The graph shows how the generator was written, not which relations were found in the data.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes with the graph.

        Examples
        --------
        >>> import ppl
        >>> from matplotlib.figure import Figure
        >>> db = ppl.connect()
        >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(0, 1); y ~ poisson(exp(x)))")
        >>> ax = db.model("g").plot_graph(ax=Figure().subplots())
        >>> [text.get_text().split() for text in ax.texts if text.get_text()]
        [['x', '~', 'normal'], ['y', '~', 'poisson']]
        >>> db.close()
        """
        from ppl.frontends.plots.graph import draw_graph

        return draw_graph(ax, self._fitted().generator)

    def plot_traces(self, parameter: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw each chain's log joint density, or its value of a parameter, at each iteration.

        Chains that have converged level off and overlap. The title gives their R-hat, which is then near 1.
        For a BEST OF, the lines are sums over the members, and R-hat is the largest of theirs.

        Parameters
        ----------
        parameter : str, optional
            The name of a PARAMETER of the generator. By default, the log joint density is drawn.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes, with a line for each chain.

        Raises
        ------
        Error
            If the generator has nothing to infer, or has not been analyzed.

        Examples
        --------
        >>> import pandas as pd
        >>> import ppl
        >>> from matplotlib.figure import Figure
        >>> db = ppl.connect()
        >>> db.load("t", pd.DataFrame({"x": [0.5, 1.5, 2.5]}))
        >>> _ = db.execute('''
        ...     CREATE POPULATION p FOR t (x NUMERICAL);
        ...     CREATE GENERATOR g FOR p (PARAMETER center ~ normal(0, 10); x ~ normal(center, 1));
        ...     INITIALIZE 4 MODELS FOR g;
        ...     ANALYZE g FOR 100 ITERATIONS
        ... ''')
        >>> ax = db.model("g").plot_traces("center", ax=Figure().subplots())
        >>> len(ax.lines), ax.get_ylabel()
        (4, 'center')
        >>> db.close()
        """
        from ppl.frontends.plots.traces import draw_traces

        return draw_traces(ax, self._fitted().generator, parameter)

    def __repr__(self) -> str:
        fitted = self._fitted()
        facts, members = summary(fitted), [member.text for member in fitted.generator.statement.members]
        best_of = f"; the best of {_abbreviate(members)}" * bool(members)
        return f"{facts['name']}: {_describe_sizes(facts)}{best_of}" + (
            f"\nWarning: {facts['warning']}" if facts["warning"] else ""
        )

    def _repr_html_(self) -> str:
        fitted = self._fitted()
        facts, members = summary(fitted), fitted.generator.members
        is_best_of = bool(fitted.generator.statement.members)
        parts = [[one.name] * is_best_of + row for one in members for row in _describe_clauses(one.spec)]
        for name, gpm in fitted.generator.focused_gpms.items():
            parts.append([name] * is_best_of + ["each question's", gpm, "its conditions"])
        return render(
            "model.html",
            name=facts["name"],
            sizes=_describe_sizes(facts),
            headings=["best of"] * is_best_of + ["variables", "model", "given"],
            parts=parts,
            warning=facts["warning"],
        )

    def _fitted(self) -> FittedModel:
        self._catalog.catch_up()
        return FittedModel(self._catalog, ModelReference(Name(self._name)))


# The class claims the module `ppl`, so doctest would not otherwise find the examples of its methods.
__test__ = {"Model": Model}


def _describe_sizes(facts: Mapping[str, Any]) -> str:
    return ", ".join(f"{facts[key]:,} {key}" for key in ("rows", "variables", "models", "iterations"))


def _describe_clauses(spec: ModelSpec) -> list[list[str]]:
    """Return the variables, the model and the inputs of each clause."""
    rows = [
        [f"{prior.name} (parameter)", ConditionalPart(prior).label, _abbreviate(sorted(prior.variables))]
        for prior in spec.priors
    ]
    for part in spec.parts:
        inputs = sorted(part.conditional.variables) if isinstance(part, ConditionalPart) else part.inputs
        rows.append([_abbreviate(part.outputs), part.label, _abbreviate(inputs)])
    return rows


def _abbreviate(names: Sequence[str]) -> str:
    return join_names(names, 160)


def _as_names(variables: Variables) -> list[str]:
    if isinstance(variables, str):
        return [variables]
    if not isinstance(variables, Iterable):
        raise Error(f"Variables are given as a name or a list of names, not as {variables!r}.")
    return list(variables)


def _targets(fitted: FittedModel, variables: Variables | None) -> list[str]:
    """Return the distinct variables asked for, or all that are modeled."""
    asked = fitted.generator.modeled.names if variables is None else _as_names(variables)
    return list(dict.fromkeys(map(fitted.generator.target, asked)))


def _build_conditions(
    fitted: FittedModel, values: Mapping[str, Any] | None, averaged: Variables = ()
) -> ConditionBuilder:
    if values is not None and not isinstance(values, Mapping):
        raise Error(
            "given must be a dict of names and values. To average over variables, list them in marginalize."
        )
    given = ConditionBuilder(fitted)
    for name, value in (values or {}).items():
        given.add(name, "=", [value])
    for name in _as_names(averaged):
        given.add(name, None)
    return given


def _listed(given: Mapping[str, Any] | None, averaged: Iterable[str]) -> str:
    return ", ".join([*(f"{name} = {value}" for name, value in (given or {}).items()), *averaged])


def _effect(
    fitted: FittedModel,
    outcome: str | Mapping[str, Any],
    cause: str,
    given: Mapping[str, Any] | None,
    averaged: Variables,
) -> tuple[Effect, str, str]:
    """Return the effect, with the titles of its outcome and of its conditions."""
    generator, conditions = fitted.generator, _build_conditions(fitted, given, averaged).of_new_rows()
    measured: str | events.Predicate
    if not isinstance(outcome, Mapping):
        measured = title = generator.target(outcome)
    elif len(outcome) == 1:
        [(name, value)] = outcome.items()
        name = generator.target(name)
        measured = events.InRange(name, Range((("IN", (contrasts.setting(fitted, name, value),)),)))
        title = f"P({name} = {value})"
    else:
        raise Error('An outcome is a name, or one name with a value, as in {"died": "yes"}.')
    effect = contrasts.effect_of(fitted, measured, generator.variable(cause), conditions)
    return effect, title, _listed(given, conditions.averaged)


def _as_frame(source: pd.DataFrame | Mapping[str, Any], argument: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, Mapping):
        raise Error(f"{argument} must be a DataFrame or a dict, not {type(source).__name__}.")
    try:
        return pd.DataFrame([source] if all(map(pd.api.types.is_scalar, source.values())) else dict(source))
    except ValueError as cause:
        raise Error(f"{argument} does not make a table: {cause}") from None


def _encode_columns(fitted: FittedModel, frame: pd.DataFrame, names: list[str]) -> dict[str, Array]:
    if len(set(names)) < len(names):
        raise Error("Two columns of the frame name the same variable.")
    return {
        name: fitted.generator.encode(name, frame.iloc[:, position]) for position, name in enumerate(names)
    }
