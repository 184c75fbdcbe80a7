"""Measures how often the answers are right, beside other tools. Start at `__main__.py`."""
