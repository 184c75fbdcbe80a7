"""Makes tables whose dependencies are known, so that answers can be scored. Start at `planted.py`.

These are generators of test data, and have nothing to do with CREATE GENERATOR. `plain_pairs.py` does the
same job for a real table, by listing the pairs that are related beyond doubt.
"""
