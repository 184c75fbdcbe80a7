"""Measures time and memory, beside Lace where it does the same work. Start at `__main__.py`."""
