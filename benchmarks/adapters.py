"""Puts this package and Lace behind the same few methods, so that one benchmark can run both.

In every method, `hidden` has the rows of the fitted table and is NaN except in the cells to be scored.
"""

import copy
import warnings
from collections.abc import Callable
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import ppl

# Lace's budget is a judgment; no tuning is recorded.
LACE_CHAINS, LACE_ITERATIONS = 16, 200
# With this many draws, a cell's quantile near 0.05 or 0.95 has a standard error of 0.01.
_DRAWS = 500


class PplAdapter:
    """A table loaded into this package as the population `p`, used through the public interface alone.

    It fits and asks `generator`, at first the bare population, which stands for the default generator.
    """

    name = "ppl"
    generator = "p"
    _definitions = "CREATE POPULATION p FOR t (GUESS STATTYPES OF (*))"

    def __init__(self, table: pd.DataFrame, chains: int | None = None, seed: int = 0) -> None:
        # Advice on short or disagreeing chains would interrupt the tables.
        warnings.simplefilter("ignore", ppl.Warning)
        self.db = ppl.connect(seed=seed)
        self.db.load("t", table)
        self.db.execute(self._definitions)
        if chains is not None:
            self.db.execute(f"INITIALIZE {chains} MODELS FOR {self.generator}")

    def fit(self, iterations: int | None = None) -> Self:
        """Advance the chains by this many iterations, or by the default budget."""
        budget = "" if iterations is None else f" FOR {iterations} ITERATIONS"
        self.db.execute(f"ANALYZE {self.generator}{budget}")
        return self

    def asking(self, generator: str) -> Self:
        """Return an adapter that puts its questions to another generator of the same fit."""
        other = copy.copy(self)
        other.name = other.generator = generator
        return other

    def members(self) -> list[Self]:
        """Return an adapter for each of the default's members that model the whole table."""
        return [self.asking(name) for name in ("p_crosscat", "p_factors")]

    def set_aside(self) -> list[str]:
        """Return the columns that are not modeled, such as keys, because of their guessed type."""
        guesses = self.db.execute("GUESS SCHEMA FOR t")
        return guesses["name"][guesses.stattype == "ignore"].tolist()

    def pairwise(self, expression: str, names: pd.Index) -> pd.DataFrame:
        """Estimate an expression for every pair, and return a square table in the order of `names`."""
        pairs = self.db.execute(f"ESTIMATE {expression} AS value FROM PAIRWISE VARIABLES OF {self.generator}")
        return pairs.pivot(index="name0", columns="name1", values="value").loc[names, names]

    def log_densities(self, hidden: pd.DataFrame) -> pd.DataFrame:
        """Return the log predictive density of each hidden value, given the rest of its row."""
        return self.db.model(self.generator).score_cells(hidden)

    def impute(self, hidden: pd.DataFrame) -> pd.DataFrame:
        """Return a table with a point prediction in each hidden cell."""
        names = ", ".join('"{}"'.format(name.replace('"', '""')) for name in hidden)
        filled = self.db.execute(f"INFER {names} FROM {self.generator}")
        return filled.set_axis(hidden.columns, axis=1).astype(float)

    def quantiles(self, hidden: pd.DataFrame) -> pd.DataFrame:
        """Return the share of each cell's predictive draws that fall below its hidden value."""
        model, shares = self.db.model(self.generator), {}
        for row, values in hidden.dropna(how="all").iterrows():
            values = values.dropna()
            shares[row] = (model.simulate(values.index, {"rowid": row + 1}, _DRAWS) < values).mean()
        return pd.DataFrame(shares).T.reindex_like(hidden)


class CrossCatAdapter(PplAdapter):
    """The same with `p_crosscat` as the only generator, so that the time is CrossCat's alone."""

    generator = "p_crosscat"
    _definitions = f"{PplAdapter._definitions}; CREATE GENERATOR p_crosscat FOR p"


class LaceAdapter:
    """A table loaded into Lace, another implementation of CrossCat."""

    name = "Lace"

    def __init__(self, table: pd.DataFrame, chains: int = LACE_CHAINS, seed: int = 0) -> None:
        import lace

        indexed = table.set_axis(pd.Index(table.index.astype(str), name="ID"))
        self.engine = lace.Engine.from_df(indexed, n_states=chains, rng_seed=seed)

    def fit(self, iterations: int = LACE_ITERATIONS) -> Self:
        """Advance the chains by this many iterations."""
        self.engine.update(iterations, quiet=True)
        return self

    def log_densities(self, hidden: pd.DataFrame) -> pd.DataFrame:
        """Return the log predictive density of each hidden value, given the rest of its row."""

        def score(name: str, rows: list[int], values: list[float]) -> np.ndarray:
            found = self.engine.surprisal(name, rows=rows, values=values)
            return -np.asarray(found["surprisal"] if len(rows) > 1 else found)

        return _by_column(hidden, score)

    def impute(self, hidden: pd.DataFrame) -> pd.DataFrame:
        """Return a table with a point prediction in each hidden cell."""
        return _by_column(hidden, lambda name, rows, _: self.engine.impute(name, rows, False)[name])

    def quantiles(self, hidden: pd.DataFrame) -> pd.DataFrame:
        """Return the share of each cell's predictive draws that fall below its hidden value."""

        def share(name: str, rows: list[int], values: list[float]) -> list[float]:
            draws = (self.engine.draw(row, name, _DRAWS) for row in rows)
            return [(some < value).mean() for some, value in zip(draws, values, strict=True)]

        return _by_column(hidden, share)


def _by_column(
    hidden: pd.DataFrame, answer: Callable[[str, list[int], list[float]], ArrayLike]
) -> pd.DataFrame:
    """Call `answer(name, rows, values)` on each column's hidden cells, and lay the results out likewise."""
    columns = {}
    for name, column in hidden.items():
        values = column.dropna()
        columns[name] = pd.Series(
            np.asarray(answer(name, values.index.tolist(), values.tolist())), values.index
        )
    return pd.DataFrame(columns).reindex_like(hidden)
