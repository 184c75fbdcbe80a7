"""`ppl explore`: fit a table and present its strongest relationships.

Start at `exploration.py`, which fits and selects. `direct.py` checks which relations are direct.
`summary.py` formats text, and `report.py` writes HTML, with `heatmap.py` and `network.py`.
"""
