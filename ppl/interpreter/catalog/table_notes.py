"""Puts a generator's table to the checks of `ppl.inference`, and words the statement that deals with each."""

import numpy as np
import pandas as pd

from ppl.analysis import SHARE_OF_ENTROPY, CheckedColumn, Fault, Finding, check_table
from ppl.contract import Array
from ppl.data import Codec
from ppl.errors import Error
from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.generator import BaseGenerator
from ppl.interpreter.catalog.population import Population
from ppl.interpreter.catalog.snapshot import Snapshot
from ppl.language import Name, SchemaClause, to_text
from ppl.language import expressions as ex
from ppl.language import statements as st

_MAX_SET_ASIDE = 50  # columns that are read as possible keys; a limit on time
_EFFECTS = {
    Fault.MISSING: "make those cells empty",
    Fault.SUBJECT: "count each subject once",
    Fault.ORDER: "model the changes instead",
    Fault.HOUR: "model the hour too",
    Fault.WEEKDAY: "model the weekday too",
    Fault.MONTH: "model the month too",
    Fault.COPY: "keep only the first",
}


def check_population(
    catalog: Catalog, population: Population, snapshot: Snapshot | None = None
) -> list[Finding]:
    """Return the faults of a population's table, among the variables of `snapshot` or else among all."""
    database = catalog.database
    snapshot = snapshot or Snapshot.take(database, population, list(population.stattypes), {})
    columns = {name: _checked(name, codec, snapshot.data[name]) for name, codec in snapshot.codecs.items()}
    others = [name for name in population.schema if name not in columns][:_MAX_SET_ASIDE]
    try:
        for name, column in population.preparation.read(database, population.table, others).items():
            codes = pd.factorize(column)[0]
            columns[str(name)] = CheckedColumn(
                str(name), np.where(codes < 0, np.nan, codes), True, is_variable=False
            )
    except (Error, TypeError):
        pass  # a column that is set aside may be gone, or hold lists
    ordered = [columns[name] for name in population.schema if name in columns]
    return check_table(ordered, knows_subjects=bool(population.preparation.subject))


def table_notes(catalog: Catalog, generator: BaseGenerator) -> list[str]:
    """Return a note for each fault of the table that the generator was fitted to."""
    if generator.population is None:
        return []
    population = catalog.populations[generator.population]
    snapshot = max((member.snapshot for member in generator.members), key=lambda one: len(one.codecs))
    return [_note(population.name, finding) for finding in check_population(catalog, population, snapshot)]


def effect_of_remedy(finding: Finding) -> str:
    """Return a phrase such as "count each subject once"."""
    return _EFFECTS[finding.fault]


def remedy(population: str, finding: Finding) -> str:
    """Return the statement that deals with a fault. There is none for rare classes."""
    codes = tuple(
        ex.Literal(code) if isinstance(code, str) or code >= 0 else ex.Unary("-", ex.Literal(-code))
        for code in finding.codes
    )
    clause = SchemaClause(finding.fault.value, tuple(map(Name, finding.remedy_columns)), order=codes)
    return to_text(st.AlterPopulation(Name(population), (clause,)))


def _note(population: str, finding: Finding) -> str:
    if finding.fault is not Fault.RARE:
        return f"{finding.description} To {effect_of_remedy(finding)}, run: {remedy(population, finding)}"
    a, b = (to_text(Name(name)) for name in finding.columns[:2])
    return (
        f"{finding.description} To judge it by that entropy, run: ESTIMATE PROBABILITY OF (MUTUAL "
        f"INFORMATION OF {a} WITH {b} > {SHARE_OF_ENTROPY} * ENTROPY OF {a}) BY {to_text(Name(population))}"
    )


def _checked(name: str, codec: Codec, values: Array) -> CheckedColumn:
    labels = codec.variable.labels
    if labels and all(isinstance(label, int | float) for label in labels):
        numbers = np.append(np.array(labels, float), np.nan)[np.nan_to_num(values, nan=-1).astype(np.intp)]
        return CheckedColumn(name, numbers, has_labels=True)
    return CheckedColumn(name, values, bool(labels), labels, is_time=bool(codec.time_step) and not labels)
