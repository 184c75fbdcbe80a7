"""Measures contrasts and multiple imputations: their bias, and how often their intervals hold the truth."""

import time
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from benchmarks.accuracy import fidelity
from benchmarks.accuracy.settings import Settings
from benchmarks.generators.confounded import CONDITIONS, HELD_OUT_MECHANISMS, MECHANISMS, Mechanism
from benchmarks.markdown import print_table

_LEVEL = 0.9
_TABLES_PER_MECHANISM, _CONTRAST_ROWS = 100, (300, 1000)
_IMPUTED_TABLES, _IMPUTED_ROWS, _COPIES, _SLOPE = 100, 500, 20, 0.5
_HEADER = ["Truth", "Bias", "Covered", "Width"]

Estimate = tuple[float, float, float]  # a value, and the ends of its interval


def design_contrasts(settings: Settings) -> None:
    """Print the contrast of quitting smoking in NHEFS, and those of the mechanisms used in the design."""
    real = fidelity.table("causaldata/nhefs", fidelity.TABLES["causaldata/nhefs"])
    model, start = settings.timed_fit(real)[0].db.model("p"), time.perf_counter()
    found = model.contrast("wt82_71", "qsmk", (0, 1), marginalize=real.columns[2:])
    print(f"\nNHEFS, published as 3.5 ± 0.5 kg, in {time.perf_counter() - start:.2f} s: {found}")
    _print_contrasts(MECHANISMS, settings)


def held_out_contrasts(settings: Settings) -> None:
    """Print those of mechanisms that were not."""
    _print_contrasts(HELD_OUT_MECHANISMS, settings)


def pooled_imputations(settings: Settings) -> None:
    """Hide 40% of an outcome at random given its causes, and pool a regression by Rubin's rules."""

    def default(table: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
        return settings.fit(table, seed).db.model("p").impute(_COPIES)

    def chained(table: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
        imputers = (
            IterativeImputer(sample_posterior=True, max_iter=1, random_state=_COPIES * seed + k)
            for k in range(_COPIES)
        )
        return [one.set_output(transform="pandas").fit_transform(table) for one in imputers]

    methods = {"ppl": default} | ({"IterativeImputer, sampling": chained} if settings.peers else {})
    seeds = range(settings.replicates or _IMPUTED_TABLES)
    print_table(
        f"A slope from {_COPIES} imputations of {len(seeds)} tables of {_IMPUTED_ROWS} rows",
        ["Method", *_HEADER],
        (
            [name, *_summary([_pooled(method(_with_hidden_outcomes(seed), seed)) for seed in seeds], _SLOPE)]
            for name, method in methods.items()
        ),
    )


def _print_contrasts(mechanisms: Mapping[str, Mechanism], settings: Settings) -> None:
    def default(table: pd.DataFrame, seed: int) -> Estimate:
        # The chains take no part in a contrast of the default, so they need not run.
        model = Settings(iterations=1).fit(table, seed).db.model("p")
        found = model.contrast("y", "x", (0, 1), marginalize=CONDITIONS)
        return found.mean, *found.interval(_LEVEL)

    methods: dict[str, Callable[[pd.DataFrame, int], Estimate]] = {"ppl": default}
    if settings.peers:
        methods["Linear regression"] = lambda table, _: _pooled([table])

    def row(method: str, name: str) -> list[object]:
        estimates = []
        for seed in range(settings.replicates or _TABLES_PER_MECHANISM):
            table = mechanisms[name].draw(_CONTRAST_ROWS[seed % 2], np.random.default_rng([seed, len(name)]))
            estimates.append(methods[method](table, seed))
        return [method, name, *_summary(estimates, mechanisms[name].contrast())]

    print_table(
        f"Contrasts in tables of {' and '.join(map(str, _CONTRAST_ROWS))} rows, and their 90% intervals",
        ["Method", "Mechanism", *_HEADER],
        (row(method, name) for method in methods for name in mechanisms),
    )


def _with_hidden_outcomes(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((len(CONDITIONS), _IMPUTED_ROWS))
    x = rng.binomial(1, expit(z[0]))
    y = rng.normal(_SLOPE * x + 0.6 * z[0] + 0.4 * z[1] - 0.2 * z[2])
    is_hidden = rng.random(_IMPUTED_ROWS) < expit(0.8 * z[1] + 0.6 * x - 0.77)
    return pd.DataFrame(
        {"x": x, "y": np.where(is_hidden, np.nan, y), **dict(zip(CONDITIONS, z, strict=True))}
    )


def _pooled(tables: list[pd.DataFrame]) -> Estimate:
    """Regress y on x and the conditions in each table, and pool the slopes of x (Rubin 1987)."""
    slopes, variances, m = [], [], len(tables)
    for table in tables:
        x = np.column_stack([table[["x", *CONDITIONS]].to_numpy(float), np.ones(len(table))])
        slope, [squares], *_ = np.linalg.lstsq(x, table["y"].to_numpy(float))
        slopes.append(slope[0])
        variances.append(np.linalg.inv(x.T @ x)[0, 0] * squares / (len(x) - x.shape[1]))
    between = (1 + 1 / m) * np.var(slopes, ddof=1) if m > 1 else 0
    total = np.mean(variances) + between
    reach = (
        stats.t.ppf((1 + _LEVEL) / 2, (m - 1) * (total / between) ** 2 if between else np.inf) * total**0.5
    )
    return np.mean(slopes), np.mean(slopes) - reach, np.mean(slopes) + reach


def _summary(estimates: Iterable[Estimate], truth: float) -> list[float]:
    value, low, high = np.array(list(estimates)).T
    return [truth, np.mean(value) - truth, np.mean((low <= truth) & (truth <= high)), np.mean(high - low)]
