"""Compiles a CREATE GENERATOR statement to a model specification. Start at `compiler.py`."""
