"""`ppl explore`: fit a table and present its strongest relationships.

Start at `run.py`, which fits the table by the flags in `settings.py`. `exploration.py` selects what to show,
and `direct.py` checks which relations are direct.
`summary.py` formats text, and `report.py` writes HTML, with `heatmap.py` and `network.py`.
"""
