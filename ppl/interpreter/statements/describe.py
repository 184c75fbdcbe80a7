"""Runs GUESS SCHEMA, SHOW and DESCRIBE, which report on what the database holds."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from ppl.data import quote_name
from ppl.errors import Error, suggest, warn
from ppl.interpreter.catalog.catalog import Catalog
from ppl.interpreter.catalog.fitted_model import FittedModel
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
            rows = [(name, *(record[key] for key in _SUMMARY)) for name, record in catalog.generators.items()]
            return pd.DataFrame(rows, columns=["name", *_SUMMARY])
    return installed(catalog.registry)


def installed(registry: Registry) -> pd.DataFrame:
    """List the registered GPMs, distributions and functions, as SHOW GPMS does."""
    rows = [(entry.name, entry.kind, entry.origin, _options(entry), _summary(entry)) for entry in registry]
    return pd.DataFrame(rows, columns=["name", "kind", "origin", "options", "summary"])


def describe(context: Context, statement: st.Describe) -> pd.DataFrame:
    """Return a table's columns, a population's schema, a generator's summary, or its chains' traces."""
    catalog, name = context.catalog, statement.name
    kind = statement.kind or _kind(catalog, name)
    if kind == "TABLE":
        columns = catalog.database.rows(f"DESCRIBE {quote_name(catalog.table(name))}")
        return pd.DataFrame([column[:2] for column in columns], columns=["name", "type"])
    if kind == "POPULATION":
        return schema_frame(catalog.population(name).schema)
    fitted = FittedModel(catalog, st.ModelReference(name))
    if kind == "DIAGNOSTICS":
        return traces(fitted)
    facts = summary(fitted)
    if facts["warning"]:
        warn(facts["warning"])
    return pd.DataFrame([facts])


def summary(fitted: FittedModel) -> dict[str, Any]:
    """Return the row of DESCRIBE GENERATOR: sizes, the largest R-hat, any warning, and the statement."""
    generator, ensemble = fitted.generator, fitted.generator.ensemble
    warning, r_hat = None, np.nan
    if generator.learns and not ensemble.chains:
        warning = f"{generator.name} has no models yet. Run ANALYZE {generator.name}."
    elif generator.learns:
        warning = fitted.staleness() or ensemble.concern(generator.name)
        r_hat = max(ensemble.diagnose().r_hat.values())
    return {
        "name": generator.name,
        "population": generator.population,
        "rows": ensemble.composite.rows,
        "variables": len(generator.modeled.names),
        "models": len(ensemble.chains),
        "iterations": min((chain.iterations for chain in ensemble.chains), default=0),
        "r_hat": r_hat,
        "warning": warning,
        "statement": fitted.catalog.generators.get(generator.name, {}).get("statement"),
    }


def traces(fitted: FittedModel) -> pd.DataFrame:
    """Return each chain's log joint and parameters after each iteration since the data last changed."""
    chains = fitted.generator.ensemble.chains
    columns = ["model", "iteration", "log_joint", *fitted.generator.parameters.names]
    parts = [
        np.column_stack([np.full(len(steps), chain.number), steps, chain.trace])
        for chain in chains
        for steps in [np.arange(chain.iterations - len(chain.trace), chain.iterations) + 1]
    ]
    frame = pd.DataFrame(np.vstack([np.empty((0, len(columns))), *parts]))
    return frame.astype({0: int, 1: int}).set_axis(columns, axis=1)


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
