"""Runs EXPLAIN, which says what a query would prune, split, compute exactly or sample. It draws nothing."""

from collections import Counter
from collections.abc import Iterable, Iterator

import pandas as pd

from ppl.inference import ROW, sampling
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate import pair_screening, variable_terms
from ppl.interpreter.evaluate.conditions import ConditionBuilder
from ppl.interpreter.evaluate.evaluator import Evaluator
from ppl.interpreter.evaluate.row_terms import Confidence
from ppl.interpreter.statements.estimate import prepare
from ppl.interpreter.statements.simulate import simulated_columns, targets_of
from ppl.language import expressions as ex
from ppl.language import leaves, to_text
from ppl.language import statements as st

_METHODS: dict[type[ex.Term], str] = {
    ex.ProbabilityOf: "the share of the models in which the comparison holds",
    ex.DependenceProbability: "exact: read from the structure of each model",
    ex.Similarity: "exact: read from the clusters of each model",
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


def _term(context: Context, evaluator: Evaluator, term: ex.Term) -> Iterator[str]:
    if not isinstance(term, ex.MutualInformation | ex.Entropy):
        yield _METHODS[type(term)]
        return
    fitted = evaluator.source.fitted
    pairs, questions = variable_terms.sides(context, evaluator.source, term)
    given, _ = variable_terms.settings(context, evaluator.source, term)
    if pairs is not None:
        yield "pairs that a model separates are exactly 0 in it, and are not visited"
        yield "pairs in one mixture are sampled from shared draws, or summed exactly if both are discrete"
        yield "any other pair is simplified and estimated on its own"
    for a, b in questions:
        yield from _distinct_plans(fitted.ensemble.explain(fitted.question(a, b, given)))


def _simulation(context: Context, query: st.Simulate) -> Iterator[str]:
    fitted = FittedModel(context.catalog, query.reference)
    targets = targets_of(fitted, simulated_columns(context, fitted, query))
    given = ConditionBuilder.parse(context, fitted, query.given)
    conditions = given.conditions()
    observed = fitted.evidence(conditions, given.row, targets).keys() - {ROW}
    if given.row is None and conditions.names:
        yield "each model is weighted by its probability of the conditions"
    yield from _distinct_plans(
        [sampling.explain(graph, targets, observed, conditions.ranges) for graph in fitted.ensemble.graphs()]
    )


def _distinct_plans(plans: list[list[str]]) -> Iterator[str]:
    """Yield each distinct plan once, with the number of chains that have it, the commonest first."""
    counts = Counter(map(tuple, plans))
    for plan, count in counts.most_common():
        if len(plans) > 1:
            yield f"in {count} of {len(plans)} models:"
            yield from (f"  {line}" for line in plan)
        else:
            yield from plan
