"""Evaluates any term for all the rows of a source at once, and combines the answers of the chains."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.errors import Error, warn
from ppl.inference import Pairs, contrast, noise, quantile
from ppl.interpreter.compile.formulas import ARITHMETIC, LOGIC, PluginFunction
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate import (
    contrasts,
    event_terms,
    relevance,
    row_terms,
    structure_terms,
    variable_terms,
)
from ppl.interpreter.evaluate.sources import Source
from ppl.interpreter.names import at
from ppl.language import Scope, leaves
from ppl.language import expressions as ex

_PER_CHAIN_TERMS = (
    ex.MutualInformation,
    ex.Entropy,
    ex.Contrast,
    ex.DependenceProbability,
    ex.Similarity,
    ex.Relevance,
    ex.Density,
)
_TOLERABLE_CHANGE = 0.15  # in a probability; from 32 models, its own standard error is up to 0.09


class TermEvaluator:
    """Evaluates terms on one source, and caches their values in each chain.

    `plain` evaluates any other expression on the same rows. `rows_where` returns the indices of the rows of
    the whole table that meet a condition.
    """

    def __init__(
        self,
        context: Context,
        source: Source,
        plain: Callable[[ex.Expression], Any],
        rows_where: Callable[[ex.Expression], Array],
    ) -> None:
        self._context, self._source, self._fitted = context, source, source.fitted
        self._plain, self._rows_where = plain, rows_where
        self._per_chain: dict[ex.Expression, Array] = {}
        self._errors: dict[ex.Expression, Array] = {}  # of the values in `_per_chain`, where they are known
        self._predictions = row_terms.Predictions(context, source)

    def inherit(self, other: "TermEvaluator", rows: Array) -> None:
        """Take over the cached values of `other` at these row indices."""
        self._per_chain, self._errors = (
            {term: value if len(value) == 1 else value[rows] for term, value in cached.items()}
            for cached in (other._per_chain, other._errors)
        )

    def value(self, term: ex.Expression) -> Any:
        """Return the value of a term or a parameter in each row.

        A value that differs between chains is averaged over them, except in FROM MODELS OF, where each row
        has its own chain's value.
        """
        with at(term):
            structure_terms.check_place(self._source, term)
            match term:
                case ex.ProbabilityOf(ex.Binary("=", ex.Name() as name, value)) if not self._varies(
                    term.comparison
                ):
                    # BayesDB's older spelling of PROBABILITY DENSITY OF x = v.
                    return self.value(ex.Density((ex.Condition(name, "=", (value,)),)))
                case ex.Predict() | row_terms.Confidence():
                    return self._predictions.value(term)
                case ex.Quantile():
                    return self._broadcast_to_rows(self._quantile(term))
                case ex.DensityOfValue():
                    return row_terms.density_of_value(self._context, self._source, term)
                case ex.PredictiveProbability():
                    return row_terms.predictive_probability(self._context, self._source, term)
                case ex.DirectDependence() | ex.SeparatingSet():
                    return structure_terms.value(self._context, self._source, term)
                case ex.Correlation():
                    return self._broadcast_to_rows(
                        variable_terms.correlation(self._context, self._source, term)
                    )
                case ex.Density() if self._source.scope is not Scope.MODELS:
                    return self._broadcast_to_rows(self._density(term, [None])[:, 0])
                case ex.Name() if self._source.scope is Scope.MODELS:
                    generator = self._fitted.generator
                    parameter = generator.parameters[term]
                    return generator.codecs[parameter].decode(
                        self._fitted.ensemble.parameter(parameter)[self._source.first]
                    )
            values = (
                self._holds_in_each_chain(term)
                if isinstance(term, ex.ProbabilityOf)
                else self._of_each_chain(term)
            )
            if self._source.scope is Scope.MODELS:
                if term in self._errors:
                    noise.warn_if_mostly_noise(values[0], self._errors[term][0])
                values = np.broadcast_to(values, (len(self._source), self._fitted.ensemble.count))
                return values[np.arange(len(values)), self._source.first].astype(float)
            if values.dtype == object:
                raise Error("Labels have no mean. Ask for PROBABILITY OF (parameter = 'label').")
            return self._broadcast_to_rows(values.mean(axis=1))

    def _broadcast_to_rows(self, values: Array) -> Array:
        return np.broadcast_to(values, len(self._source)).astype(float)

    def _holds_in_each_chain(self, term: ex.ProbabilityOf) -> Array:
        """Return whether the comparison of a PROBABILITY OF holds, by row and chain."""
        if not self._varies(term.comparison):
            raise Error(
                "PROBABILITY OF is the share of the models in which a comparison holds, such as MUTUAL "
                "INFORMATION > 0.02. For the probability of a variable's value, write PROBABILITY DENSITY "
                "OF x = v."
            )
        with np.errstate(all="ignore"):
            result = self._across_chains(term.comparison)
        if result.dtype != bool:
            raise Error("PROBABILITY OF needs a comparison, such as MUTUAL INFORMATION > 0.02.")
        self._warn_if_noise_decides(term.comparison, result)
        return result

    def _quantile(self, term: ex.Quantile) -> Array:
        """Return a quantile over the chains, by row."""
        level = self._context.constant(term.level)
        if isinstance(level, bool) or not isinstance(level, int | float) or not 0 <= level <= 1:
            raise Error(f"A quantile is a number from 0 to 1, such as 0.05, not {level!r}.", term.level.span)
        if not self._varies(term.of):
            raise Error(
                "QUANTILE is over the models, so it needs a term that has a value in each, such as CONTRAST "
                "or MUTUAL INFORMATION. For the quantile of a column, write quantile_cont(x, 0.5)."
            )
        with np.errstate(all="ignore"):
            values = self._across_chains(term.of)
        if values.dtype.kind not in "biuf":
            raise Error("QUANTILE needs a number, and labels have no order here.")
        for leaf in leaves(term.of):
            if leaf in self._errors and len(values):
                noise.warn_if_mostly_noise(self._per_chain[leaf][0], self._errors[leaf][0])
        return quantile(values.astype(float), level)

    def _warn_if_noise_decides(self, comparison: ex.Expression, holds: Array) -> None:
        """Compare again with the Monte Carlo noise taken out of the spread, and warn if that matters."""
        noisy, kept = [leaf for leaf in leaves(comparison) if leaf in self._errors], self._per_chain
        if not noisy or not holds.size:
            return
        self._per_chain = kept | {
            term: np.array(list(map(noise.without_noise, kept[term], self._errors[term]))) for term in noisy
        }
        try:
            with np.errstate(all="ignore"):
                change = np.abs(self._across_chains(comparison).mean(axis=1) - holds.mean(axis=1)).max()
        finally:
            self._per_chain = kept
        if change > _TOLERABLE_CHANGE:
            warn(
                f"Monte Carlo noise may move this probability by {change:.2f}: the estimates differ between "
                "the models less by the posterior than by their own errors. Ask for more draws with USING n "
                "SAMPLES."
            )

    def _varies(self, node: ex.Expression) -> bool:
        """Return whether the expression's value can differ between chains."""
        parameters = self._fitted.generator.parameters
        return any(
            parameters.find(leaf.text) if isinstance(leaf, ex.Name) else isinstance(leaf, _PER_CHAIN_TERMS)
            for leaf in leaves(node)
        )

    def _across_chains(self, node: ex.Expression) -> Array:
        """Evaluate an expression in each chain, as an array that broadcasts to (rows, chains)."""
        evaluate = self._across_chains
        if not self._varies(node):
            values = self._plain(node) if any(leaves(node)) else [self._context.constant(node)]
            return np.asarray(pd.Series(values).infer_objects())[:, None]
        match node:
            case ex.Name() | ex.Term():
                return self._of_each_chain(node)
            case ex.Unary(operator, operand):
                return _applied(
                    {"-": np.negative, "+": np.positive, "NOT": np.logical_not}[operator], evaluate(operand)
                )
            case ex.Binary(operator, left, right) if operator in ARITHMETIC | LOGIC:
                return _applied((ARITHMETIC | LOGIC)[operator], evaluate(left), evaluate(right))
            case ex.Between(operand, low, high, negated):
                return (
                    evaluate(ex.Binary("AND", ex.Binary(">=", operand, low), ex.Binary("<=", operand, high)))
                    != negated
                )
            case ex.Call(name, arguments) if (
                entry := self._context.catalog.registry.get(name.text)
            ).kind == "function":
                return PluginFunction(entry.name, entry.value)(
                    *(evaluate(argument.value) for argument in arguments)
                )
        raise Error(
            "Inside PROBABILITY OF and QUANTILE, use arithmetic, comparisons, AND, OR, NOT and functions.",
            node.span,
        )

    def _of_each_chain(self, term: ex.Expression) -> Array:
        """Return a term's or a parameter's value in each chain, with shape (rows or 1, chains)."""
        if term not in self._per_chain:
            with at(term):
                self._per_chain[term] = self._compute(term)
        return self._per_chain[term]

    def _compute(self, term: ex.Expression) -> Array:
        context, source, fitted = self._context, self._source, self._fitted
        match term:
            case ex.MutualInformation() | ex.Entropy():
                questions, of_rows, draws = questions_of(context, source, term)
                answers = fitted.information(questions, draws)
                # A user who chose the samples chose the noise. Pairs are too many to weigh it for each.
                if draws is None and not isinstance(questions, Pairs):
                    self._errors[term] = answers.errors
                return answers.values[of_rows]
            case ex.Contrast():
                return contrast(fitted.ensemble, *contrasts.asked(context, source, term)).values
            case ex.DependenceProbability():
                questions, of_rows, _ = questions_of(context, source, term)
                return fitted.ensemble.dependence(questions)[of_rows]
            case ex.Similarity():
                return row_terms.similarity(source, term, self._rows_where)
            case ex.Relevance():
                return relevance.relevance(context, source, term, self._rows_where)
            case ex.Density():
                return self._density(term, list(range(fitted.ensemble.count)))
        assert isinstance(term, ex.Name)
        name = fitted.generator.parameters[term]
        return np.asarray(fitted.generator.codecs[name].decode(fitted.ensemble.parameter(name)))[None]

    def _density(self, term: ex.Density, chains: list[Any]) -> Array:
        return row_terms.density(self._context, self._source, term, self._plain, chains)


def questions_of(
    context: Context, source: Source, term: variable_terms.Measure | ex.DependenceProbability
) -> variable_terms.Asked:
    """Return the questions that a term about information asks of the models."""
    if event_terms.has_events(term):
        return event_terms.asked(context, source, term)
    return variable_terms.asked(context, source, term)


def _applied(function: Callable[..., Array], *operands: Array) -> Array:
    try:
        return function(*operands)
    except TypeError:
        raise Error("Inside PROBABILITY OF, this mixes numbers with text or NULL.") from None
