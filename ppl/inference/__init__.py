"""All the statistics: fitting the chains of a generator, and answering queries on their draws.

It sees only float arrays, and no text or tables. Start at `model_set.py`, which lists the queries.
`ensemble.py` answers them from one generator's chains, and `choice/` from the best of several members, which
may include the models of `focus/`, fitted to each question.
"""

from ppl.inference.answers import Answers, Pairs
from ppl.inference.chain_set import stream_rng
from ppl.inference.choice.choice import Choice
from ppl.inference.choice.member import Member, recode
from ppl.inference.choice.sums import simplest_conditions
from ppl.inference.convergence.agreement import warn_of_disagreement
from ppl.inference.effects import Effect, adjusted_means, contrast
from ppl.inference.ensemble import Ensemble
from ppl.inference.fitting import fit, start_chains
from ppl.inference.focus.focused import Focused
from ppl.inference.intervals import central_interval, quantile
from ppl.inference.mcmc import chain
from ppl.inference.mcmc.chain import Chain
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model import support
from ppl.inference.model.conditional import Branch, Conditional, Point
from ppl.inference.model.conditions import Conditions, Range, Ranges
from ppl.inference.model.formula import Apply, Constant, Formula, Lookup, Reference, first_true, tidy
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model.spec import ConditionalPart, GpmPart, ModelSpec, Part, spec_of_columns
from ppl.inference.model_set import ModelSet
from ppl.inference.prediction import Prediction, predict
from ppl.inference.query import events, noise
from ppl.inference.query.integrals import group_rows
from ppl.inference.query.logspace import entropy
from ppl.inference.query.pairs import MAX_SHARED_DRAWS
from ppl.inference.query.rules import Question
from ppl.inference.query.screening import MAX_CANDIDATES, Candidates
from ppl.inference.similarity import row_clusters, same_cluster, share_in_same_cluster
from ppl.inference.structure.search import StructureSearch
from ppl.inference.structure.skeleton import DirectRelations
from ppl.inference.tables import holds_all, overlaps, sample_rows
from ppl.inference.workers import Workers, cores, workers_for

__all__ = [
    "MAX_CANDIDATES",
    "MAX_SHARED_DRAWS",
    "ROW",
    "Answers",
    "Apply",
    "Branch",
    "Candidates",
    "Chain",
    "Choice",
    "Composite",
    "Conditional",
    "ConditionalPart",
    "Conditions",
    "Constant",
    "DirectRelations",
    "Effect",
    "Ensemble",
    "Focused",
    "Formula",
    "GpmPart",
    "Lookup",
    "Member",
    "ModelSet",
    "ModelSpec",
    "Names",
    "Pairs",
    "Part",
    "Point",
    "Prediction",
    "Question",
    "Range",
    "Ranges",
    "Reference",
    "StructureSearch",
    "Workers",
    "adjusted_means",
    "central_interval",
    "chain",
    "contrast",
    "cores",
    "entropy",
    "events",
    "first_true",
    "fit",
    "group_rows",
    "holds_all",
    "noise",
    "overlaps",
    "predict",
    "quantile",
    "recode",
    "row_clusters",
    "same_cluster",
    "sample_rows",
    "share_in_same_cluster",
    "simplest_conditions",
    "spec_of_columns",
    "start_chains",
    "stream_rng",
    "support",
    "tidy",
    "warn_of_disagreement",
    "workers_for",
]
