"""Answers one query on one chain: rules simplify it, and estimators compute or sample what is left.

Start at `information.py`. `integrals.py` holds what the estimators share.
"""
