"""The DuckDB database, which holds users' tables and the records of populations and generators.

Start at `database.py` for tables and SQL, and at `storage.py` for the records.
"""
