import warnings

import ppl

PRICE = r"price in $ or \notacommand$"
HOSTILE = '</script><img src="x" onerror="alert(1)">'


def fit(db, frame):
    db.load("t", frame)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(disagree|still improving)", ppl.Warning)
        db.execute("CREATE POPULATION p FOR t; INITIALIZE 6 MODELS FOR p; ANALYZE p FOR 40 ITERATIONS")
