"""Summaries over many pairs of variables: correlations, groups, and dependence that a fit has missed.

Start at `table.py`.
"""
