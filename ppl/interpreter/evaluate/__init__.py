"""Evaluates the expressions of ESTIMATE and INFER: terms such as MUTUAL INFORMATION in batches, and the
rest in DuckDB. Start at `evaluator.py`.
"""
