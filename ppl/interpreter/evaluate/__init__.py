"""Evaluates the expressions of ESTIMATE and INFER.

Terms such as MUTUAL INFORMATION go to `ppl.inference` in batches, and the rest to DuckDB. Start at
`evaluator.py`.
"""
