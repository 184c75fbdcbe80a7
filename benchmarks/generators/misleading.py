"""Tables with a fault that misleads a search for relations, and clean tables that only look faulty.

Each is a function of a random generator. The rows of a table in CLEAN are independent before any sorting,
every value means what it says, and no column relabels another.
"""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit

Pairs = tuple[tuple[str, str], ...]


class Misleading(NamedTuple):
    """A way to make a table, the kind of its fault, and the pairs of columns that the fault touches.

    | Kind | Fault | Pairs |
    |---|---|---|
    | subjects | Several rows repeat one subject | Independent, but can look related |
    | missing | Numbers stand for "missing" in the same rows | The same |
    | order | The rows are series in time | The same |
    | cycles | Columns follow the hour, weekday or month | The timestamp, and a column that follows it |
    | copies | Columns relabel each other | A column and its relabelling |
    """

    make: Callable[[Generator], pd.DataFrame]
    kind: Literal["subjects", "missing", "order", "cycles", "copies"]
    pairs: Pairs


def _labels(rng: Generator, n: int, names: str, weights: Sequence[float] | None = None) -> np.ndarray:
    """Draw n of the words in `names`, evenly or in proportion to the weights."""
    return rng.choice(names.split(), n, p=None if weights is None else np.divide(weights, sum(weights)))


def _whole(values: np.ndarray, low: float = -np.inf, high: float = np.inf, step: int = 1) -> np.ndarray:
    """Round to multiples of `step`, within the bounds."""
    return np.clip(np.round(values / step) * step, low, high).astype(int)


def _times(rng: Generator, n: int, start: str, days: int, unit: str = "s") -> pd.DatetimeIndex:
    """Draw n moments evenly from so many days, in no order, and round them down to the unit."""
    return (pd.Timestamp(start) + pd.to_timedelta(rng.uniform(0, days, n), unit="D")).floor(unit)


def _sorted(table: pd.DataFrame, *by: str, ascending: bool = True) -> pd.DataFrame:
    return table.sort_values(list(by), ascending=ascending, kind="stable", ignore_index=True)


def _repeated(subjects: pd.DataFrame, counts: np.ndarray | int) -> pd.DataFrame:
    """Repeat each subject's row, as a join with a table of its visits would."""
    return subjects.loc[subjects.index.repeat(counts)].reset_index(drop=True)


def _shuffled(table: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    return table.iloc[rng.permutation(len(table))].reset_index(drop=True)


def _walk(rng: Generator, n: int, step: float) -> np.ndarray:
    return rng.normal(0, step, n).cumsum()


def _autoregression(rng: Generator, n: int, memory: float) -> np.ndarray:
    """Draw a stationary series of variance 1 in which neighbors have the correlation `memory`."""
    shocks = rng.standard_normal(n)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)


def _wave(position: pd.Index, period: float, peak: float) -> np.ndarray:
    return np.cos(2 * np.pi * (position.to_numpy() - peak) / period)


def _among(names: str) -> Pairs:
    return tuple(combinations(names.split(), 2))


def _with(first: str, others: str) -> Pairs:
    return tuple((first, other) for other in others.split())


# Clean tables.


def _fish_by_species(rng: Generator) -> pd.DataFrame:
    n = 320
    kind = rng.choice(5, n, p=[0.3, 0.1, 0.3, 0.1, 0.2])
    length = np.array([34, 48, 24, 62, 17])[kind] * rng.lognormal(0, 0.13, n)
    columns = {
        "species": np.array(["bream", "carp", "perch", "pike", "roach"])[kind],
        "length_cm": length.round(1),
        "weight_g": _whole(0.012 * length**3 * rng.lognormal(0, 0.12, n)),
        "depth_m": (rng.gamma(4, 0.5, n) + np.array([4, 2, 3, 0, 1])[kind]).round(1),
        "sex": _labels(rng, n, "female male"),
    }
    return _sorted(pd.DataFrame(columns), "species")


def _staff_by_several_groups(rng: Generator) -> pd.DataFrame:
    n = 1100
    site, team, grade = rng.integers(4, size=n), rng.integers(5, size=n), 1 + rng.binomial(4, 0.35, n)
    columns = {
        "site": np.array(["Austin", "Berlin", "Lagos", "Pune"])[site],
        "team": np.array(["design", "finance", "legal", "sales", "support"])[team],
        "grade": grade,
        "salary": _whole(rng.lognormal(10.6 - 0.2 * site + 0.18 * grade + 0.1 * (team == 2), 0.1), step=100),
        "years": rng.gamma(1 + grade, 1.6).round(1),
        "commute_minutes": _whole(rng.gamma(4, 6 + 2 * site), low=1),
        "trips": rng.poisson(1 + 5 * (team == 3)),
        "remote": rng.random(n) < 0.25,
    }
    return _sorted(pd.DataFrame(columns), "site", "team", "grade")


def _houses_by_price(rng: Generator) -> pd.DataFrame:
    n = 750
    area, distance = rng.lognormal(4.7, 0.35, n), rng.gamma(3, 3, n)
    columns = {
        "area_m2": _whole(area),
        "rooms": _whole(area / 28 + rng.normal(0, 0.6, n), low=1),
        "km_to_center": distance.round(1),
        "year_built": rng.integers(1920, 2024, n),
        "heating": _labels(rng, n, "gas electric district", [5, 2, 3]),
        "tax": _whole(area * 11 * rng.lognormal(-0.02 * distance, 0.2)),
        "price": _whole(3200 * area * rng.lognormal(-0.04 * distance, 0.15), step=1000),
    }
    return _sorted(pd.DataFrame(columns), "price", ascending=False)


def _orders_by_time(rng: Generator) -> pd.DataFrame:
    n = 1600
    items = 1 + rng.poisson(1.8, n)
    columns = {
        "order_id": np.arange(50_001, 50_001 + n),
        "placed_at": _times(rng, n, "2022-01-01", 730).sort_values(),
        "items": items,
        "total": (items * rng.lognormal(2.9, 0.5, n)).round(2),
        "parcel_kg": rng.gamma(2 * items, 0.3).round(2),
        "payment": _labels(rng, n, "card wallet invoice", [6, 3, 1]),
        "returned": rng.random(n) < 0.04 + 0.02 * items,
    }
    return pd.DataFrame(columns)


def _matches_with_true_zeros(rng: Generator) -> pd.DataFrame:
    """Zero and -1 are common here, and often in the same rows."""
    n = 600
    edge = rng.standard_normal(n)
    columns = {
        "goal_difference": rng.poisson(np.exp(0.2 + 0.35 * edge)) - rng.poisson(np.exp(0.1 - 0.35 * edge)),
        "change_in_rank": _whole(rng.normal(0.6 * edge, 1)),
        "forecast": _whole(rng.normal(0.7 * edge, 0.5), -1, 1),
        "red_cards": rng.poisson(0.2, n),
        "temperature_c": _whole(rng.normal(4, 4, n)),
        "possession": _whole(rng.normal(50 + 6 * edge, 6)),
    }
    return pd.DataFrame(columns)


def _gadgets_with_true_nines(rng: Generator) -> pd.DataFrame:
    """Prices end in 99, and a percentage is often 99."""
    n = 900
    quality = rng.standard_normal(n)
    columns = {
        "price": _whole(rng.lognormal(6 + 0.6 * quality, 0.3), 100, 1000, step=100) - 1,
        "warranty_price": np.array([19, 29, 49, 79, 99])[_whole(rng.normal(2 + quality, 0.8), 0, 4)],
        "percent_satisfied": _whole(100 - rng.exponential(np.exp(1.4 - 0.4 * quality)), 1, 99),
        "weight_g": _whole(rng.normal(950, 120, n)),
        "battery_hours": rng.lognormal(2.3 + 0.2 * quality, 0.2).round(1),
        "color": _labels(rng, n, "black silver white blue", [5, 3, 2, 1]),
    }
    return pd.DataFrame(columns)


def _zero_inflated_spending(rng: Generator) -> pd.DataFrame:
    n = 1400
    wealth, children = rng.standard_normal(n), rng.poisson(0.8, n)
    has_car = rng.random(n) < expit(0.8 + wealth)

    def amount(is_spent: np.ndarray, typical: float) -> np.ndarray:
        return (is_spent * typical * rng.lognormal(0.25 * wealth, 0.6)).round(2)

    columns = {
        "income": _whole(rng.lognormal(8 + 0.5 * wealth, 0.1)),
        "children": children,
        "childcare": amount((children > 0) & (rng.random(n) < 0.6), 300),
        "fuel": amount(has_car, 120),
        "parking": amount(has_car & (rng.random(n) < 0.7), 30),
        "tobacco": amount(rng.random(n) < 0.2, 90),
        "donations": amount(rng.random(n) < expit(wealth - 1), 25),
        "groceries": rng.lognormal(5.8 + 0.15 * children + 0.1 * wealth, 0.3).round(2),
    }
    return pd.DataFrame(columns)


def _top_coded_census(rng: Generator) -> pd.DataFrame:
    n = 2000
    age, means = 18 + rng.gamma(3.5, 9.5, n), rng.standard_normal(n)
    columns = {
        "age": _whole(age, high=85),
        "income": _whole(rng.lognormal(10.9 + 0.6 * means, 0.4), high=150_000, step=500),
        "home_value_thousands": _whole(rng.lognormal(6 + 0.5 * means, 0.45), high=999),
        "commute_minutes": _whole(rng.lognormal(3.4, 0.7, n), high=99),
        "household_size": np.minimum(1 + rng.poisson(1.7, n), 6),
        "tenure": np.where(rng.random(n) < expit((age - 45) / 15 + means), "outright", "mortgage"),
    }
    return pd.DataFrame(columns)


def _likert_items(rng: Generator) -> pd.DataFrame:
    n = 520
    traits = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n)
    loadings = [1.0, 0.9, -0.8, 1.1, 0.7, 1.0, -0.9, 0.8, 1.2, 0.6]
    items = {
        f"q{item + 1}": _whole(rng.normal(rng.uniform(2.7, 4.1) + loading * traits[:, item // 5], 0.6), 1, 5)
        for item, loading in enumerate(loadings)
    }
    return pd.DataFrame({"age_band": _labels(rng, n, "18-29 30-44 45-64 65+"), **items})


def _rounded_self_reports(rng: Generator) -> pd.DataFrame:
    """So few values are possible that many rows are equal by chance."""
    n = 1250
    height = rng.normal(171, 9, n)
    weight = 25 * (height / 100) ** 2 * rng.lognormal(0, 0.14, n)
    columns = {
        "height_cm": _whole(height, step=5),
        "weight_kg": _whole(weight, step=10),
        "systolic": _whole(rng.normal(100 + 0.35 * weight, 11), step=10),
        "sleep_hours": _whole(rng.normal(7.1, 0.9, n)),
        "exercise_minutes": _whole(rng.exponential(30, n), step=30),
    }
    return pd.DataFrame(columns)


def _replicated_experiment(rng: Generator) -> pd.DataFrame:
    """A full factorial design in standard order, whose runs each have noise of their own."""
    runs = list(product([150, 175, 200], [1.0, 2.5, 4.0], ["nickel", "platinum"], [200, 400], range(1, 6)))
    table = pd.DataFrame(runs, columns=["temperature", "pressure", "catalyst", "stirring_rpm", "replicate"])
    heat = (table.temperature - 175) / 25
    expected = 62 + 7 * heat + 2 * table.pressure + 4 * heat * (table.catalyst == "platinum")
    table["yield_percent"] = rng.normal(expected, 2.5).round(1)
    table["impurity_ppm"] = _whole(rng.lognormal(5 + 0.4 * heat - table.stirring_rpm / 1000, 0.2))
    return table


def _hierarchy_of_products(rng: Generator) -> pd.DataFrame:
    """Each label fixes the one above it, but no two columns fix each other."""
    n = 1000
    shelf, city = rng.choice(36, n, p=rng.dirichlet(np.full(36, 4))), rng.integers(12, size=n)
    department = shelf // 12
    columns = {
        "department": np.array(["food", "home", "garden"])[department],
        "aisle": [f"A{one // 4 + 1}" for one in shelf],
        "shelf": [f"A{one // 4 + 1}-{one % 4 + 1}" for one in shelf],
        "maker_country": np.array(["DE", "FR", "IT", "PL"])[city // 3],
        "maker_city": np.array(
            [
                ["Bonn", "Kiel", "Ulm"],
                ["Lille", "Lyon", "Nice"],
                ["Bari", "Pisa", "Rome"],
                ["Lodz", "Opole", "Radom"],
            ]
        ).ravel()[city],
        "price": rng.lognormal(1.2 + 0.7 * department + rng.normal(0, 0.3, 36)[shelf], 0.4).round(2),
        "units_sold": rng.negative_binomial(3, 0.05 + 0.04 * department),
    }
    return pd.DataFrame(columns)


def _loans_with_no_cycle(rng: Generator) -> pd.DataFrame:
    """Amounts grow over the years, but nothing follows the hour, the weekday or the month."""
    n = 850
    applied, score = _times(rng, n, "2014-01-01", 3652, "min"), rng.normal(690, 55, n)
    years = (applied - applied.min()).days.to_numpy() / 365.25
    columns = {
        "applied_at": applied,
        "born_on": _times(rng, n, "1950-01-01", 16_000, "D"),
        "amount": _whole(rng.lognormal(9 + 0.07 * years, 0.45), low=100, step=100),
        "credit_score": _whole(score, 300, 850),
        "rate": rng.lognormal(2 - (score - 690) / 200, 0.15).round(2),
        "purpose": _labels(rng, n, "car home study other", [4, 3, 1, 2]),
    }
    return pd.DataFrame(columns)


def _labs_with_empty_cells(rng: Generator) -> pd.DataFrame:
    """A whole panel of tests is empty in the same rows."""
    n = 420
    age, bmi = rng.integers(25, 85, n), rng.lognormal(3.27, 0.16, n)
    has_panel = rng.random(n) < 0.55
    table = pd.DataFrame(
        {
            "age": age,
            "bmi": bmi.round(1),
            "smoker": _labels(rng, n, "never former current", [5, 3, 2]),
            "glucose": rng.normal(3 + 0.07 * bmi + 0.01 * age, 0.5).round(1),
            "ldl": rng.normal(3.2, 0.8, n).round(2),
            "hdl": rng.lognormal(0.9 - 0.02 * bmi, 0.2).round(2),
            "triglycerides": rng.lognormal(0.03 * bmi - 0.5, 0.4).round(2),
            "vitamin_d": _whole(rng.gamma(6, 10, n)),
        }
    )
    for name in ("ldl", "hdl", "triglycerides"):
        table[name] = table[name].where(has_panel)
    for name, share in (("bmi", 0.08), ("smoker", 0.15), ("vitamin_d", 0.8)):
        table[name] = table[name].mask(rng.random(n) < share)
    return table


def _independent_rare_classes(rng: Generator) -> pd.DataFrame:
    n = 1800
    columns = {
        "fraud": rng.random(n) < 0.008,
        "flooded": (rng.random(n) < 0.015).astype(int),
        "appealed": _labels(rng, n, "no yes", [98, 2]),
        "cause": _labels(rng, n, "collision theft glass hail fire animal", [800, 100, 85, 7, 4, 4]),
        "make": rng.choice([f"make_{k}" for k in range(40)], n, p=rng.dirichlet(np.full(40, 0.4))),
        "claim": rng.lognormal(7.4, 1.1, n).round(2),
        "driver_age": rng.integers(18, 86, n),
    }
    return pd.DataFrame(columns)


def _race_results(rng: Generator) -> pd.DataFrame:
    """Sorted by a time within each group, so that the times rise and start again."""
    n = 150
    age, training = rng.integers(18, 66, n), rng.gamma(5, 9, n)
    sex = _labels(rng, n, "F M")
    minutes = rng.normal(52 + 0.2 * age - 0.25 * training + 5 * (sex == "F"), 2.5)
    columns = {
        "sex": sex,
        "finish_minutes": minutes.round(2),
        "halfway_minutes": (minutes * rng.normal(0.49, 0.012, n)).round(2),
        "weekly_km": _whole(training),
    }
    return _sorted(pd.DataFrame(columns), "sex", "finish_minutes")


CLEAN: dict[str, Callable[[Generator], pd.DataFrame]] = {
    "sorted_by_group": _fish_by_species,
    "sorted_by_several_groups": _staff_by_several_groups,
    "sorted_by_number": _houses_by_price,
    "sorted_by_time": _orders_by_time,
    "sorted_within_groups": _race_results,
    "true_zeros_and_minus_ones": _matches_with_true_zeros,
    "true_nines": _gadgets_with_true_nines,
    "zero_inflated": _zero_inflated_spending,
    "top_coded": _top_coded_census,
    "likert_items": _likert_items,
    "rounded": _rounded_self_reports,
    "replicated_experiment": _replicated_experiment,
    "hierarchies": _hierarchy_of_products,
    "times_with_no_cycle": _loans_with_no_cycle,
    "empty_cells": _labs_with_empty_cells,
    "rare_classes": _independent_rare_classes,
}


# Repeated subjects.


def _patients_and_visits(rng: Generator) -> pd.DataFrame:
    """With a key, in order, and with about as many rows for each."""
    n = 70
    patients = {
        "patient_id": np.arange(1001, 1001 + n),
        "height_cm": rng.normal(170, 9, n).round(1),
        "birth_year": rng.integers(1940, 2000, n),
        "km_to_clinic": rng.gamma(2, 6, n).round(1),
        "blood_type": _labels(rng, n, "O A B AB", [9, 8, 2, 1]),
    }
    table = _repeated(pd.DataFrame(patients), rng.integers(6, 13, n))
    return table.assign(
        visit=table.groupby("patient_id").cumcount() + 1,
        systolic=_whole(rng.normal(125 + 0.4 * (1970 - table.birth_year.to_numpy()), 10)),
        temperature_c=rng.normal(36.8, 0.35, len(table)).round(1),
    )


def _customers_and_orders(rng: Generator) -> pd.DataFrame:
    """With no key, shuffled, and with a few customers who have many of the rows."""
    n = 140
    customers = {
        "age": rng.integers(18, 80, n),
        "credit_limit": _whole(rng.lognormal(8.3, 0.6, n), step=100),
        "months_a_member": rng.integers(1, 120, n),
        "region": _labels(rng, n, "north south east west central"),
    }
    table = _repeated(pd.DataFrame(customers), _whole(rng.lognormal(1.5, 1.1, n), 1, 70))
    table["amount"] = rng.lognormal(3.6, 0.8, len(table)).round(2)
    table["channel"] = _labels(rng, len(table), "web app store", [5, 3, 2])
    return _shuffled(table, rng)


def _schools_and_pupils(rng: Generator) -> pd.DataFrame:
    """With a key in words, shuffled, and with many rows for each of a few subjects."""
    n = 30
    schools = {
        "school": [f"School {code}" for code in rng.choice(np.arange(100, 1000), n, replace=False)],
        "budget_per_pupil": _whole(rng.normal(9000, 1400, n), step=10),
        "founded": rng.integers(1890, 2010, n),
        "altitude_m": _whole(rng.gamma(2, 150, n)),
        "has_pool": rng.random(n) < 0.4,
    }
    table = _repeated(pd.DataFrame(schools), rng.integers(15, 70, n))
    ability = rng.standard_normal(len(table))
    return _shuffled(
        table.assign(
            reading=_whole(rng.normal(500 + 70 * ability, 50)),
            mathematics=_whole(rng.normal(500 + 70 * ability, 50)),
            days_absent=rng.poisson(4, len(table)),
        ),
        rng,
    )


def _firms_and_years(rng: Generator) -> pd.DataFrame:
    """With no key, one year after another, only a few rows for each, and some cells empty."""
    n = 90
    firms = {
        "founding_capital": _whole(rng.lognormal(12, 1, n), low=1000, step=1000),
        "founder_age": rng.integers(22, 65, n),
        "latitude": rng.uniform(43, 55, n).round(3),
        "sector": _labels(rng, n, "retail software building transport food energy"),
    }
    table = _repeated(pd.DataFrame(firms), rng.integers(3, 6, n))
    table["year"] = 2023 - table.groupby(list(firms)).cumcount()
    table["growth_percent"] = rng.normal(3, 8, len(table)).round(1)
    table["founder_age"] = table.founder_age.mask(rng.random(len(table)) < 0.05)
    return _sorted(table, "year")


# Numbers that stand for "missing".


def _survey_with_nines(rng: Generator) -> pd.DataFrame:
    """Each question has a code of its own width."""
    n = 1200
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n),
            "years_of_school": _whole(rng.normal(13, 3, n), 4, 22),
            "weight_kg": _whole(rng.normal(77, 14, n), low=40),
            "trust": _whole(rng.normal(3, 1.1, n), 1, 5),
            "hours_of_tv": _whole(rng.gamma(3, 4, n), high=60),
            "region": _labels(rng, n, "coast hills plains capital"),
        }
    )
    table.loc[rng.random(n) < 0.09, ["years_of_school", "weight_kg", "trust", "hours_of_tv"]] = 99, 999, 9, 99
    return table


def _sensors_with_outages(rng: Generator) -> pd.DataFrame:
    """One code far below all values, in a few shared rows and a few of each column's own."""
    n = 800
    table = pd.DataFrame(
        {
            "ozone": rng.gamma(6, 9, n).round(1),
            "wind_speed": (6 * rng.weibull(2, n)).round(1),
            "pressure": rng.normal(1013, 8, n).round(1),
            "noise_db": rng.normal(58, 6, n).round(1),
            "land_use": _labels(rng, n, "urban rural industrial"),
        }
    )
    is_down = rng.random(n) < 0.04
    for name in ("ozone", "wind_speed", "pressure"):
        table.loc[is_down | (rng.random(n) < 0.01), name] = -9999
    return table


def _clinic_with_zeros(rng: Generator) -> pd.DataFrame:
    """Zero is a code in three columns, and a true count in another."""
    n = 560
    table = pd.DataFrame(
        {
            "pregnancies": rng.poisson(1.6, n),
            "diastolic": _whole(rng.normal(73, 11, n)),
            "skinfold_mm": _whole(rng.normal(29, 7, n), low=7),
            "insulin": _whole(rng.lognormal(4.8, 0.5, n)),
            "age": _whole(21 + rng.gamma(2, 6, n)),
            "referred": rng.random(n) < 0.3,
        }
    )
    # The tests are done in turn, so a row that lacks one also lacks the later ones.
    progress = rng.random(n)
    for name, share in (("diastolic", 0.12), ("skinfold_mm", 0.25), ("insulin", 0.35)):
        table.loc[progress < share, name] = 0
    return table


def _applicants_with_minus_ones(rng: Generator) -> pd.DataFrame:
    """The code lies just below the true values, and there are empty cells too."""
    n = 1500
    table = pd.DataFrame(
        {
            "open_accounts": rng.poisson(4, n),
            "months_at_address": _whole(rng.exponential(50, n)),
            "share_of_limit_used": rng.beta(2, 3, n).round(3),
            "income": _whole(rng.lognormal(10.6, 0.5, n), step=100),
            "amount": _whole(rng.lognormal(9, 0.7, n), step=50),
            "product": _labels(rng, n, "card loan overdraft"),
        }
    )
    table.loc[rng.random(n) < 0.15, ["open_accounts", "months_at_address", "share_of_limit_used"]] = -1
    return table.assign(income=table.income.mask(rng.random(n) < 0.1))


# Independent series in time order.


def _daily_prices(rng: Generator) -> pd.DataFrame:
    """Random walks, with a date."""
    n = 750
    columns = {
        "date": pd.bdate_range("2020-01-01", periods=n),
        "copper": (6000 * np.exp(_walk(rng, n, 0.014))).round(1),
        "coffee": (120 * np.exp(_walk(rng, n, 0.02))).round(2),
        "exchange_rate": (1.15 * np.exp(_walk(rng, n, 0.005))).round(4),
        "airline_share": (38 * np.exp(_walk(rng, n, 0.025))).round(2),
        "trades": rng.poisson(300, n),
    }
    return pd.DataFrame(columns)


def _plant_log(rng: Generator) -> pd.DataFrame:
    """Strong autoregression, with nothing that tells the time."""
    n = 1500
    columns = {
        "boiler_c": (180 + 6 * _autoregression(rng, n, 0.99)).round(1),
        "flow": (42 + 3 * _autoregression(rng, n, 0.98)).round(2),
        "vibration": np.exp(0.4 * _autoregression(rng, n, 0.97)).round(3),
        "mode": np.where(_autoregression(rng, n, 0.995) > 0, "automatic", "manual"),
        "voltage": rng.normal(230, 1.5, n).round(1),
    }
    return pd.DataFrame(columns)


def _monthly_indicators(rng: Generator) -> pd.DataFrame:
    """A short table of walks, some with drift, and with the newest row first."""
    n = 180
    months = pd.date_range("2009-01-01", periods=n, freq="MS")
    columns = {
        "month": months.strftime("%Y-%m-%d"),
        "cheese_kg": (12 + 0.02 * np.arange(n) + _walk(rng, n, 0.12)).round(2),
        "library_loans": _whole(90_000 - 120 * np.arange(n) + _walk(rng, n, 1100)),
        "unemployment": (6 * np.exp(_walk(rng, n, 0.03))).round(1),
        "reservoir_percent": (100 * expit(_autoregression(rng, n, 0.96))).round(1),
    }
    return _sorted(pd.DataFrame(columns), "month", ascending=False)


def _noisy_drifts(rng: Generator) -> pd.DataFrame:
    """Slow series seen through noise, with no date and with some cells empty."""
    n = 600
    table = pd.DataFrame(
        {
            "thickness_mm": rng.normal(2 + _walk(rng, n, 0.004), 0.02).round(3),
            "defects": rng.poisson(np.exp(1.8 + 0.6 * _autoregression(rng, n, 0.99))),
            "humidity": rng.normal(50 + 8 * _autoregression(rng, n, 0.99), 4).round(1),
            "hardness": rng.normal(60 + _walk(rng, n, 0.2), 1).round(1),
            "inspector": _labels(rng, n, "A B C"),
        }
    )
    return table.assign(humidity=table.humidity.mask(rng.random(n) < 0.1))


# Timestamps with cycles.


def _rides_by_hour(rng: Generator) -> pd.DataFrame:
    """One column peaks twice a day, and another once."""
    n = 1500
    started = _times(rng, n, "2023-03-01", 240)
    rush = np.exp(-((started.hour.to_numpy()[:, None] - [8, 17]) ** 2) / 4).sum(axis=1)
    columns = {
        "started_at": started,
        "speed_kmh": rng.lognormal(3.5 - 0.6 * rush, 0.2).round(1),
        "tip_percent": rng.normal(12 + 3 * _wave(started.hour, 24, 23), 3).clip(0).round(1),
        "distance_km": rng.lognormal(1.3, 0.7, n).round(2),
        "passengers": 1 + rng.poisson(0.5, n),
    }
    return pd.DataFrame(columns)


def _shop_by_weekday(rng: Generator) -> pd.DataFrame:
    """A row for each day, in order."""
    n = 730
    days = pd.date_range("2021-01-04", periods=n)
    weekday = days.day_of_week.to_numpy()
    columns = {
        "date": days,
        "customers": rng.poisson(np.array([80, 75, 78, 88, 110, 140, 60])[weekday] * rng.gamma(50, 0.02, n)),
        "had_delivery": rng.random(n) < np.where(np.isin(weekday, [0, 3]), 0.85, 0.1),
        "mean_basket": rng.normal(31, 4, n).round(2),
        "complaints": rng.poisson(0.7, n),
    }
    return pd.DataFrame(columns)


def _samples_by_month(rng: Generator) -> pd.DataFrame:
    """Dates of many years, written as text and in no order."""
    n = 480
    taken = _times(rng, n, "2005-01-01", 6574, "D")
    columns = {
        "sampled_on": taken.strftime("%Y-%m-%d"),
        "water_c": rng.normal(12 + 7 * _wave(taken.month, 12, 8), 2).round(1),
        "nitrate": rng.lognormal(1 + 0.35 * _wave(taken.month, 12, 2), 0.35).round(2),
        "ph": rng.normal(7.6, 0.3, n).round(2),
        "laboratory": _labels(rng, n, "state university private"),
    }
    return pd.DataFrame(columns)


def _tickets_by_several_cycles(rng: Generator) -> pd.DataFrame:
    """A label follows the hour, a number the weekday and another the month, none of them strongly."""
    n = 2000
    opened = _times(rng, n, "2019-01-01", 1826, "min").sort_values()
    is_overseas = rng.random(n) < expit(1.5 * _wave(opened.hour, 24, 2) - 0.5)
    columns = {
        "opened_at": opened,
        "desk": np.where(is_overseas, "overseas", "local"),
        "hours_to_reply": rng.lognormal(1 + 0.9 * (opened.day_of_week >= 5), 0.8).round(1),
        "queue_length": rng.poisson(np.where(opened.month.isin([11, 12]), 14, 9)),
        "words": _whole(rng.lognormal(4.3, 0.6, n)),
        "priority": _labels(rng, n, "low normal urgent", [3, 6, 1]),
    }
    return pd.DataFrame(columns)


# Relabelled copies.


def _education_and_its_number(rng: Generator) -> pd.DataFrame:
    """A label, and its rank as a number."""
    n = 1300
    level = rng.binomial(6, 0.45, n)
    names = np.array(["none", "primary", "secondary", "diploma", "bachelor", "master", "doctorate"])
    columns = {
        "age": rng.integers(20, 66, n),
        "education": names[level],
        "hours": _whole(rng.normal(39, 8, n), low=4),
        "education_number": level + 1,
        "wage": rng.lognormal(2.4 + 0.15 * level, 0.35).round(2),
    }
    return pd.DataFrame(columns)


def _stores_named_three_ways(rng: Generator) -> pd.DataFrame:
    """Many labels, whose codes are in no order, beside a coarser label that is not a copy."""
    n, stores = 900, 45
    store = rng.choice(stores, n, p=rng.dirichlet(np.full(stores, 2)))
    columns = {
        "store_number": rng.choice(np.arange(1000, 9999), stores, replace=False)[store],
        "store_name": np.array([f"Branch {k}" for k in rng.permutation(stores)])[store],
        "district": np.array(["north", "south", "east", "west", "center"])[store % 5],
        "sale": rng.lognormal(3 + rng.normal(0, 0.3, stores)[store], 0.6).round(2),
        "ledger_code": np.array([f"L-{k:02X}" for k in rng.permutation(stores)])[store],
        "used_coupon": rng.random(n) < 0.2,
    }
    return pd.DataFrame(columns)


def _flags_in_two_forms(rng: Generator) -> pd.DataFrame:
    """Two pairs of two-valued columns, one of them reversed, beside a column that only nearly agrees."""
    n = 400
    fare, is_female = rng.lognormal(3, 0.9, n), rng.random(n) < 0.4
    survived = rng.random(n) < expit(2 * is_female + 0.5 * np.log(fare) - 2.8)
    columns = {
        "died": (~survived).astype(int),
        "sex": np.where(is_female, "female", "male"),
        "fare": fare.round(2),
        "is_male": ~is_female,
        "age": _whole(rng.gamma(5, 6, n), low=1),
        "alive": np.where(survived, "yes", "no"),
        "reached_a_boat": survived ^ (rng.random(n) < 0.06),
    }
    return pd.DataFrame(columns)


def _diagnoses_with_empty_cells(rng: Generator) -> pd.DataFrame:
    """A code and its text, with rare labels, and empty in the same rows."""
    n = 650
    codes = np.array(["I10", "E11", "J45", "M54", "F32", "K21", "G43", "L40"])
    texts = np.array(
        ["hypertension", "diabetes", "asthma", "back pain", "depression", "reflux", "migraine", "psoriasis"]
    )
    diagnosis = rng.choice(8, n, p=[0.35, 0.22, 0.15, 0.12, 0.08, 0.05, 0.02, 0.01])
    is_recorded = rng.random(n) < 0.88
    columns = {
        "code": pd.Series(codes[diagnosis]).where(is_recorded),
        "age": _whole(rng.normal(np.where(diagnosis < 2, 63, 42), 12), low=18),
        "cost": rng.lognormal(5, 0.7, n).round(2),
        "description": pd.Series(texts[diagnosis]).where(is_recorded),
        "insurer": _labels(rng, n, "public private none", [7, 2, 1]),
    }
    return pd.DataFrame(columns)


MISLEADING: dict[str, Misleading] = {
    "patients": Misleading(
        _patients_and_visits, "subjects", _among("height_cm birth_year km_to_clinic blood_type")
    ),
    "customers": Misleading(
        _customers_and_orders, "subjects", _among("age credit_limit months_a_member region")
    ),
    "schools": Misleading(
        _schools_and_pupils, "subjects", _among("budget_per_pupil founded altitude_m has_pool")
    ),
    "firms": Misleading(_firms_and_years, "subjects", _among("founding_capital founder_age latitude sector")),
    "survey": Misleading(
        _survey_with_nines, "missing", _among("years_of_school weight_kg trust hours_of_tv")
    ),
    "sensors": Misleading(_sensors_with_outages, "missing", _among("ozone wind_speed pressure")),
    "clinic": Misleading(_clinic_with_zeros, "missing", _among("diastolic skinfold_mm insulin")),
    "applicants": Misleading(
        _applicants_with_minus_ones, "missing", _among("open_accounts months_at_address share_of_limit_used")
    ),
    "prices": Misleading(_daily_prices, "order", _among("copper coffee exchange_rate airline_share")),
    "plant": Misleading(_plant_log, "order", _among("boiler_c flow vibration mode")),
    "indicators": Misleading(
        _monthly_indicators, "order", _among("cheese_kg library_loans unemployment reservoir_percent")
    ),
    "drifts": Misleading(_noisy_drifts, "order", _among("thickness_mm defects humidity hardness")),
    "rides": Misleading(_rides_by_hour, "cycles", _with("started_at", "speed_kmh tip_percent")),
    "shop": Misleading(_shop_by_weekday, "cycles", _with("date", "customers had_delivery")),
    "river": Misleading(_samples_by_month, "cycles", _with("sampled_on", "water_c nitrate")),
    "tickets": Misleading(
        _tickets_by_several_cycles, "cycles", _with("opened_at", "desk hours_to_reply queue_length")
    ),
    "education": Misleading(_education_and_its_number, "copies", _among("education education_number")),
    "stores": Misleading(_stores_named_three_ways, "copies", _among("store_number store_name ledger_code")),
    "passengers": Misleading(_flags_in_two_forms, "copies", (("died", "alive"), ("sex", "is_male"))),
    "diagnoses": Misleading(_diagnoses_with_empty_cells, "copies", _among("code description")),
}
