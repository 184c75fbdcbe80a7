"""The populations and generators of a database, and how they are found and saved. Start at `catalog.py`."""
