"""Answers one query on one draw: rules simplify it, and estimators compute or sample what is left.

Start at `information.py`.
"""
