"""`ppl explore`: fit a table and present its strongest relationships.

Start at `exploration.py`, which fits and selects. `summary.py` formats text, and `report.py` writes HTML.
"""
