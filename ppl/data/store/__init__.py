"""The DuckDB database: users' tables, and the records of fitted generators. Start at `database.py`."""
