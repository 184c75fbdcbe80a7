"""Measures the time that the structural rules save: `python -m benchmarks.rules`.

The first experiment repeats the timings of Saad and Mansinghka (2017): 1,000 random queries on
CrossCat over 8 variables, with the rules and without. The second asks about 3 variables of 1,000.
"""

import time
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

import ppl
from ppl.inference import Conditions, Ensemble, Question

QUERIES, VARIABLES, DRAWS = 1000, 8, 1000


def random_question(names: Sequence[str], rng: np.random.Generator) -> Question:
    """Draw a question about two sets of one to three variables, with up to two others fixed at 0.5."""
    order = rng.permutation(names).tolist()
    a, b = rng.integers(1, 4, size=2)
    fixed = order[a + b :][: rng.integers(3)]
    return Question(tuple(order[:a]), tuple(order[a : a + b]), Conditions(dict.fromkeys(fixed, 0.5)))


def compare(title: str, ensemble: Ensemble, questions: Sequence[Question]) -> None:
    """Ask one chain each question with the rules and without, and print the times and mean difference."""
    seconds, values = np.zeros((2, len(questions))), np.zeros((2, len(questions), 2))
    for index, question in enumerate(questions):
        for side, structural in enumerate((True, False)):
            start = time.perf_counter()
            [values[side, index]] = ensemble.estimates(question, DRAWS, structural)
            seconds[side, index] = time.perf_counter() - start
    on, off = 1000 * np.median(seconds, axis=1)
    unsampled = np.mean(values[0, :, 1] == 0)
    print(
        f"{title}: median {on:.2f} ms with the rules, {off:.2f} ms without; "
        f"{seconds[1].sum() / seconds[0].sum():.1f} times as fast in all; {unsampled:.0%} exact; mean "
        f"difference {np.mean(values[0, :, 0] - values[1, :, 0]):+.4f} nats"
    )


def time_crosscat(views: int, rng: np.random.Generator, queries: int = QUERIES) -> None:
    """Fit one chain to a table whose columns fall into `views` groups, and time random queries on it."""
    causes = 3 * rng.integers(3, size=(views, 300))
    frame = pd.DataFrame({f"x{i}": causes[i % views] + rng.standard_normal(300) for i in range(VARIABLES)})
    with ppl.connect() as db:
        db.load("t", frame)
        db.execute(
            "CREATE POPULATION p FOR t; CREATE GENERATOR p_crosscat FOR p;"
            "INITIALIZE 1 MODELS FOR p_crosscat; ANALYZE p_crosscat"
        )
        ensemble = db.model("p_crosscat")._fitted().ensemble
        questions = [random_question(frame.columns, rng) for _ in range(queries)]
        compare(f"{VARIABLES} variables in {len(ensemble.graphs()[0].blocks)} blocks", ensemble, questions)


def time_large_composite(variables: int = 1000) -> None:
    """Time one query on a composite of 4 variables, and on a large one made of independent sets of 4."""
    for size in (4, variables):
        clauses = "; ".join(f"x{i} ~ normal({f'x{i - 1}' if i % 4 else 0}, 1)" for i in range(size))
        with ppl.connect() as db:
            db.execute(f"CREATE GENERATOR g ({clauses})")
            query = f"ESTIMATE MUTUAL INFORMATION OF x0 WITH x2 GIVEN (x3) USING {DRAWS} SAMPLES BY g"
            seconds = []
            for _ in range(20):
                start = time.perf_counter()
                db.execute(query)
                seconds.append(time.perf_counter() - start)
            plan = db.execute(f"EXPLAIN {query}")["plan"][1].strip()
            print(f"3 variables of {size:,}: median {1000 * np.median(seconds):.1f} ms; {plan}")


def main() -> None:
    """Print both experiments."""
    warnings.simplefilter("ignore", ppl.Warning)
    rng = np.random.default_rng(0)
    for views in (1, 2, 4, 8):
        time_crosscat(views, rng)
    time_large_composite()


if __name__ == "__main__":
    main()
