"""The interface through which the interpreter and the frontends question the models of any generator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ppl.contract import Array, Columns
from ppl.inference.answers import Answers
from ppl.inference.model.conditions import Ranges
from ppl.inference.model.graph import Names
from ppl.inference.model.spec import ModelSpec
from ppl.inference.query.rules import Question
from ppl.inference.query.screening import Candidates


class ModelSet(ABC):
    """The models of a generator, each of which gives one posterior draw of an answer.

    In an `Ensemble` they are its chains. In a `Choice` they are shared out among its members.
    Values are encoded as floats, with NaN for an empty cell, and positions are those in `spec`.
    """

    seed: int

    @property
    @abstractmethod
    def spec(self) -> ModelSpec:
        """The variables, and the clauses that give them."""

    @property
    @abstractmethod
    def data(self) -> Columns:
        """The encoded columns that the models were fitted to."""

    @property
    def rows(self) -> int:
        """The number of rows in `data`."""
        return len(next(iter(self.data.values()), ()))

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of models."""

    @abstractmethod
    def using(self, positions: Sequence[int]) -> "ModelSet":
        """Return only the models at these positions."""

    def earlier(self) -> "ModelSet | None":
        """Return the same models as they were about halfway through their fit, or None if that is unknown."""
        return None

    @property
    def may_be_drifting(self) -> bool:
        """Whether the traces leave room for the answers to be still on the move."""
        return False

    @abstractmethod
    def parameter(self, name: str) -> Array:
        """Return the value of a PARAMETER in each model."""

    @property
    def sources(self) -> Names:
        """The names of the members, by which `Answers.sources` numbers them. Only a `Choice` has any."""
        return ()

    @abstractmethod
    def information(self, questions: Sequence[Question], draws: int | None = None) -> Answers:
        """Answer questions of mutual information or entropy in each model, with `draws` Monte Carlo draws.

        Every number about information comes from this call. Many pairs are best passed as `Pairs`.
        """

    @abstractmethod
    def dependence(self, questions: Sequence[Question]) -> Array:
        """Return whether each model relates the two sides of each question, as (questions, models)."""

    def dependence_probabilities(self, questions: Sequence[Question], tolerance: float) -> Array:
        """Return the posterior probability that each question's information exceeds `tolerance` nats.

        A search asks thousands of these, so a generator that can answer without the sizes overrides this.
        """
        return (self.information(questions).values > tolerance).mean(axis=1)

    @abstractmethod
    def candidates(self, variables: Array, threshold: float | None, floor: float, joined: bool) -> Candidates:
        """Screen the pairs of `variables` for those that could be related: see `screening.candidates`.

        With `joined`, no information is bounded, and only pairs that are unrelated are ruled out.
        """

    @abstractmethod
    def log_density(self, values: Columns, given: Columns, ranges: Ranges, n: int) -> Array:
        """Return log p(values | given, ranges) for each of n rows, averaged over the weighted models.

        A variable that is both asked for and given has probability 1 at the given value.
        """

    @abstractmethod
    def simulate(
        self, targets: Names, given: Columns, ranges: Ranges, n: int, stream: str
    ) -> dict[str, Array]:
        """Draw `targets` n times, independently and in random order, given the one row of `given`."""

    @abstractmethod
    def weighted_draws(self, target: str, given: Columns, n: int, draws: int) -> tuple[Array, Array]:
        """Draw `target` at least `draws` times for each of n rows. Return values and weights, (n, draws)."""

    @abstractmethod
    def simulate_in_models(
        self,
        targets: Names,
        given: Sequence[Columns],
        ranges: Ranges,
        stream: str,
        effect: Question | None = None,
    ) -> list[dict[str, Array]]:
        """Draw `targets` from each model's own parameters, once for each of that model's rows of `given`.

        The same `stream` gives the same random numbers. If the draws are to measure an `effect`, a BEST OF
        gives them to the members that suit that.
        """

    def fitted_to(self, effect: Question) -> Array:
        """Mark the models that answer an effect from a fit to that alone, and so stand for no wider model."""
        return np.zeros(self.count, bool)

    @abstractmethod
    def coefficients(self) -> dict[tuple[str, str], Array]:
        """Return each model's value of the coefficients that its GPMs offer, by their outputs and term."""

    @abstractmethod
    def row_clusters(self, variable: str) -> Array:
        """Return the cluster of each training row with respect to `variable`, as (models, rows)."""

    @abstractmethod
    def joining_probabilities(self, variable: str, rows: Columns) -> Array:
        """Return the probability that these new rows all join each training row's cluster, in that shape."""

    @abstractmethod
    def explain(self, question: Question) -> list[str]:
        """Describe the steps by which `information` would answer, one line for each."""

    @abstractmethod
    def explain_simulation(self, targets: Names, given: Columns, ranges: Ranges) -> list[str]:
        """Describe the steps by which `simulate` would draw, one line for each."""

    # The rest describe a choice among members, so a single ensemble has nothing to say.

    def explain_weights(self, questions: Sequence[Question]) -> list[str]:
        """List the members' scores and weights in each question, or summarize them over `Pairs`."""
        return []

    def explain_effect_weights(self, effect: Question) -> list[str]:
        """List the members' scores and weights in the effect of side b on side a."""
        return []

    def explain_prediction_weights(self, targets: Names, given: Names) -> list[str]:
        """List the members' scores and weights in a density or a prediction. `given` may hold ROW."""
        return []
