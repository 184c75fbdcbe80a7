"""`ppl explore`: `exploration.py` fits a table, `summary.py` prints the result, `report.py` writes HTML."""
