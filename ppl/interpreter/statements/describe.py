"""Runs GUESS SCHEMA, SHOW and DESCRIBE, which report on what the database holds."""

import inspect
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ppl.data import quote_name
from ppl.errors import Error, suggest, warn
from ppl.inference import central_interval, holds_all
from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.fitted_model import FittedModel
from ppl.interpreter.catalog.generator import BaseGenerator
from ppl.interpreter.catalog.population import guess_schema, schema_frame
from ppl.interpreter.context import Context
from ppl.interpreter.names import Namespace
from ppl.language import Name
from ppl.language import statements as st
from ppl.options import describe_options
from ppl.registry import Entry, Registry

_SUMMARY = ["population", "rows", "variables", "models", "iterations"]


def guess(context: Context, statement: st.GuessSchema) -> pd.DataFrame:
    """Return the guessed statistical type of each column of a table, with the reason."""
    return schema_frame(guess_schema(context.catalog.database, context.catalog.table(statement.table)))


def show(context: Context, statement: st.Show) -> pd.DataFrame:
    """List the tables, the populations, the generators, or what the registry holds."""
    catalog, database = context.catalog, context.catalog.database
    rows: list[tuple[Any, ...]]
    match statement.kind:
        case "TABLES":
            rows = [
                (
                    name,
                    database.rows(f"SELECT count(*) FROM {quote_name(name)}")[0][0],
                    len(database.column_names(name)),
                )
                for name in database.table_names()
            ]
            return pd.DataFrame(rows, columns=["name", "rows", "columns"])
        case "POPULATIONS":
            rows = [(name, found.table, len(found.stattypes)) for name, found in catalog.populations.items()]
            return pd.DataFrame(rows, columns=["name", "table", "variables"])
        case "GENERATORS":
            rows = [
                (name, *map((record | catalog.sizes(name)).__getitem__, _SUMMARY))
                for name, record in catalog.generators.items()
            ]
            return pd.DataFrame(rows, columns=["name", *_SUMMARY])
    return installed(catalog.registry)


def installed(registry: Registry) -> pd.DataFrame:
    """List the registered GPMs, distributions and functions, as SHOW GPMS does."""
    rows = [(entry.name, entry.kind, entry.origin, _options(entry), _summary(entry)) for entry in registry]
    return pd.DataFrame(rows, columns=["name", "kind", "origin", "options", "summary"])


def describe(context: Context, statement: st.Describe) -> pd.DataFrame:
    """Return a table's columns, a population's schema, or a report on a generator."""
    catalog, name = context.catalog, statement.name
    kind = statement.kind or _kind(catalog, name)
    if kind == "TABLE":
        columns = catalog.database.rows(f"DESCRIBE {quote_name(catalog.table(name))}")
        return pd.DataFrame([column[:2] for column in columns], columns=["name", "type"])
    if kind == "POPULATION":
        return schema_frame(catalog.population(name).schema)
    fitted = FittedModel(catalog, st.ModelReference(name))
    if kind == "DIAGNOSTICS":
        return traces(fitted.generator)
    if kind == "RULES":
        return rules(fitted.generator)
    if kind == "COEFFICIENTS":
        return coefficients(fitted)
    facts = summary(fitted)
    if facts["warning"]:
        warn(facts["warning"])
    return pd.DataFrame([facts])


def summary(fitted: FittedModel) -> dict[str, Any]:
    """Return the row of DESCRIBE GENERATOR: sizes, the largest R-hat, any warning, and the statement."""
    generator = fitted.generator
    learners = [member for member in generator.members if member.learns]
    unfitted = [member.name for member in learners if not member.count]
    r_hats = [r_hat for one in learners if one.count for r_hat in one.ensemble.diagnose().r_hat.values()]
    if generator.absent:
        warning = f"{generator.absent} Run ANALYZE {generator.name}."
    elif unfitted:
        name = generator.name if len(unfitted) == len(learners) else unfitted[0]
        warning = f"{name} has no models yet. Run ANALYZE {generator.name}."
    else:
        warning = (fitted.staleness() or " ".join(map(str, generator.concerns()))) if learners else ""
    return {
        "name": generator.name,
        "population": generator.population,
        "rows": generator.rows,
        "variables": len(generator.modeled.names),
        "models": generator.count,
        "iterations": generator.iterations,
        "r_hat": float(np.fmax.reduce([np.nan, *r_hats])),
        "warning": warning or None,
        "statement": fitted.catalog.generators.get(generator.name, {}).get("statement"),
    }


def rules(generator: BaseGenerator) -> pd.DataFrame:
    """List the rules that the table keeps in every row, and that simulations and predictions keep too."""
    names, rows = generator.spec.names, []
    for rule in generator.rules.rules(names, {*names}):
        rows.append((rule.kind, rule.text(), int(holds_all(generator.data, rule.variables).sum())))
    for name in (name for name in generator.data if name not in generator.spec.constants):
        if not generator.codecs[name].time_step:
            count = int(np.count_nonzero(~np.isnan(generator.data[name])))
            rows += [(kind, text, count) for kind, text in generator.scale(name).texts(name)]
    return pd.DataFrame(rows, columns=["kind", "rule", "rows"])


def coefficients(fitted: FittedModel) -> pd.DataFrame:
    """Summarize the posterior of each coefficient that the generator's GPMs offer."""
    if not (found := fitted.ensemble.coefficients()):
        raise Error(
            f"No model in {fitted.generator.name} has coefficients, as a regression does. For the size of a "
            "relation under any generator, ask for a CONTRAST."
        )
    rows = [
        (*key, x.mean(), x.std(ddof=int(x.size > 1)), *central_interval(x, 0.9)) for key, x in found.items()
    ]
    return pd.DataFrame(rows, columns=["variable", "term", "mean", "sd", "low", "high"])


def traces(generator: BaseGenerator) -> pd.DataFrame:
    """Return each model's log joint and parameters after each iteration since the data last changed.

    Model h of a BEST OF is the chains h of its members, side by side. So its log joint is the sum of theirs,
    in which a chain that stopped sooner stays at its last value. A parameter of two members is left out.
    """
    owners = Counter(prior.name for prior in generator.spec.priors)
    members = [member for member in generator.members if member.count]
    columns = ["model", "iteration", "log_joint", *(name for name in owners if owners[name] == 1)]
    parts = [np.empty((0, len(columns)))]
    for model in range(generator.count):
        chains = [member.ensemble.chains[model % member.count] for member in members]
        length, last = max(len(chain.trace) for chain in chains), max(chain.iterations for chain in chains)
        part = np.full((length, len(columns)), np.nan)
        part[:, 0], part[:, 1], part[:, 2] = model, np.arange(last - length, last) + 1, 0
        for member, chain in zip(members, chains, strict=True):
            if len(chain.trace):
                trace = chain.trace.take(np.arange(length), axis=0, mode="clip")
                part[:, 2] += trace[:, 0]
                for place, name in enumerate(member.parameters.names, 1):
                    if owners[name] == 1:
                        part[:, columns.index(name, 3)] = trace[:, place]
        parts.append(part)
    return pd.DataFrame(np.vstack(parts)).astype({0: int, 1: int}).set_axis(columns, axis=1)


def _kind(catalog: Catalog, name: Name) -> str:
    known = {
        "GENERATOR": list(catalog.generators),
        "POPULATION": list(catalog.populations),
        "TABLE": catalog.database.table_names(),
    }
    for kind, names in known.items():
        if Namespace(names, "").find(name.text):
            return kind
    hint = suggest(name.text, [other for names in known.values() for other in names])
    raise Error(f"There is no table, population or generator {name.text!r}.{hint}", name.span)


def _options(entry: Entry) -> str:
    if entry.kind == "gpm":
        return describe_options(entry.value)
    return ", ".join(entry.value.parameters) if entry.kind == "distribution" else ""


def _summary(entry: Entry) -> str:
    if entry.kind not in ("gpm", "distribution"):
        return ""
    documented = entry.value if entry.kind == "gpm" else type(entry.value)
    return inspect.cleandoc(documented.__doc__ or "").partition("\n")[0]
