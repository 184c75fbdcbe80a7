"""Run `ppl explore` on a table: load it, deal with its faults, fit it, and estimate its pairs."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ppl.analysis import Fault, Finding
from ppl.errors import Concern, Error, Warning, warn
from ppl.frontends.api.connection import Connection
from ppl.frontends.explore.exploration import MAX_NAMED_SET_ASIDE, Exploration
from ppl.frontends.explore.settings import AS_IS_FLAG, Settings, flags_for, with_flags
from ppl.frontends.explore.warm_up import compile_kernels
from ppl.interpreter import Namespace, check_population, effect_of_remedy, fit_generator, remedy
from ppl.language import CreatePopulation, ModelReference, Name, to_text

_POPULATION = "data"
# The noise in a mean over the models goes as 1 / √(models × rows), and is kept to that of 32 models of 500
# rows. With fewer than 19 draws, even the least and the greatest would not span a 90% interval.
_MODELS_TIMES_ROWS, _MIN_MODELS = 16_000, 20


def explore(
    db: Connection, source: Any, settings: Settings, preview: Callable[[Exploration], None] | None = None
) -> Exploration:
    """Load a table, guess its types, fit it, estimate its pairs and check which are direct.

    Warnings on the way become notes. `preview` is given the pairs before the check, which may be slow.
    """
    concerns: list[Concern] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Warning)
        db.load("t", source, **settings.reading)
        clauses = settings.clauses(db._catalog.database.column_names("t"))
        try:
            db.execute(to_text(CreatePopulation(Name(_POPULATION), Name("t"), clauses)))
        except Error as cause:
            raise Error(cause.args[0]) from None  # without the statement, which the user never wrote
        remaining = _deal_with_faults(db, settings)
        _require_two_variables(db, [with_flags(Concern.of(warning.message)) for warning in caught])
        target = settings.target and _target(db, settings.target)
        compile_kernels(db._catalog.registry)
        if not settings.seconds:
            _start_models(db)
        deadline = time.monotonic() + settings.seconds if settings.seconds else None
        fit_generator(db._catalog, ModelReference(Name(_POPULATION)), None, deadline, for_pairs=True)
        exploration = Exploration.from_population(db, _POPULATION, concerns, remaining, target)
        if preview:
            preview(exploration)
        exploration.warn_of_disagreement()
        with db._catalog.workers.forking():
            exploration = exploration.with_direct_check(settings.check_all)
    concerns.extend(dict.fromkeys(Concern.of(warning.message) for warning in caught))
    return exploration


def _start_models(db: Connection) -> None:
    """Start the default number of models, or fewer if the table is long enough for each to be precise."""
    db.execute(f"INITIALIZE 1 MODEL FOR {_POPULATION}")
    generator = db.model(_POPULATION)._fitted().generator
    cells = np.median([np.count_nonzero(~np.isnan(column)) for column in generator.data.values()])
    enough = max(math.ceil(_MODELS_TIMES_ROWS / max(cells, 1)), _MIN_MODELS)
    count = min(enough, max(member.default_chain_count for member in generator.members))
    db.execute(f"INITIALIZE {count} MODELS IF NOT EXISTS FOR {_POPULATION}")


def _deal_with_faults(db: Connection, settings: Settings) -> list[Finding]:
    """Apply the remedies that are certain, warn of every fault, and return those that remain."""
    catalog, applied = db._catalog, set[tuple[Fault, tuple[str, ...]]]()
    while True:
        findings = check_population(catalog, catalog.population(_POPULATION))
        findings = [one for one in findings if (one.fault, one.remedy_columns) not in applied]
        certain = [one for one in findings if one.is_certain and not settings.as_is]
        if not certain:
            break
        for finding in certain:
            before = set(catalog.population(_POPULATION).schema)
            db.execute(remedy(_POPULATION, finding))
            applied.add((finding.fault, finding.remedy_columns))
            added = set(catalog.population(_POPULATION).schema) - before
            done = f"So {added.pop()!r} was added" if added else "So each subject was counted once"
            how = f", as with {flags}" if (flags := flags_for(finding)) else ""
            warn(f"{finding.description} {done}{how}. To take the table as it is, add {AS_IS_FLAG}.")
    for finding in findings:
        warn(f"{finding.description} {_advice(finding)}")
    return findings


def _advice(finding: Finding) -> str:
    if finding.fault is Fault.RARE:
        return "Here such pairs are judged by that entropy instead."
    flags = flags_for(finding)
    return f"To {effect_of_remedy(finding)}, " + (f"add {flags}" if flags else f"leave out {AS_IS_FLAG}.")


def _require_two_variables(db: Connection, notes: list[str]) -> None:
    population = db._catalog.population(_POPULATION)
    if len(population.stattypes) < 2:
        aside = population.set_aside[:MAX_NAMED_SET_ASIDE]
        details = [f"{name}: {population.schema[name].reason}" for name in aside]
        raise Error(
            "Relations need at least two columns that can be modeled, and this has "
            + "\n  ".join([f"{len(population.stattypes)}.", *details, *notes])
        )


def _target(db: Connection, name: str) -> str:
    """Return the variable that `--target` names. A series that is modeled by its changes stands for those."""
    population = db._catalog.population(_POPULATION)
    column = Namespace(population.schema, "The table has no column")[name]
    changes = (own for own, how in population.preparation.derived.items() if how == ("CHANGE", column))
    if (found := next(changes, column)) not in population.stattypes:
        raise Error(
            f"The target {column!r} is set aside ({population.schema[column].reason}). To model it, give it "
            "a type with --type."
        )
    return found
