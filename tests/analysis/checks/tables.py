"""Tables with one fault each, and clean ones that resemble them."""

import numpy as np
import pandas as pd


def repeated_subjects(rng, key=True, digits=2, shuffled=False):
    height, income = 170 + 9 * rng.standard_normal(100), np.exp(4 + rng.standard_normal(100) / 2)
    subjects = pd.DataFrame({"id": 500 + np.arange(100), "height": height, "income": income}).round(digits)
    frame = subjects.loc[subjects.index.repeat(4)].assign(pulse=70 + 8 * rng.standard_normal(400))
    frame = frame.sample(frac=1, random_state=rng) if shuffled else frame
    return frame.drop(columns=[] if key else "id").reset_index(drop=True)


def repeated_measurements(rng):
    own = rng.standard_normal((80, 2)).repeat(5, axis=0) + 0.3 * rng.standard_normal((400, 2))
    return pd.DataFrame({"patient": [f"p{row // 5}" for row in range(400)], "a": own[:, 0], "b": own[:, 1]})


def coded(rng, code=-999, draw=lambda rng: rng.standard_normal(500)):
    empty = rng.random(500) < 0.08
    return pd.DataFrame({name: np.where(empty, code, draw(rng)) for name in "ab"}).assign(c=draw(rng))


def walks(rng):
    return pd.DataFrame(rng.standard_normal((400, 4)).cumsum(axis=0), columns=list("abcd"))


def noisy_walks(rng):
    drifts = rng.standard_normal((1500, 2)).cumsum(axis=0)
    return pd.DataFrame(drifts / drifts.std(axis=0) + rng.normal(0, 0.5, (1500, 2)), columns=list("ab"))


def times(rng, days=90):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(rng.integers(days * 86400, size=1000)), "s")


def cycles(rng):
    at, noise = times(rng), rng.standard_normal((2, 1000))
    load = 5 * np.sin(2 * np.pi * at.hour / 24) + noise[0]
    return pd.DataFrame({"at": at, "load": load, "sales": 2 * (at.day_of_week > 4) + noise[1]})


def seasons(rng):
    at = times(rng, 1500)
    return pd.DataFrame(
        {"at": at.normalize(), "heat": 3 * np.cos(at.day_of_year / 58) + rng.standard_normal(1000)}
    )


def relabelled(rng):
    region = rng.integers(6, size=300)
    names, codes = np.array(list("abcdef")), np.array([40, 10, 60, 20, 30, 50])
    return pd.DataFrame({"region": names[region], "code": codes[region], "z": rng.standard_normal(300)})


def rare(rng):
    flag = np.isin(np.arange(1000), [5, 300, 700]).astype(int)
    return pd.DataFrame({"a": flag, "b": flag, "z": rng.standard_normal(1000)})


def grouped(rng, groups=5):
    group = np.sort(rng.integers(groups, size=400))
    a, b = 3 * rng.standard_normal((2, groups))[:, group] + rng.standard_normal((2, 400))
    return pd.DataFrame({"group": [f"g{code}" for code in group], "a": a, "b": b})


def sorted_by_a_number(rng):
    x = np.sort(rng.standard_normal(300))
    return pd.DataFrame({"x": x, "square": x**2, "near": x + rng.normal(0, 0.1, 300), "wave": np.sin(3 * x)})


def true_codes(rng):
    return pd.DataFrame(
        {
            "percentile": rng.integers(0, 100, 600),
            "capped": np.minimum(np.round(rng.normal(85, 10, 600)), 99),
            "spent": np.where(rng.random(600) < 0.4, 0, rng.lognormal(4, 0.3, 600)),
            "price": rng.choice([9, 19, 29, 49, 99, 999], 600),
            "vote": rng.choice([-1, 0, 1], 600),
            "children": rng.poisson(2, 600),
        }
    )


def experiment(rng):
    dose = np.repeat(np.linspace(1, 20, 20), 10)
    return pd.DataFrame({"dose": dose, "log dose": np.log(dose), "effect": dose + rng.standard_normal(200)})


def rounded(rng):
    z, *noise = rng.standard_normal((3, 2000))
    return pd.DataFrame(
        {"height": np.round(170 + 8 * z + noise[0]), "weight": np.round(70 + 9 * z + noise[1])}
    )
