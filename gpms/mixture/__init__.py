"""The collapsed sampler and the queries that CrossCat and the diagonal DPMM share.

Start at `sampler.py` for fitting and at `draw.py` for queries. `priors.py` states the priors. The words used
throughout:

- A *part* is the real or the categorical side of a column. A column with point masses has both.
- A *group* is a must-link group: columns that always share a view. It is one column unless the user
  declares some dependent. Groups declared independent have a *cannot-link* constraint.
- A *view* is a set of groups with one partition of the rows into *clusters*.
- A *subset* is a few groups that one move takes into or out of a view together.
- A group's *neighbors* are the groups that a quick screen finds most related to it.
"""
