"""All the statistics: fitting the chains of a generator, and answering queries on their draws.

It sees only float arrays, and no text or tables. Start at `model_set.py`, which lists the queries.
`ensemble.py` answers them from one generator's chains, `focus/` from a model fitted to each question, and
`choice/` from the best of several generators.
"""

from ppl.inference import events
from ppl.inference.agreement import warn_of_disagreement
from ppl.inference.checks.findings import CheckedColumn, Fault, Finding
from ppl.inference.checks.subjects import counted_once, subject_numbers
from ppl.inference.checks.table import check_table
from ppl.inference.choice.choice import Choice
from ppl.inference.choice.member import Member, recode
from ppl.inference.choice.track_record import MAX_RECORDED_VARIABLES
from ppl.inference.ensemble import Ensemble
from ppl.inference.fitting import fit, start_chains
from ppl.inference.focus.focused import Focused
from ppl.inference.intervals import central_interval
from ppl.inference.mcmc import chain
from ppl.inference.mcmc.chain import Chain
from ppl.inference.mcmc.composite import Composite
from ppl.inference.model import support
from ppl.inference.model.conditional import Branch, Conditional, Point
from ppl.inference.model.conditions import Conditions, Range
from ppl.inference.model.formula import Apply, Constant, Formula, Lookup, Reference, first_true, tidy
from ppl.inference.model.graph import ROW, Names
from ppl.inference.model.scales import Scale
from ppl.inference.model.spec import ConditionalPart, GpmPart, ModelSpec, Part
from ppl.inference.model_set import ModelSet
from ppl.inference.pairwise.correlation import correlate_pairs
from ppl.inference.pairwise.grouping import (
    LIKELY,
    SHARE_OF_ENTROPY,
    THRESHOLD,
    clusters,
    components,
    dependence_matrix,
    related_groups,
    symmetric,
)
from ppl.inference.pairwise.missed_dependence import warn_of_missed_dependence
from ppl.inference.pairwise.table import DUPLICATE, LEVEL, MIN_OVERLAP, pair_table
from ppl.inference.pairwise.understated import warn_of_understated_information
from ppl.inference.prediction import Prediction, predict
from ppl.inference.query import noise
from ppl.inference.query.information import InformationEstimate
from ppl.inference.query.integrals import group_rows
from ppl.inference.query.pairs import MAX_SHARED_DRAWS
from ppl.inference.query.rules import Question
from ppl.inference.query.screening import MAX_CANDIDATES, Candidates
from ppl.inference.similarity import row_clusters, same_cluster, share_in_same_cluster
from ppl.inference.structure.search import StructureSearch
from ppl.inference.structure.skeleton import DirectRelations
from ppl.inference.workers import Workers, cores, workers_for

__all__ = [
    "DUPLICATE",
    "LEVEL",
    "LIKELY",
    "MAX_CANDIDATES",
    "MAX_RECORDED_VARIABLES",
    "MAX_SHARED_DRAWS",
    "MIN_OVERLAP",
    "ROW",
    "SHARE_OF_ENTROPY",
    "THRESHOLD",
    "Apply",
    "Branch",
    "Candidates",
    "Chain",
    "CheckedColumn",
    "Choice",
    "Composite",
    "Conditional",
    "ConditionalPart",
    "Conditions",
    "Constant",
    "DirectRelations",
    "Ensemble",
    "Fault",
    "Finding",
    "Focused",
    "Formula",
    "GpmPart",
    "InformationEstimate",
    "Lookup",
    "Member",
    "ModelSet",
    "ModelSpec",
    "Names",
    "Part",
    "Point",
    "Prediction",
    "Question",
    "Range",
    "Reference",
    "Scale",
    "StructureSearch",
    "Workers",
    "central_interval",
    "chain",
    "check_table",
    "clusters",
    "components",
    "cores",
    "correlate_pairs",
    "counted_once",
    "dependence_matrix",
    "events",
    "first_true",
    "fit",
    "group_rows",
    "noise",
    "pair_table",
    "predict",
    "recode",
    "related_groups",
    "row_clusters",
    "same_cluster",
    "share_in_same_cluster",
    "start_chains",
    "subject_numbers",
    "support",
    "symmetric",
    "tidy",
    "warn_of_disagreement",
    "warn_of_missed_dependence",
    "warn_of_understated_information",
    "workers_for",
]
