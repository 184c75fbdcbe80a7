"""Short ways to set up and question a database in tests."""

import warnings
from contextlib import contextmanager

import ppl
from ppl.inference.model.conditions import Conditions
from ppl.inference.query.rules import Question

# Four standard errors: a test that is right fails by chance once in 16,000 seeds.
Z = 4


@contextmanager
def short_fit():
    """Tests fit briefly, some on tables that repeat a column, and are not about the warnings for that."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".*(too little|disagree|still improving|under other labels)", ppl.Warning
        )
        yield


def fit(db, frame, clauses="* ~ crosscat", schema="GUESS STATTYPES OF (*)", models=4, iterations=20):
    """The table t, the population p and the fitted generator g."""
    db.load("t", frame)
    budget = "" if iterations is None else f"FOR {iterations} ITERATIONS"
    with short_fit():
        db.execute(f"""
            CREATE POPULATION p FOR t ({schema});
            CREATE GENERATOR g FOR p ({clauses});
            INITIALIZE {models} MODELS FOR g;
            ANALYZE g {budget}""")
    return db.model("g")


def declare(db, clauses, name="g"):
    """A generator with no population."""
    db.execute(f"CREATE GENERATOR {name} ({clauses})")
    return db.model(name)


def scalar(db, text, **parameters):
    [[value]] = db.execute(text, **parameters).to_numpy()
    return value


def ensemble_of(model):
    return model._fitted().ensemble


def graph_of(model):
    return ensemble_of(model).graphs()[0]


def question(a, b, averaged="", ranges=None, **fixed):
    """Variables are separated by spaces."""
    given = Conditions(fixed, ranges or {}, tuple(averaged.split()))
    return Question(tuple(a.split()), None if b is None else tuple(b.split()), given)


def best_of(db, frame, schema="GUESS STATTYPES OF (*)", **members):
    """The table t, the population p, a generator for each member's clauses, and their BEST OF, g."""
    db.load("t", frame)
    db.execute(f"CREATE POPULATION p FOR t ({schema})")
    for name, clauses in members.items():
        db.execute(f"CREATE GENERATOR {name} FOR p ({clauses})")
    db.execute(f"CREATE GENERATOR g FOR p AS BEST OF ({', '.join(members)})")
    return db.model("g")
