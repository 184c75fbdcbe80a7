"""Times simulations, contrasts and imputations under the default, beside the tools that they stand in for."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import fidelity
from benchmarks.accuracy.imputers import linear_imputer
from benchmarks.adapters import PplAdapter
from benchmarks.generators.clustered import clustered
from benchmarks.markdown import print_table
from benchmarks.speed.timing import timed

_SIMULATED_ROWS, _LONG = 10_000, 100_000


def simulation_times() -> None:
    """Time a fit, the first simulation after it, a later one, and a contrast given all the other columns."""
    credit = "modeldata/credit_data"
    tables = {"credit_data": fidelity.table(credit, fidelity.TABLES[credit]), "Clusters": clustered(_LONG)}
    print_table(
        f"Seconds to simulate {_SIMULATED_ROWS:,} rows, and for one contrast",
        ["Table", "Size", "Fit", "First simulation", "A later one", "Sequential trees", "Contrast"],
        ([name, "{:,} × {}".format(*table.shape), *_seconds(table)] for name, table in tables.items()),
    )


def imputation_times(gapminder: Path) -> None:
    """Time the filling of all of Gapminder's empty cells, from the table to the result."""
    table = pd.read_csv(gapminder)
    ours, fitting = timed(lambda: PplAdapter(table).fit())
    inferring, imputing = (
        timed(work)[1] for work in (partial(ours.db.execute, "INFER * FROM p"), ours.db.model("p").impute)
    )
    with warnings.catch_warnings(action="ignore"):
        peer = timed(lambda: linear_imputer().fit_transform(table.select_dtypes("number")))[1]
    print_table(
        "Seconds to fill the empty cells of Gapminder",
        ["Fit", "INFER *", "IterativeImputer", "Times as fast", "Then impute(5)"],
        [[fitting, inferring, peer, peer / (fitting + inferring), imputing]],
    )


def _seconds(table: pd.DataFrame) -> list[float]:
    ours, fitting = timed(lambda: PplAdapter(table).fit())
    simulate = partial(ours.db.execute, f"SIMULATE * FROM p LIMIT {_SIMULATED_ROWS}")
    trees = partial(fidelity.sequential_trees, table, _SIMULATED_ROWS, np.random.default_rng(0))
    *_, cause, outcome = table.select_dtypes("number")
    between, others = table[cause].quantile([0.25, 0.75]).tolist(), table.columns.drop([cause, outcome])
    contrast = partial(ours.db.model("p").contrast, outcome, cause, between, marginalize=others)
    return [fitting, *(timed(work)[1] for work in (simulate, simulate, trees, contrast))]
