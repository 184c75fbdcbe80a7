"""The contract between the interpreter and a generative population model (GPM).

A `GPM` is bound to training data and runs Markov chains on the posterior p(θ | data). A `State` holds one
chain's θ, and a `Draw` is the distribution p(outputs | inputs, θ) of a new row. Four methods are required:
`GPM.initialize`, `GPM.draw`, `Draw.simulate` and `Draw.logpdf`. Densities, simulations, predictions and
mutual information are all derived from those. Each class lists what its optional methods buy.

Every value is passed as a float64: a label is its index in `Variable.labels`, and NaN is a missing
value. Arrays that a GPM receives may be read-only, and it must never change them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array. The values of variables are always float64."""

Columns: TypeAlias = Mapping[str, Array]
"""A batch of rows: for each variable's name, a one-dimensional float64 array. All have the same length."""

State: TypeAlias = dict[str, Any]
"""All that a chain remembers. It is saved in the database without pickle, so it may hold only numeric
arrays, numbers, text, booleans and None, nested in lists and in dicts with text keys.
"""


class StatType(StrEnum):
    """The statistical type of a variable: which values it takes, and so how it is modeled.

    Attributes
    ----------
    NUMERICAL
        Any real number.
    MAGNITUDE
        A real number above 0.
    COUNTS
        One of 0, 1, 2, ...
    NOMINAL
        One of finitely many labels, in no order.
    ORDINAL
        One of finitely many labels, in order, such as a grade. See `GPM.accepts_ordinal`.

    Examples
    --------
    >>> from ppl.plugin import StatType
    >>> StatType("counts") is StatType.COUNTS
    True
    """

    NUMERICAL = "numerical"
    MAGNITUDE = "magnitude"
    COUNTS = "counts"
    NOMINAL = "nominal"
    ORDINAL = "ordinal"

    @property
    def has_labels(self) -> bool:
        """Whether a value is the index of a label, as it is for NOMINAL and ORDINAL."""
        return self in (StatType.NOMINAL, StatType.ORDINAL)


@dataclass(frozen=True)
class Variable:
    """An output or input of a GPM.

    Parameters
    ----------
    name : str
        The variable's key in every batch of rows.
    stattype : StatType
        Which values it takes.
    labels : tuple
        For a nominal or ordinal variable, its labels: the value i stands for `labels[i]`. Those of an ordinal
        one run from lowest to highest. A label may have no rows in the data. Other variables have no labels.
    censored : tuple
        For a column with cells such as <0.5, a triple (value, low, high) for each bound. In the data, that
        value stands for some number from `low` to `high`, one of which is infinite. It lies at the limit or
        just beyond it, so a GPM that ignores this treats the cell as equal to its limit.

    Examples
    --------
    >>> from ppl.plugin import StatType, Variable
    >>> sex = Variable("sex", StatType.NOMINAL, ("female", "male"))
    >>> [sex.labels[int(value)] for value in (1.0, 0.0)]
    ['male', 'female']
    """

    name: str
    stattype: StatType = StatType.NUMERICAL
    labels: tuple[Any, ...] = ()
    censored: tuple[tuple[float, float, float], ...] = ()


class Components(NamedTuple):
    """A finite mixture p(x) = Σ_k w_k Π_d p_k(x_d), evaluated at a batch of rows.

    `Draw.components` returns it.

    Attributes
    ----------
    log_weights : Array
        log w_k, of shape (components,). The weights sum to 1.
    log_likelihoods : Array
        log p_k(x_d) for each row, of shape (variables, components, rows).

    Examples
    --------
    Two coins are both fair, or else both show heads 9 times in 10. The probability of two heads is:

    >>> import numpy as np
    >>> from ppl.plugin import Components
    >>> heads = np.log([[0.5], [0.9]])
    >>> mixture = Components(np.log([0.5, 0.5]), np.array([heads, heads]))
    >>> (np.exp(mixture.log_weights) @ np.exp(mixture.log_likelihoods.sum(axis=0))).round(2)
    array([0.53])
    """

    log_weights: Array
    log_likelihoods: Array


class Draw(ABC):
    """One posterior draw θ, as the distribution p(outputs | inputs, θ) of a new row.

    New rows are independent given θ. A query never changes a draw, and several threads may query it at
    once. Densities are in the data's own units; at a discrete value or a point mass they are probabilities.

    A subclass must define `simulate` and `logpdf`, for any outputs given any others. The rest is optional:

    | Group | Member | What it buys |
    |---|---|---|
    | Core | `with_parameters` | Intervals that hold the doubt about parameters that the draw integrates out |
    | Core | `leaving_out` | A training row is scored and predicted without itself, and with no refit |
    | Structure | `blocks` | Information of exactly 0 between independent groups, with no sampling |
    | Structure | `pairwise_dependence` | The same for independent pairs within one block |
    | Structure | `components` | Shared draws and bounds for the pairs of a mixture |
    | Structure | `row_clusters`, `cluster_probabilities` | SIMILARITY and PREDICTIVE RELEVANCE |
    | Shortcut | `accepts_empty` | Rows with different missing values arrive in one batch |
    | Shortcut | `information` | Conditional mutual information in closed form |
    | Shortcut | `pair_information` | The mutual information of many pairs at once |

    Examples
    --------
    Outputs that are independent standard normals, so that `given` makes no difference:

    >>> import numpy as np
    >>> from ppl.plugin import Draw
    >>> class Noise(Draw):
    ...     def simulate(self, targets, given, n, rng):
    ...         return {name: rng.normal(size=n) for name in targets}
    ...
    ...     def logpdf(self, values, given):
    ...         return sum(-(x**2 + np.log(2 * np.pi)) / 2 for x in values.values())
    >>> Noise().logpdf({"x": np.array([0.0, 1.0])}, {}).round(3)
    array([-0.919, -1.419])
    >>> Noise().simulate(["x", "y"], {}, 5, np.random.default_rng(0))["y"].shape
    (5,)
    """

    accepts_empty: ClassVar[bool] = False
    """Whether an output in `values` or `given` may be NaN in some rows, where it is integrated out.

    A row with no values then has a log density of 0. Otherwise rows arrive grouped by their pattern of
    missing values, which is slower.
    """

    @abstractmethod
    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        """Draw n independent rows, row i from p(targets | given[i], θ). Required.

        Parameters
        ----------
        targets : Sequence[str]
            The outputs to draw jointly, in any order.
        given : Columns
            n values of every input, and of any outputs that are not targets. It may have no columns.
            Outputs that are neither given nor targets are integrated out.
        n : int
            The number of rows.
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        Columns
            A float64 array of shape (n,) for each target.
        """

    @abstractmethod
    def logpdf(self, values: Columns, given: Columns) -> Array:
        """Return log p(values[i] | given[i], θ) for each row i. Required.

        This must be the normalized density of the distribution that `simulate` draws from.

        Parameters
        ----------
        values : Columns
            The rows to score, on any of the outputs, in any order.
        given : Columns
            As many values of every input, and of any outputs that are not in `values`. It may have no
            columns. Outputs that are in neither are integrated out.

        Returns
        -------
        Array
            The log densities, of shape (rows,). An impossible row gets -inf, never NaN.
        """

    def blocks(self) -> Sequence[Sequence[str]] | None:
        """Partition the outputs into groups that are independent given the inputs. Optional.

        The groups B must satisfy p(outputs | inputs, θ) = Π_B p(B | inputs, θ). The information between
        groups, given the inputs, is then exactly 0 and needs no sampling.

        Returns
        -------
        Sequence[Sequence[str]] or None
            The names in each group, with every output in exactly one. None, the default, claims no
            independence.
        """
        return None

    def components(self, values: Columns) -> Components | None:
        """Evaluate some outputs as a finite mixture p(x | θ) = Σ_k w_k Π_d p_k(x_d). Optional.

        This applies if there are no inputs and the outputs are independent within each component. The mutual
        information of all their pairs then shares one set of simulated rows, which is much faster.

        Parameters
        ----------
        values : Columns
            The rows x at which to evaluate the mixture. Its variables all belong to one block.

        Returns
        -------
        Components or None
            log w_k and log p_k(x_d), with the variables in the order of `values`. None, the default, says
            that the distribution has no such form.
        """
        return None

    def information(self, a: Sequence[str], b: Sequence[str], given: Sequence[str]) -> float | None:
        """Return I(a : b | given) in closed form, if it is the same at all values of `given`. Optional.

        That is so among jointly normal variables, and among any increasing maps of them. The result then
        serves for fixed and for averaged conditions alike. This applies if there are no inputs.

        Parameters
        ----------
        a, b : Sequence[str]
            The outputs on the two sides. They and `given` belong to one block, and share no variable.
        given : Sequence[str]
            The outputs that are conditioned on. There may be none.

        Returns
        -------
        float or None
            The information in nats. None, the default, leaves it to be estimated by Monte Carlo.
        """
        return None

    def pair_information(
        self, names: Sequence[str], first: Array, second: Array, n: int, rng: np.random.Generator
    ) -> tuple[Array, Array] | None:
        """Return I(a : b) for many pairs at once, with no conditions. Optional.

        A value may be exact, a close quadrature, or the mean of log p(a, b) / (p(a) p(b)) over n simulated
        rows, which the pairs may share. This applies if there are no inputs.

        Parameters
        ----------
        names : Sequence[str]
            Outputs of one block.
        first, second : Array
            Positions in `names`. Pair i is that of first[i] with second[i], which differ.
        n : int
            The number of rows to simulate, if any are.
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        tuple[Array, Array] or None
            Each pair's information in nats, and its standard error, which is 0 if nothing was simulated. A
            value of NaN declines that pair, and None, the default, declines them all. They are then left to
            `components`, or to `simulate` and `logpdf`.
        """
        return None

    def pairwise_dependence(self, first: Sequence[str], second: Sequence[str]) -> Array | None:
        """Return whether each a in `first` may depend on each b in `second`, with no conditions. Optional.

        Two outputs of one block can be independent, as two causes of a third are. DEPENDENCE PROBABILITY
        counts what this returns. It applies if there are no inputs.

        Parameters
        ----------
        first, second : Sequence[str]
            Outputs of one block. An output may be in both, and its entry with itself is ignored.

        Returns
        -------
        Array or None
            Booleans of shape (len(first), len(second)), False only where the two are exactly independent.
            None, the default, says that any two outputs of a block may be dependent.
        """
        return None

    def row_clusters(self, variable: str) -> Array | None:
        """Return the cluster of each training row, in the context of one variable. Optional.

        This gives the query term SIMILARITY: the share of the draws in which two rows have the same cluster.

        Parameters
        ----------
        variable : str
            The output with regard to which rows are compared.

        Returns
        -------
        Array or None
            An integer for each training row, equal for rows in the same cluster. None, the default, says
            that rows are not clustered.
        """
        return None

    def cluster_probabilities(self, variable: str, values: Columns) -> Array | None:
        """Return the probability that a new row falls in each of the `row_clusters`. Optional.

        This lets PREDICTIVE RELEVANCE take hypothetical rows.

        Parameters
        ----------
        variable : str
            The output with regard to which rows are clustered.
        values : Columns
            New rows, of outputs in that variable's block. Any value may be NaN, which says nothing.

        Returns
        -------
        Array or None
            Of shape (new rows, clusters), where a cluster's column is its integer in `row_clusters`. Each row
            sums to 1, so clusters with no training rows have columns too. The default is None.
        """
        return None

    def leaving_out(self, rows: Array) -> "Draw":
        """Return a draw that predicts each row of a batch without one training row. Optional.

        Row i of a batch follows p(outputs | inputs, θ, the data without row `rows[i]`). A draw that
        integrates parameters out needs this, or a row of the table counts twice, as training data and as a
        condition, when its missing values are predicted. Without it, a row's own values are scored by
        chains that are fitted again to nine tenths of the table, which takes longer. So they are if the
        result has the same densities as this draw, and only uses the rows for speed.

        Parameters
        ----------
        rows : Array
            For each row of the batches to come, the position of the training row to leave out.

        Returns
        -------
        Draw
            A draw for batches of exactly `len(rows)` rows. By default, this draw.
        """
        return self

    def with_parameters(self, rng: np.random.Generator) -> "Draw":
        """Sample the parameters that this draw integrates out. Optional.

        If this draw is ∫ p(outputs | inputs, θ, φ) p(φ | θ, data) dφ, draw φ from p(φ | θ, data) and
        return p(outputs | inputs, θ, φ). Information is computed from the result. Without it, the posterior
        of information would lack the uncertainty of φ, and its intervals would be too narrow.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        Draw
            A draw with the same blocks. By default, this draw.
        """
        return self


class Focus(NamedTuple):
    """A model of the variables of one question, as `GPM.focus` returns it.

    Attributes
    ----------
    gpm : GPM
        Its outputs are the two sides, and its inputs are the conditions. Its `initialize` draws from the
        posterior, and the `blocks` of a draw say whether the sides are independent.
    dependence : Callable[[float], float]
        Gives the posterior probability that the sides share more than so many nats, given the conditions.
        At 0 it is exactly that of a draw joining them. Above 0 it may be rough, but it should be quick: a
        search for direct relations asks it of thousands of questions.
    score : Callable[[Columns, Columns], Array], optional
        Gives log p(outputs | inputs) for training rows with no empty cell, as if each had been left out. A
        BEST OF compares members by it. By default it is estimated from a few draws, with WAIC's penalty.
    information : Callable[[float, Columns, numpy.random.Generator], tuple[float, float]], optional
        Gives one posterior draw of the information, averaged over some rows of the inputs, and its Monte
        Carlo error. The first argument is uniform between 0 and 1, and is spread evenly over the draws, so
        using it as a quantile makes them steadier. By default, rows are simulated from a draw of `gpm`.
    """

    gpm: "GPM"
    dependence: Callable[[float], float]
    score: Callable[[Columns, Columns], Array] | None = None
    information: Callable[[float, Columns, np.random.Generator], tuple[float, float]] | None = None


class GPM(ABC):
    """A generative population model of `outputs` given `inputs`, bound to its training data.

    A subclass must set `name` and define `initialize` and `draw`. The rest is optional:

    | Method | What it buys |
    |---|---|
    | `advance` | MCMC, for a posterior that `initialize` cannot draw from exactly |
    | `iterations` | A default budget for ANALYZE that suits the data |
    | `log_joint` | Traces of the chains that cost less than scoring the training rows |
    | `coefficients` | A table of the posterior of its numbers, from DESCRIBE COEFFICIENTS |
    | `carry_over` | Chains that continue, and do not start over, when the table changes |
    | `focus` | As a FOCUSED generator, a model of each question's two sides given its conditions |
    | `focus_pairs` | The same for many pairs at once, so that it can compete for them in a BEST OF |
    | `focus_effect` | As a FOCUSED generator, a model of each contrast's outcome, which competes for it |
    | `conditional` | As a FOCUSED generator, a model of just what a prediction or a simulation asks for |

    A subclass takes its options as annotated, keyword-only arguments of `__init__`, and raises `Error`
    there for what it cannot model. The first line of its docstring describes it in `ppl gpms`. One instance
    serves all chains, on several threads at once, so whatever differs between chains belongs in the `State`.

    Parameters
    ----------
    outputs : Sequence[Variable]
        The variables whose distribution is modeled.
    inputs : Sequence[Variable]
        The variables that it is conditioned on. There may be none.
    data : Columns
        The training rows, with a column for each output and input. Outputs may have any pattern of missing
        values. Inputs have none, because the clauses upstream impute them. A state may therefore be handed
        to another instance whose rows are the same but whose imputed values differ.

    Examples
    --------
    A coin with a uniform prior on its probability of heads. The posterior is a beta distribution, so
    `initialize` draws from it exactly.

    >>> import numpy as np
    >>> from ppl.plugin import GPM, Draw, Error, StatType, Variable
    >>> class Coin(GPM):
    ...     name = "coin"
    ...
    ...     def __init__(self, outputs, inputs, data):
    ...         super().__init__(outputs, inputs, data)
    ...         if inputs or len(outputs) != 1 or len(outputs[0].labels) != 2:
    ...             raise Error("coin models one variable with two labels, and takes no inputs.")
    ...
    ...     def initialize(self, rng):
    ...         tosses = self.data[self.outputs[0].name]
    ...         return {"heads": rng.beta(1 + np.sum(tosses == 1), 1 + np.sum(tosses == 0))}
    ...
    ...     def draw(self, state):
    ...         return CoinDraw(state["heads"])
    >>> class CoinDraw(Draw):
    ...     def __init__(self, heads):
    ...         self.heads = heads
    ...
    ...     def simulate(self, targets, given, n, rng):
    ...         return {name: (rng.random(n) < self.heads).astype(float) for name in targets}
    ...
    ...     def logpdf(self, values, given):
    ...         [tosses] = values.values()
    ...         return np.log(np.where(tosses == 1, self.heads, 1 - self.heads))
    >>> toss = Variable("toss", StatType.NOMINAL, ("tails", "heads"))
    >>> coin = Coin([toss], [], {"toss": np.repeat([0.0, 1.0], [3000, 7000])})
    >>> draw = coin.draw(coin.initialize(np.random.default_rng(0)))
    >>> np.exp(draw.logpdf({"toss": np.array([0.0, 1.0])}, {})).round(1)
    array([0.3, 0.7])
    """

    name: ClassVar[str]
    """The name by which a generator clause calls the GPM, after `~`. Required."""

    accepts_ordinal: ClassVar[bool] = False
    """Whether the GPM makes use of the order of labels. Otherwise an ordinal variable arrives as nominal."""

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable], data: Columns) -> None:
        self.outputs = tuple(outputs)
        self.inputs = tuple(inputs)
        self.data = data

    @abstractmethod
    def initialize(self, rng: np.random.Generator) -> State:
        """Draw the first state of a chain. Required.

        Unless `advance` is overridden, this must be a draw θ from the posterior p(θ | data), or from an
        approximation such as a bootstrap. A point estimate would read as certainty, because the spread of
        an answer over the chains is all that users see of its uncertainty.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        State
            The chain's θ.
        """

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """Draw the next state from a Markov kernel that leaves p(θ | data) invariant. Optional.

        The default calls `initialize` again, which suits a GPM that draws from its posterior exactly.

        Parameters
        ----------
        state : State
            The chain's present θ. It must not be changed.
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        State
            The chain's θ after one more iteration.
        """
        return self.initialize(rng)

    @abstractmethod
    def draw(self, state: State) -> Draw:
        """Return the distribution p(outputs | inputs, θ) of a new row. Required.

        Parameters
        ----------
        state : State
            The θ that `initialize`, `advance` or `carry_over` returned. It must not be changed.

        Returns
        -------
        Draw
            The distribution, which must be the same whenever the state and the data are.
        """

    def iterations(self) -> int:
        """Return how many iterations a chain needs on this data. Optional.

        Returns
        -------
        int
            The number from which ANALYZE takes its default budget. By default, 1.
        """
        return 1

    def log_joint(self, state: State) -> float | None:
        """Return log p(data, θ), up to a constant. Optional.

        It is called after each iteration, for the traces of the chains and their convergence diagnostics.

        Parameters
        ----------
        state : State
            The chain's θ.

        Returns
        -------
        float or None
            The log joint density. None, the default, leaves the trace to the `logpdf` of some training rows.
        """
        return None

    def coefficients(self, state: State) -> Mapping[str, float]:
        """Return the numbers in a state that a user would want to read. Optional.

        Parameters
        ----------
        state : State
            The chain's θ.

        Returns
        -------
        Mapping[str, float]
            Each number under its term, with the same terms in every state. By default there are none.
        """
        return {}

    def carry_over(self, state: State, earlier_rows: Array, rng: np.random.Generator) -> State:
        """Adapt a state that was fitted to an earlier version of the data. Optional.

        The result is a starting point for `advance`, and need not be a draw from the new posterior. The
        variables are the same, but a nominal one may have gained labels at the end. The default starts
        over with `initialize`.

        Parameters
        ----------
        state : State
            The chain's θ on the earlier data. It must not be changed.
        earlier_rows : Array
            For each row of the present data, its position in the earlier data, or -1 if it is new.
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        State
            A valid θ for the present data.
        """
        return self.initialize(rng)

    def focus(self, a: Sequence[str], b: Sequence[str], given: Sequence[str]) -> Focus | None:
        """Return a model of a and b given some other outputs, for the question I(a : b | given). Optional.

        A FOCUSED generator binds such a GPM to the whole table once, and calls this for each question, on
        several threads at once. So `__init__` should fit nothing, and work that questions share can be kept.

        Parameters
        ----------
        a, b, given : Sequence[str]
            Outputs of this GPM, with none in two of the lists. `given` may be empty, and any column may have
            empty cells.

        Returns
        -------
        Focus or None
            None declines a question that the GPM cannot answer well. A GPM that does not override this
            method is fitted jointly to those variables alone, by chains.
        """
        raise NotImplementedError(f"{self.name} does not offer focus.")

    def focus_pairs(self, first: Array, second: Array, levels: Array, rows: Array) -> tuple[Array, Array]:
        """Do what `focus` does for many pairs with no conditions, and return only the results. Optional.

        Parameters
        ----------
        first, second : Array
            Positions in `outputs`. Pair i is that of first[i] with second[i], which differ.
        levels : Array
            Of shape (pairs, draws), each as the first argument of `Focus.information`.
        rows : Array
            The positions of the training rows to score.

        Returns
        -------
        tuple[Array, Array]
            Posterior draws of each pair's information, in the shape of `levels`. Then, of shape (pairs,
            rows), log p(a, b) / (p(a) p(b)) in each row as if it had been left out, or 0 where either is
            empty.
        """
        raise NotImplementedError(f"{self.name} does not offer focus_pairs.")

    def focus_effect(self, targets: Sequence[str], cause: str, given: Sequence[str]) -> "GPM":
        """Return a model of how some outputs depend on one other, given still others. Optional.

        A FOCUSED generator calls this as it does `focus`, for a CONTRAST. The aim is an honest posterior of
        the cause's part, so the model should not shrink that to 0, nor drop a condition that bears on the
        cause.

        Parameters
        ----------
        targets, given : Sequence[str]
            Outputs of this GPM. `given` may be empty, and any column may have empty cells.
        cause : str
            An output that is in neither list.

        Returns
        -------
        GPM
            Its outputs are the targets, and its inputs are the cause and the conditions. Its `initialize`
            draws from the posterior.
        """
        raise NotImplementedError(f"{self.name} does not offer focus_effect.")

    def conditional(self, targets: Sequence[str], given: Sequence[str]) -> Draw:
        """Return the posterior predictive distribution of some outputs given others. Optional.

        A FOCUSED generator calls this as it does `focus`, for densities, predictions and simulations. With
        it, the generator competes for those in a BEST OF, and for information only if it also has `focus`.

        Parameters
        ----------
        targets, given : Sequence[str]
            Outputs of this GPM, with none in both lists. `given` may be empty, and any column may have empty
            cells.

        Returns
        -------
        Draw
            Its outputs are the targets and its inputs are the given ones, which may be NaN in any row. It
            must accept empty outputs too, and define `with_parameters` and `leaving_out`, to which -1 stands
            for a row that is not in the table. In `simulate`, n may be a multiple of the inputs' rows, each
            of which then gets that many consecutive draws.
        """
        raise NotImplementedError(f"{self.name} does not offer conditional.")


def as_received_by(gpm: type[GPM], variable: Variable) -> Variable:
    """Return the variable as it is handed to `gpm`: an ordinal one is nominal unless the GPM accepts it."""
    if variable.stattype is StatType.ORDINAL and not gpm.accepts_ordinal:
        return replace(variable, stattype=StatType.NOMINAL)
    return variable


def keeps_codes(earlier: Variable, later: Variable) -> bool:
    """Return whether each label of `earlier` has the same index in `later`, which may have more labels."""
    return later.labels[: len(earlier.labels)] == earlier.labels
