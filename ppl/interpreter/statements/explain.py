"""Runs EXPLAIN, which says what a query would prune, split, compute exactly or sample.

It answers no query, but it does score the members of a BEST OF.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import pandas as pd

from ppl.inference import ROW, Names, Pairs, sample_rows
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate import contrasts, pair_screening, structure_terms
from ppl.interpreter.evaluate.conditions import ROWID, ConditionBuilder
from ppl.interpreter.evaluate.evaluator import Evaluator
from ppl.interpreter.evaluate.row_terms import Confidence
from ppl.interpreter.evaluate.sources import Source
from ppl.interpreter.evaluate.terms import questions_of
from ppl.interpreter.statements.estimate import prepare
from ppl.interpreter.statements.simulate import simulated_columns, targets_of
from ppl.language import expressions as ex
from ppl.language import leaves, to_text
from ppl.language import statements as st

_MAX_PAIRED_VARIABLES = 100  # of a PAIRWISE query, whose pairs a BEST OF's weights are summarized over

_BY_INFORMATION = "the share of the models whose information is more than the rows could take for none"
_OF_PAIRS = [
    "pairs that a model separates are exactly 0 in it, and are not visited",
    "pairs in one mixture are sampled from shared draws, or summed exactly if both are discrete",
    "any other pair is simplified and estimated on its own",
]
_METHODS: dict[type[ex.Term], str] = {
    ex.ProbabilityOf: "the share of the models in which the comparison holds",
    ex.Quantile: "that quantile of the values in the models",
    ex.Contrast: "each model simulates the outcome at both values, with the same random numbers",
    ex.DependenceProbability: "exact: read from the structure of each model",
    ex.DirectDependence: "the least probability of dependence over the sets of conditions that it tries",
    ex.SeparatingSet: "the set of conditions under which it finds the pair independent, if any",
    ex.Similarity: "exact: read from the clusters of each model",
    ex.Relevance: "read from the clusters of each model, and the probability of each for a hypothetical row",
    ex.DensityOfValue: "the density of the value under each variable that can take it",
    ex.Correlation: "exact: computed from the table, with no model",
    ex.Density: "exact within a block; what lies between blocks is enumerated, or else importance sampled",
    ex.PredictiveProbability: "the density of each row's values, with that row left out",
    ex.Predict: "labels by their probabilities; numbers sampled given the rest of the row",
}


def explain(context: Context, statement: st.Explain) -> pd.DataFrame:
    """Return the query's plan, one line in each row of the column `plan`."""
    return pd.DataFrame({"plan": list(_lines(context, statement.query))})


def _lines(context: Context, query: ex.Query) -> Iterator[str]:
    if isinstance(query, st.Simulate):
        yield from _simulation(context, query)
    elif isinstance(query, st.Estimate | st.Infer):
        evaluator, selection = prepare(context, query)
        many = (
            evaluator.source.scope is st.Scope.VARIABLE_PAIRS
            and len(evaluator) ** 2 >= pair_screening.MIN_SCREENED
        )
        if many and (screen := pair_screening.find_screen(context, selection)):
            yield f"pruned: pairs that an upper bound on {to_text(screen.score.term)} rules out"
        used = [
            *selection.columns,
            *selection.where,
            *selection.group_by,
            *(key.expression for key in selection.order_by),
        ]
        terms = dict.fromkeys(_terms([*used, *filter(None, [selection.having])]))
        for term in terms:
            yield to_text(term)
            yield from (f"  {line}" for line in _term(context, evaluator, term))
        if not terms:
            yield "exact: no term needs the models"
    else:
        yield "plain SQL, run by DuckDB" if isinstance(query, st.Sql) else "read from the catalog"
        for nested in query.children():
            if isinstance(nested, ex.Query):
                yield from (f"  {line}" for line in _lines(context, nested))


def _terms(expressions: Iterable[ex.Expression]) -> Iterator[ex.Term]:
    for leaf in (leaf for expression in expressions for leaf in leaves(expression)):
        if isinstance(leaf, ex.Term) and not isinstance(leaf, Confidence):
            yield leaf
        if isinstance(leaf, ex.ProbabilityOf):
            yield from _terms([leaf.comparison])
        if isinstance(leaf, ex.Quantile):
            yield from _terms([leaf.of])


def _term(context: Context, evaluator: Evaluator, term: ex.Term) -> Iterator[str]:
    source, fitted = evaluator.source, evaluator.source.fitted
    structure_terms.check_place(source, term)
    if isinstance(term, structure_terms.StructureTerm):
        structure_terms.pairs_of(context, source, term)
        yield "one search for direct relations covers all the variables, and is kept until the models change"
    is_best_of = len(fitted.generator.members) + len(fitted.generator.focused_gpms) > 1
    if isinstance(term, ex.Density | ex.Predict | ex.PredictiveProbability) and is_best_of:
        yield from fitted.ensemble.explain_prediction_weights(*_predicted(context, fitted, term))
    if isinstance(term, ex.Contrast):
        yield from fitted.ensemble.explain_effect_weights(contrasts.asked(context, source, term)[0].question)
    if not isinstance(term, ex.MutualInformation | ex.Entropy | ex.DependenceProbability):
        yield _METHODS[type(term)]
        return
    if source.scope is st.Scope.VARIABLE_PAIRS and not (
        isinstance(term, ex.Entropy) or term.of or term.with_
    ):
        # The variables are yet to be paired.
        some = sample_rows(source.first, _MAX_PAIRED_VARIABLES)
        if is_best_of and len(some) < len(source):
            yield f"the weights are summarized for {len(some)} of the {len(source):,} variables"
        source = Source.product(*[replace(source, first=some, second=some)] * 2)
    questions = questions_of(context, source, term).questions
    if is_best_of and (isinstance(questions, Pairs) or isinstance(term, ex.DependenceProbability)):
        yield from fitted.ensemble.explain_weights(questions)
    if isinstance(term, ex.DependenceProbability):
        yield _BY_INFORMATION if is_best_of or fitted.generator.focused_gpms else _METHODS[type(term)]
    elif not isinstance(questions, Pairs):
        yield from (line for question in questions for line in fitted.ensemble.explain(question))
    else:
        yield from ["a focused model is fitted to each pair, and answers for that pair alone"] * bool(
            fitted.generator.focused_gpms
        )
        yield from _OF_PAIRS * bool(fitted.generator.members)


def _predicted(
    context: Context, fitted: FittedModel, term: ex.Density | ex.Predict | ex.PredictiveProbability
) -> tuple[Names, Names]:
    """Return the variables that a term predicts and those it is given, with ROW if they are a row's cells."""
    generator, whole_row = fitted.generator, (ROW, *fitted.spec.names)
    if isinstance(term, ex.Predict):
        return (generator.target(term.variable),), whole_row
    if isinstance(term, ex.PredictiveProbability):
        given = context.names(term.given, generator.modeled, generator.variable)
        targets = context.names(term.of, generator.modeled, generator.target)
        return tuple(targets), (ROW, *given, *fitted.spec.unmodeled)
    named = [condition.variable for condition in term.given]
    of_a_row = any(name.text.casefold() == ROWID for name in named) and not generator.modeled.find(ROWID)
    return (
        tuple(generator.target(target.variable) for target in term.targets),
        whole_row if of_a_row else tuple(map(generator.variable, named)),
    )


def _simulation(context: Context, query: st.Simulate) -> Iterator[str]:
    fitted = FittedModel(context.catalog, query.reference)
    targets = targets_of(fitted, simulated_columns(context, fitted, query))
    given = ConditionBuilder.parse(context, fitted, query.given)
    conditions = given.conditions()
    evidence = fitted.evidence(conditions, given.row, targets)
    if given.row is None and conditions.names:
        yield "each model is weighted by its probability of the conditions"
    yield from fitted.ensemble.explain_simulation(tuple(targets), evidence, conditions.ranges)
