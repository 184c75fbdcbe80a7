"""Judge whether the answers of a fit have settled: `settling.py` while it runs, `agreement.py` in a query."""
