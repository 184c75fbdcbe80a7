"""The Markov chain of a generator, which joins its GPMs, its parameters and its missing values.

Start at `composite.py`.
"""
