"""This package, through its public interface, and Lace, behind the same few methods."""

import warnings

import numpy as np
import pandas as pd

import ppl

LACE_MODELS, LACE_ITERATIONS = 16, 200
_DRAWS = 500


class Ours:
    name = "ppl"

    def __init__(self, table: pd.DataFrame, models: int | None = None, seed: int = 0) -> None:
        self.db = ppl.connect(seed=seed)
        self.db.load("t", table)
        self.db.execute("CREATE POPULATION p FOR t (GUESS STATTYPES OF (*))")
        if models is not None:
            self.db.execute(f"CREATE GENERATOR g FOR p; INITIALIZE {models} MODELS FOR g")
        # Advice on short or disagreeing chains would interrupt the tables.
        warnings.simplefilter("ignore", ppl.Warning)

    def fit(self, iterations: int | None = None) -> "Ours":
        self.db.execute("ANALYZE p" if iterations is None else f"ANALYZE p FOR {iterations} ITERATIONS")
        return self

    def pairwise(self, expression: str, names: pd.Index) -> pd.DataFrame:
        pairs = self.db.execute(f"ESTIMATE {expression} AS value FROM PAIRWISE VARIABLES OF p")
        return pairs.pivot(index="name0", columns="name1", values="value").loc[names, names]

    def log_densities(self, hidden: pd.DataFrame) -> pd.DataFrame:
        return self.db.model("p").score_cells(hidden)

    def impute(self, hidden: pd.DataFrame) -> pd.DataFrame:
        return self.db.execute("INFER * FROM p")[hidden.columns].astype(float)

    def quantiles(self, hidden: pd.DataFrame) -> pd.DataFrame:
        """The share of each cell's predictive draws that fall below its hidden value."""
        model, shares = self.db.model("p"), {}
        for row, values in hidden.dropna(how="all").iterrows():
            values = values.dropna()
            shares[row] = (model.simulate(values.index, {"rowid": row + 1}, _DRAWS) < values).mean()
        return pd.DataFrame(shares).T.reindex_like(hidden)


class Lace:
    name = "Lace"

    def __init__(self, table: pd.DataFrame, models: int = LACE_MODELS, seed: int = 0) -> None:
        import lace

        indexed = table.set_axis(pd.Index(table.index.astype(str), name="ID"))
        self.engine = lace.Engine.from_df(indexed, n_states=models, rng_seed=seed)

    def fit(self, iterations: int = LACE_ITERATIONS) -> "Lace":
        self.engine.update(iterations, quiet=True)
        return self

    def log_densities(self, hidden: pd.DataFrame) -> pd.DataFrame:
        def score(name: str, rows: list[int], values: list[float]) -> np.ndarray:
            found = self.engine.surprisal(name, rows=rows, values=values)
            return -np.asarray(found["surprisal"] if len(rows) > 1 else found)

        return _by_column(hidden, score)

    def impute(self, hidden: pd.DataFrame) -> pd.DataFrame:
        return _by_column(hidden, lambda name, rows, _: self.engine.impute(name, rows, False)[name])

    def quantiles(self, hidden: pd.DataFrame) -> pd.DataFrame:
        def share(name: str, rows: list[int], values: list[float]) -> list[float]:
            draws = (self.engine.draw(row, name, _DRAWS) for row in rows)
            return [(some < value).mean() for some, value in zip(draws, values, strict=True)]

        return _by_column(hidden, share)


def _by_column(hidden: pd.DataFrame, answer) -> pd.DataFrame:
    columns = {}
    for name, column in hidden.items():
        values = column.dropna()
        columns[name] = pd.Series(
            np.asarray(answer(name, values.index.tolist(), values.tolist())), values.index
        )
    return pd.DataFrame(columns).reindex_like(hidden)
