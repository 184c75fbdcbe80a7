import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.frontends.explore.exploration import Exploration
from tests.frontends.table import HOSTILE


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


@pytest.fixture(scope="session")
def known():
    """A table with the network that made it as its generator, so that the direct relations are known.

    Rain causes mud and HOSTILE. It also affects crop, too weakly for that pair to be listed.
    """
    chances = {"mud": (0.1, 0.9), HOSTILE: (0.15, 0.85), "crop": (0.41, 0.59), "coin": (0.5, 0.5)}
    rng, n = np.random.default_rng(0), 2000
    rain = rng.integers(2, size=n)
    frame = pd.DataFrame({name: rng.binomial(1, np.take(pair, rain)) for name, pair in chances.items()})
    clauses = [
        f"{quoted(name)} ~ CASE WHEN rain = 0 THEN bernoulli({dry}) ELSE bernoulli({wet}) END"
        for name, (dry, wet) in chances.items()
    ]
    with ppl.connect() as db:
        db.load("t", frame.assign(rain=rain))
        db.execute(f"""
            CREATE POPULATION p FOR t;
            CREATE GENERATOR g FOR p (rain ~ bernoulli(0.5); {"; ".join(clauses)});
            INITIALIZE 2 MODELS FOR g; ANALYZE g FOR 20 ITERATIONS""")
        yield Exploration.from_population(db, "p", [])
