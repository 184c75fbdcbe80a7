"""Interprets cells and columns: numbers, dates and labels as people write them.

Start at `text_column.py`, which decides what a column of text holds. The *shape* of a cell is its text with
every digit replaced by 9, so that 31/01/2024 has the shape 99/99/9999. A column has few distinct shapes,
and each is parsed only once.
"""
