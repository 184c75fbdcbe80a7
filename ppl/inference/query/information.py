"""Compute mutual information and entropy in one chain: exactly where possible, else by Gpm-Cmi.

Gpm-Cmi (Saad and Mansinghka 2017) draws (a, b, c) given the fixed conditions f, and averages

    log p(a, b, c, f) + log p(c, f) − log p(a, c, f) − log p(b, c, f).

Drawing c along with a and b has the expectation of the paper's loop over c around a loop over (a, b).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppl.contract import Array
from ppl.errors import Error
from ppl.inference.model.graph import Graph
from ppl.inference.model.support import grid, grid_size
from ppl.inference.query.importance import bounded_log_value, exact_log_value
from ppl.inference.query.integrals import MAX_ENUMERATED, Integral, plan_integrals, signed_plan
from ppl.inference.query.logspace import entropy, relative_weights
from ppl.inference.query.query_state import QueryState
from ppl.inference.query.rules import REQUIRED_RULES, RULES, Question, simplify
from ppl.inference.query.sampling import SamplingPlan, ancestral_sample, sampling_plan

# The values below are judgments, with no tuning recorded. Errors and gaps are in nats. Log ratios with a
# standard deviation of 1 give one chain an error of 0.03 from the first 1,000 draws.
DEFAULT_DRAWS = 1000
_MAX_DRAWS = 200_000
_DRAWS_AT_ONCE = 1 << 16
_ONE_PAIR = np.array([0]), np.array([1])
# Standard errors of the mean over chains. Queries warn above 0.02, the information from which a pair counts
# as related, and aim at a quarter of that.
_TARGET_ERROR = 0.005
_TOLERABLE_ERROR = 0.02
_REFINEMENT_SHARE = 0.25  # of the budget, for draws that only make the spread over the chains less noisy
_MAX_EXACT_WORK = 1 << 21
# The two bounds on a log density are about 1 / (effective particles) apart, so this aims at a gap of 0.03.
_EFFECTIVE_PARTICLES = 32
# Beyond this gap, a draw's lower bound says nothing, and the draw counts as unresolved.
_MAX_GAP = 1.0
# Queries warn if the mean gap is four times the aim, or if more than one draw in 200 is unresolved.
_TOLERABLE_GAP = 0.12
_TOLERABLE_UNRESOLVED = 0.005

_WIDE_GAP_WARNING = (
    "Importance sampling found too few effective particles for {:.0%} of the draws, so the bounds on this "
    "information stay far apart and the number may be wrong. A variable is nearly determined by others that "
    "the query leaves out. Put those in the query or in GIVEN, or give each draw more particles by asking "
    "for fewer, with USING n SAMPLES or USING MODELS."
)
_NOISY_WARNING = (
    "The Monte Carlo error of this information is about {:.2g} nats. Ask for more draws with USING n SAMPLES."
)

EXACT = "exact: nothing is sampled"
"""The last line of a plan that needs no draws."""


class InformationEstimate(NamedTuple):
    """A value in nats, and its Monte Carlo standard error, which is 0 if it is exact."""

    value: float
    error: float = 0.0


def information(
    graph: Graph, query: QueryState, question: Question, draws: int | None = None, structural: bool = True
) -> InformationEstimate:
    """Simplify the question, and add up an exact or estimated value for each term.

    Without `draws`, sampling goes on until the error is small or the budget is spent. With `structural` off,
    only the rules that the estimators cannot do without are applied.
    """
    value = variance = 0.0
    for term in simplify(question, graph, RULES if structural else REQUIRED_RULES):
        if isinstance(term, Question):
            exact = closed_form(graph, term) if structural else None
            exact = exact_sum(graph, term) if exact is None else exact
            estimate = (
                InformationEstimate(exact)
                if exact is not None
                else _gpm_cmi(graph, query, term, draws, structural)
            )
            value, variance = value + estimate.value, variance + estimate.error**2
        else:
            value += term
    return InformationEstimate(value, math.sqrt(variance))


def explain(graph: Graph, question: Question) -> list[str]:
    """Describe the steps that `information` would take, one line for each."""
    notes: list[str] = []
    sampled = False
    for term in simplify(question, graph, notes=notes):
        if not isinstance(term, Question):
            continue
        if closed_form(graph, term) is not None:
            notes.append(f"{term}: closed form")
            continue
        if _summable(graph, term) is not None:
            notes.append(f"{term}: exact sum over all values")
            continue
        sampled = True
        integrals, steps = _estimator_plan(graph, term, structural=True)
        drawn = [name for integral in steps.posteriors for name in integral.hidden]
        drawn += [name for step in steps.forward for name in step.hidden]
        notes.append(f"{term}: sampled by Gpm-Cmi, drawing {', '.join(graph.ordered(drawn))}")
        for exact, method in ((True, "enumeration"), (False, "importance sampling")):
            hidden = {
                name for _, integral in integrals if integral.exact == exact for name in integral.hidden
            }
            if hidden:
                notes.append(f"{term}: densities by {method} over {', '.join(graph.ordered(hidden))}")
    return notes if sampled else [*notes, EXACT]


def closed_form(graph: Graph, question: Question) -> float | None:
    """Return a draw's own value of a mutual information within its block, or None if it has none."""
    given = question.given
    block = graph.shared_block((*question.targets, *given.names))
    if question.b is None or given.ranges or block is None:
        return None
    value = block.information(question.a, question.b, graph.ordered(given.known))
    if (
        value is not None
        and given.fixed
        and block.logpdf(tuple(given.fixed), (), given.fixed_columns(1))[0] == -np.inf
    ):
        raise _impossible(graph, question)
    return value


def exact_sum(graph: Graph, question: Question) -> float | None:
    """Compute the answer by summing over all values, or return None unless they are discrete and few."""
    integrals = _summable(graph, question)
    if integrals is None:
        return None
    given, domains = question.given, graph.spec.domains
    columns = grid(question.targets + given.averaged, domains)
    n = len(columns[question.a[0]])
    log_joint = np.zeros(n)
    for name in columns.keys() & given.ranges.keys():
        log_joint[~given.ranges[name].contains(columns[name])] = -np.inf
    columns.update(given.fixed_columns(n))
    for integral in integrals:
        possible = log_joint > -np.inf
        if possible.any():
            rows = {name: columns[name][possible] for name in integral.reads}
            log_joint[possible] += exact_log_value(graph, integral, rows, int(possible.sum()), given.ranges)
    joint = relative_weights(log_joint)[0]
    if not joint.any():
        raise _impossible(graph, question)
    shape = [int(grid_size(side, domains)) for side in (question.a, question.b or ())]
    joint = (joint / joint.sum()).reshape(*shape, -1)
    left = entropy(joint.sum(1)) - entropy(joint.sum((0, 1)))
    return max(0.0, left if question.b is None else left + entropy(joint.sum(0)) - entropy(joint))


def entropy_bound(graph: Graph, question: Question) -> float:
    """Return an upper bound on the answer: the entropy of a discrete side, or else infinity."""
    bound = math.inf
    for side in filter(None, (question.a, question.b)):
        size = grid_size(side, graph.spec.domains)
        if size < math.inf:
            own = exact_sum(graph, Question(side, None, replace(question.given, averaged=())))
            bound = min(bound, math.log(size) if own is None else own)
    return bound


def _summable(graph: Graph, question: Question) -> list[Integral] | None:
    varying = question.targets + question.given.averaged
    size = grid_size(varying, graph.spec.domains)
    if size > MAX_ENUMERATED * 16:
        return None
    integrals = plan_integrals(graph, {*varying, *question.given.fixed}, question.given.ranges)
    integrals = [integral for integral in integrals if not set(varying).isdisjoint(integral.reads)]
    small = all(integral.exact and integral.size * size <= _MAX_EXACT_WORK for integral in integrals)
    return integrals if small else None


def _estimator_plan(
    graph: Graph, question: Question, structural: bool
) -> tuple[list[tuple[int, Integral]], SamplingPlan]:
    given = question.given
    a, known = set(question.a), given.known
    if question.b is None:
        marginals = [(-1, a | known), (1, known)]
    else:
        b = set(question.b)
        marginals = [(1, a | b | known), (1, known), (-1, a | known), (-1, b | known)]
    if structural:
        integrals = signed_plan(graph, marginals, given.ranges)
    else:
        integrals = [term for marginal in marginals for term in signed_plan(graph, [marginal], given.ranges)]
    wanted = {name for _, integral in integrals for name in integral.reads}
    wanted.update(name for _, integral in integrals if not integral.exact for name in integral.hidden)
    return integrals, sampling_plan(graph, wanted, given.fixed, given.ranges)


def _gpm_cmi(
    graph: Graph, query: QueryState, question: Question, draws: int | None, structural: bool
) -> InformationEstimate:
    start, ratios = query.spent, _LogRatios(graph, query, question, structural)
    ratios.extend(draws or DEFAULT_DRAWS, query.budget)
    if draws is None:
        cost = query.spent - start
        wanted = DEFAULT_DRAWS * ratios.variance() / (_TARGET_ERROR**2 * query.n_chains)
        affordable = DEFAULT_DRAWS * query.budget / cost if cost else math.inf
        refined = DEFAULT_DRAWS * ratios.variance() / query.max_error**2
        wanted = max(wanted, min(refined, _REFINEMENT_SHARE * affordable))
        more = int(min(wanted, affordable, _MAX_DRAWS)) - DEFAULT_DRAWS
        if more >= DEFAULT_DRAWS // 4:
            ratios.extend(more, 2 * query.budget)
    value, error = ratios.mean(), math.sqrt(ratios.variance())
    if ratios.unresolved > _TOLERABLE_UNRESOLVED * ratios.count or ratios.gap > _TOLERABLE_GAP * ratios.count:
        query.defer_warning(_WIDE_GAP_WARNING, max(ratios.poor / ratios.count, 0.01))
    elif draws is None and error / math.sqrt(query.n_chains) > _TOLERABLE_ERROR:
        query.defer_warning(_NOISY_WARNING, error / math.sqrt(query.n_chains))
    if question.b is None and not graph.spec.discrete.issuperset(question.a):
        return InformationEstimate(value, error)
    return InformationEstimate(max(0.0, min(value, entropy_bound(graph, question))), error)


class _LogRatios:
    """Running sums of the log ratios drawn so far, and of the gaps between their two bounds."""

    def __init__(self, graph: Graph, query: QueryState, question: Question, structural: bool) -> None:
        self._graph, self._query, self._question, self._structural = graph, query, question, structural
        self._plan: tuple[list[tuple[int, Integral]], SamplingPlan] | None = None  # made if it is needed
        self._sum = self._squares = self._excess = 0.0
        self.count = 0
        self.gap = self.unresolved = self.poor = 0.0

    def mean(self) -> float:
        """Return the mean log ratio, which estimates the information."""
        return self._sum / self.count

    def variance(self) -> float:
        """Return the variance of the mean, inflated for draws that resampling repeated."""
        spread = max(0.0, self._squares - self._sum * self.mean()) / max(self.count - 1, 1)
        return spread * (self.count + self._excess) / self.count**2

    def extend(self, draws: int, budget: float) -> None:
        """Add `draws` more log ratios, with `budget` for their importance sampling."""
        if self._extend_by_draw(draws):
            return
        for start in range(0, draws, _DRAWS_AT_ONCE):
            n = min(_DRAWS_AT_ONCE, draws - start)
            ratios = self._log_ratios(n, budget * n / draws)
            if not np.isfinite(ratios).all():
                raise _impossible(self._graph, self._question)
            self._sum += float(ratios.sum())
            self._squares += float(ratios @ ratios)
            self.count += n

    def _extend_by_draw(self, draws: int) -> bool:
        """Leave a plain pair within one block to `Draw.pair_information`. Return whether it took it."""
        question, is_plain = self._question, self._structural and self._question.is_plain_pair
        if not is_plain or (block := self._graph.shared_block(question.targets)) is None:
            return False
        found = block.pair_information(question.targets, *_ONE_PAIR, draws, self._query.rng)
        if found is None or np.isnan(found[0, 0]):
            return False
        mean, variance = float(found[0, 0]), float(found[1, 0]) ** 2 * (draws - 1)
        self._sum, self._squares = self._sum + draws * mean, self._squares + draws * (variance + mean**2)
        self.count += draws
        self._query.spent += 3 * draws * block.cost  # as for the three densities
        return True

    def _log_ratios(self, n: int, budget: float) -> Array:
        graph, query, given = self._graph, self._query, self._question.given
        integrals, steps = self._plan = self._plan or _estimator_plan(graph, self._question, self._structural)
        sampled = sum(not integral.exact for _, integral in integrals)
        columns, distinct = ancestral_sample(graph, query, steps, given.fixed_columns(1), given.ranges, 1, n)
        self._excess += n * (n / distinct - 1)
        ratios, widest = np.zeros(n), np.zeros(n)
        for sign, integral in integrals:
            if integral.exact:
                value = exact_log_value(graph, integral, columns, n, given.ranges)
                query.spent += n * integral.size * integral.cost
            else:
                share = budget / sampled
                low, high = bounded_log_value(
                    integral, columns, n, given.ranges, query, _EFFECTIVE_PARTICLES, share
                )
                with np.errstate(invalid="ignore"):
                    gap = np.minimum(high - low, _MAX_GAP)
                value, widest = high - gap / 2, np.fmax(widest, gap)
                self.gap += float(gap.sum()) / sampled
            with np.errstate(invalid="ignore"):
                ratios += sign * value
        self.unresolved += np.count_nonzero(widest >= _MAX_GAP)
        self.poor += np.count_nonzero(widest > _TOLERABLE_GAP)
        return ratios


def _impossible(graph: Graph, question: Question) -> Error:
    named = graph.ordered({*question.given.fixed, *question.given.ranges})
    if named:
        return Error(f"The conditions on {', '.join(map(repr, named))} are impossible under the model.")
    return Error(
        f"{question} has no estimate: the model drew values at which its own density is 0 or infinite."
    )
