"""Checks for tables that break what every model assumes: that rows are independent, and values are values.

Start at `table.py`, which runs them all. Each other module looks for one kind of fault. Their limits are
judgments, set on the tables of `tests/analysis/checks/`. docs/accuracy.md tries them on other tables.
"""
