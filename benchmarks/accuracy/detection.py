"""Measures how well related pairs of columns are told from unrelated ones."""

import math
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import average_precision_score

from benchmarks.accuracy.hsic import hsic_log_p
from benchmarks.accuracy.settings import Settings
from benchmarks.adapters import LaceAdapter, PplAdapter
from benchmarks.generators.planted import planted
from benchmarks.markdown import print_table
from benchmarks.real_tables import read_real_table

RELATED = "PROBABILITY OF (MUTUAL INFORMATION > 0.02)"
DEPENDENT = "DEPENDENCE PROBABILITY"
# A pair is declared related above this probability. It is a judgment; no tuning is recorded.
CONFIDENT = 0.8
LACE_DEFAULT_CHAINS = 8
# The ten pairs of Gapminder indicators that Saad and Mansinghka (2017) give as examples.
PAPER_PAIRS = {
    "spurious": [
        ("personal computers", "earthquake affected"),
        ("road traffic total deaths", "people living with hiv"),
        ("natural gas proved reserves per person (tonnes oil equivalent)", "15-24 yrs sex ratio"),
        ("forest products per ha (usd)", "earthquake killed"),
        ("flood affected", "population aged 40-59 years (total number)"),
    ],
    "dependent": [
        ("inflation, gdp deflator (annual %)", "trade balance (% of gdp)"),
        ("dots all new case detection rate (%)", "dots population coverage (%)"),
        ("forest area (sq. km)", "forest products total (usd)"),
        ("long term unemployment rate (%)", "total 15-24 unemployment (%)"),
        ("male contributing family workers (%)", "female self-employed (%)"),
    ],
}

# For each method, a score for each pair of columns and whether it declares the pair related.
Verdicts = dict[str, tuple[np.ndarray, np.ndarray]]


def _our_verdicts(table: pd.DataFrame, seed: int, settings: Settings) -> Verdicts:
    ours, upper = settings.fit(table, seed), np.triu_indices(table.shape[1], 1)
    questions = {"ppl, P(MI > 0.02)": RELATED, "ppl, dependence probability": DEPENDENT}
    scores = {
        name: ours.pairwise(query, table.columns).to_numpy()[upper] for name, query in questions.items()
    }
    return {name: (score, score > CONFIDENT) for name, score in scores.items()}


def _peer_verdicts(table: pd.DataFrame, seed: int) -> Verdicts:
    pairs, values = np.column_stack(np.triu_indices(table.shape[1], 1)).tolist(), table.to_numpy().T
    lace = np.asarray(
        LaceAdapter(table, LACE_DEFAULT_CHAINS, seed).fit().engine.depprob(list(map(tuple, pairs)))
    )
    tests = {
        "HSIC": np.array([hsic_log_p(values[i], values[j]) for i, j in pairs]),
        "Spearman": _spearman_log_p(table),
    }
    bonferroni = math.log(0.05 / len(pairs))
    verdicts = {f"{name}, Bonferroni at 0.05": (-log_p, log_p < bonferroni) for name, log_p in tests.items()}
    return verdicts | {"Lace, dependence probability": (lace, lace > CONFIDENT)}


def _spearman_log_p(table: pd.DataFrame) -> np.ndarray:
    upper, present = np.triu_indices(table.shape[1], 1), table.notna().to_numpy(float)
    rho = np.nan_to_num(table.corr("spearman").abs().to_numpy()[upper]).clip(max=1 - 1e-12)
    dof = np.maximum((present.T @ present)[upper] - 2, 1)
    return np.maximum(math.log(2) + stats.t.logsf(rho * np.sqrt(dof / (1 - rho**2)), dof), -1e300)


def planted_pairs(settings: Settings, seeds: int = 10, **sizes: int) -> None:
    """Print how well each method finds the related pairs of `seeds` tables. `sizes` go to `planted`."""
    results = defaultdict(list)
    for seed in range(seeds):
        table, labels = planted(seed, **sizes)
        true = (labels[:, None] == labels)[np.triu_indices(labels.size, 1)]
        verdicts = _our_verdicts(table, seed, settings)
        if settings.peers:
            verdicts |= _peer_verdicts(table, seed)
        for method, (score, declared) in verdicts.items():
            precision = average_precision_score(true, score)
            results[method].append((precision, (declared & true).sum(), (declared & ~true).sum()))
    rows = []
    for method, runs in results.items():
        precisions, found, false = np.transpose(runs)
        true_count, false_count = int(found.sum()), int(false.sum())
        share = f"{false_count / (true_count + false_count):.1%}" if true_count + false_count else ""
        rows.append([method, precisions.mean(), precisions.min(), true_count, false_count, share])
    print_table(
        f"Planted groups, {seeds} tables with {seeds * true.sum()} related pairs in all",
        [
            "Method",
            "Average precision",
            "On the worst table",
            "True pairs declared",
            "False pairs declared",
            "Share of the declared that are false",
        ],
        rows,
    )


def independent_columns(settings: Settings, columns: int = 100) -> None:
    """Print the false alarms on a table of independent columns with awkward distributions."""
    rng, n = np.random.default_rng(0), 200
    kinds = [
        lambda: rng.standard_normal(n),
        lambda: rng.standard_cauchy(n),
        lambda: rng.lognormal(0, 2, n),
        lambda: rng.standard_normal(n) * np.where(rng.random(n) < 0.03, 50, 1),
        lambda: rng.normal(0, 3, n).round(),
        lambda: rng.exponential(1, n) * (rng.random(n) < 0.5),
        lambda: rng.standard_normal(n) + 6 * (rng.random(n) < 0.3),
        lambda: rng.random(n),
        lambda: rng.poisson(2, n).astype(float),
        lambda: rng.standard_t(2, n).round(1),
    ]
    table = pd.DataFrame({f"v{i}": kinds[i % len(kinds)]() for i in range(columns)})
    table = table.mask(rng.random(table.shape) < 0.35)
    print_table(
        f"{columns} independent columns with heavy tails, outliers and ties, 35% empty, 200 rows",
        ["Method", f"Highest of the {math.comb(columns, 2):,} pairs", f"Pairs above {CONFIDENT}"],
        [
            [method, score.max(), declared.sum()]
            for method, (score, declared) in _our_verdicts(table, 0, settings).items()
        ],
    )


def gapminder_pairs(settings: Settings) -> None:
    """Print the answers of two seeds on Gapminder, for the paper's pairs and by bands of rank correlation."""
    if not settings.available_tables("gapminder", ["gapminder"]):
        return
    table = read_real_table(settings.paths["gapminder"]).select_dtypes("number")
    upper = np.triu_indices(table.shape[1], 1)
    rho = table.corr("spearman", min_periods=30).abs().to_numpy()[upper]
    columns, related = [], []
    for seed in (0, 1):
        ours = settings.fit(table, seed)
        _print_paper_pairs(ours, seed)
        related.append(ours.pairwise(RELATED, table.columns).to_numpy()[upper])
        dependent = ours.pairwise(DEPENDENT, table.columns)
        means = {
            kind: np.mean([dependent.loc[a, b] for a, b in pairs]) for kind, pairs in PAPER_PAIRS.items()
        }
        column = [means["dependent"], means["spurious"], means["dependent"] - means["spurious"]]
        for group in (rho > 0.9, (rho > 0.7) & (rho <= 0.9), rho < 0.1):
            column += [related[-1][group].mean(), (related[-1][group] < 0.2).mean()]
        columns.append(column)
    labels = [
        f"Dependence probability: {what}" for what in ("the paper's dependent pairs", "its spurious pairs")
    ]
    labels.append("Their difference")
    for group in ("above 0.9", "0.7 to 0.9", "below 0.1"):
        labels += [f"Rank correlation {group}: mean P(MI > 0.02)", "The share of those under 0.2"]
    print_table("Gapminder", ["", "Seed 0", "Seed 1"], list(zip(labels, *columns, strict=True)))
    print(f"\nThe two seeds' P(MI > 0.02) correlate at {np.corrcoef(related)[0, 1]:.3f}.")


def _print_paper_pairs(default: PplAdapter, seed: int) -> None:
    """Print the paper's ten pairs one by one, under the default and under CrossCat from the same fit."""
    tools = [default, default.asking("p_crosscat")]
    questions = {
        "Dependence probability": "DEPENDENCE PROBABILITY OF {}",
        "P(MI > 0.02)": "PROBABILITY OF (MUTUAL INFORMATION OF {} > 0.02)",
    }

    def answers(a: str, b: str) -> list[float]:
        terms = [question.format(f'"{a}" WITH "{b}"') for question in questions.values()]
        return [
            tool.db.execute(f"ESTIMATE {term} BY {tool.generator}").iloc[0, 0]
            for term in terms
            for tool in tools
        ]

    print_table(
        f"The paper's ten pairs of Gapminder, seed {seed}",
        ["Pair", "The paper calls it", *(f"{label}: {tool.name}" for label in questions for tool in tools)],
        [[f"{a}; {b}", kind, *answers(a, b)] for kind, pairs in PAPER_PAIRS.items() for a, b in pairs],
    )
