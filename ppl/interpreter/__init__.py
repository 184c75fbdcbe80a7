"""Runs statements: resolves their names in the catalog, and turns queries into calls of `ppl.inference`.

Start at `execute.py`, which hands each statement to its handler in `statements/`.
"""

from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.catalog.generator import BaseGenerator, Generator
from ppl.interpreter.catalog.imputations import completed_tables
from ppl.interpreter.catalog.population import CHOSEN_REASONS, IGNORED, schema_frame
from ppl.interpreter.catalog.table_notes import check_population, effect_of_remedy, remedy
from ppl.interpreter.context import whole_number
from ppl.interpreter.evaluate import contrasts
from ppl.interpreter.evaluate.conditions import ConditionBuilder
from ppl.interpreter.evaluate.variable_terms import MAX_DRAWS
from ppl.interpreter.execute import run_script
from ppl.interpreter.names import Namespace
from ppl.interpreter.statements.analyze import fit_generator
from ppl.interpreter.statements.describe import installed, summary, traces

__all__ = [
    "CHOSEN_REASONS",
    "IGNORED",
    "MAX_DRAWS",
    "BaseGenerator",
    "Catalog",
    "ConditionBuilder",
    "FittedModel",
    "Generator",
    "Namespace",
    "check_population",
    "completed_tables",
    "contrasts",
    "effect_of_remedy",
    "fit_generator",
    "installed",
    "remedy",
    "run_script",
    "schema_frame",
    "summary",
    "traces",
    "whole_number",
]
