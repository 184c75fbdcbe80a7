"""Evaluates DIRECT DEPENDENCE PROBABILITY and SEPARATING SET, which come from one search of all pairs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ppl.contract import Array
from ppl.data import name_lists
from ppl.errors import Error
from ppl.interpreter.context import Context
from ppl.interpreter.evaluate.sources import Source
from ppl.interpreter.evaluate.variable_terms import single_pairs
from ppl.language import Scope, leaves
from ppl.language import expressions as ex

StructureTerm = ex.DirectDependence | ex.SeparatingSet


def check_place(source: Source, term: ex.Expression) -> None:
    """Raise an error if `term` asks for the value in each model of a term that has none."""
    inside: list[ex.Expression]
    if isinstance(term, ex.ProbabilityOf):
        inside, place, advice = list(leaves(term.comparison)), "PROBABILITY OF", "Use it on its own"
    elif isinstance(term, ex.Quantile):
        inside, place, advice = list(leaves(term.of)), "QUANTILE", "Use it on its own"
    elif source.scope is Scope.MODELS:
        inside, place, advice = [term], "FROM MODELS OF", "Ask for it with ESTIMATE ... BY"
    else:
        return
    for leaf in inside:
        if isinstance(leaf, StructureTerm):
            raise Error(
                f"{_title(leaf)} comes from all the models together, and has no value in each one, so it "
                f"cannot be used with {place}. {advice}.",
                leaf.span,
            )


def pairs_of(context: Context, source: Source, term: StructureTerm) -> Source:
    """Return the pair of variables that the term asks about in each row, or one pair for all rows."""
    return single_pairs(context, source, term, _title(term))


def value(context: Context, source: Source, term: StructureTerm) -> Array:
    """Return the term in each row: a probability, or else a list of names or None."""
    first, second, inverse = pairs_of(context, source, term).unordered
    found = source.fitted.direct_relations(first, second)
    rows = np.broadcast_to(inverse, len(source))
    if isinstance(term, ex.DirectDependence):
        return found.probability[rows]
    return _as_lists([found.separating_sets[row] for row in rows])


def with_lists(frame: pd.DataFrame, columns: Sequence[ex.Expression]) -> pd.DataFrame:
    """Give a result's separating sets as lists and None, where DuckDB has made arrays and NA of them."""
    positions = []
    for position, column in enumerate(columns):
        if not any(isinstance(leaf, ex.SeparatingSet) for leaf in leaves(column)):
            continue
        cells = frame.iloc[:, position]
        present = cells.dropna()
        if isinstance(column, ex.SeparatingSet) or (len(present) and all(map(_is_names, present))):
            frame.isetitem(position, _as_lists([cell if _is_names(cell) else None for cell in cells]))
            positions.append(position)
    return name_lists.mark(frame, positions)


def _is_names(cell: Any) -> bool:
    is_list = isinstance(cell, list) or (isinstance(cell, np.ndarray) and cell.dtype.kind == "O")
    return is_list and all(isinstance(name, str) for name in cell)


def _as_lists(cells: Sequence[Any]) -> Array:
    return np.fromiter((None if cell is None else list(cell) for cell in cells), object, len(cells))


def _title(term: StructureTerm) -> str:
    return "SEPARATING SET" if isinstance(term, ex.SeparatingSet) else "DIRECT DEPENDENCE PROBABILITY"
