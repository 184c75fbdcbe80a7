"""Writes the SQL that DuckDB runs, for plain SQL statements and for the plain parts of expressions.

Start at `writer.py`.
"""
