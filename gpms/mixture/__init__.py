"""Dirichlet process mixtures over groups of columns: the sampler and the queries behind CrossCat and DPMM.

The words used throughout:

- A *part* is the real or the categorical side of a column. A column with point masses has both.
- A *unit* is a set of columns that always share a view. It is one column unless the user says otherwise.
- A *view* is a set of units with one partition of the rows into *clusters*.
"""
