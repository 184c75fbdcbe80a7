"""Interprets cells and columns: numbers, dates and labels as people write them. Start at `cells.py`."""
