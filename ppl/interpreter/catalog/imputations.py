"""Multiple imputation: copies of a population's table, with the empty cells drawn from the models."""

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.data import Codec
from ppl.inference import stream_rng
from ppl.interpreter.catalog.fitted_model import FittedModel


def completed_tables(fitted: FittedModel, count: int) -> list[pd.DataFrame]:
    """Return this many copies of the table. A column that had nothing to fill stays as it is stored."""
    database, generator = fitted.catalog.database, fitted.generator
    table, copies = database.fetch(fitted.table, database.column_names(fitted.table)), []
    for drawn in _imputed(fitted, count):
        copies.append(copy := table.reset_index(drop=True))
        for name in drawn.keys() & {*table.columns}:
            copy[name] = _filled(copy[name], generator.codecs[name], fitted.cells[name], drawn[name])
    return copies


def _filled(stored: pd.Series, codec: Codec, seen: Array, drawn: Array) -> pd.Series:
    """Decode a completed column, but keep what floats cannot hold: large integers, and cells such as <0.5."""
    decoded, is_empty = pd.Series(codec.decode(drawn)), np.isnan(seen)
    if stored.dtype.kind in "iu" and not codec.variable.labels and (drawn == np.round(drawn)).all():
        result = stored.astype("Int64")
        result[is_empty] = drawn[is_empty].clip(-(2.0**62) * 1.99, 2.0**62 * 1.99).astype(np.int64)
        return result
    for value, _, _ in codec.variable.censored:
        if (seen == value).any():
            decoded = decoded.astype(object).mask(drawn == value, stored[seen == value].iloc[0])
    return decoded


def _imputed(fitted: FittedModel, count: int) -> list[dict[str, Array]]:
    """Return this many copies of the columns that have empty cells, each filled by draws from one model.

    The columns are filled in turn, the fullest first, each given the row's cells and the draws so far.
    """
    generator, models, cells = fitted.generator, fitted.ensemble, fitted.cells
    names = [name for name in generator.columns if name not in fitted.spec.unmodeled]
    empty = {name: np.isnan(cells[name]) for name in names if np.isnan(cells[name]).any()}
    copies = [{**cells, **{name: cells[name].copy() for name in empty}} for _ in range(count)]
    stream = fitted.catalog.next_stream(generator)
    for name in sorted(empty, key=lambda name: empty[name].sum()):
        for start in range(0, count, models.count):
            some = copies[start : start + models.count]
            given = [{one: x[empty[name]] for one, x in own.items() if one != name} for own in some]
            drawn = models.using(range(len(some))).simulate_in_models(
                (name,), given, {}, f"{stream}, {name}, {start}"
            )
            for own, found in zip(some, drawn, strict=True):
                own[name][empty[name]] = generator.scale(name).recorded(found[name])
    rng = stream_rng(generator.seed, f"{stream}, rules")
    return [generator.rules.kept(own, empty, rng) for own in copies]
