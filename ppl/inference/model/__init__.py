"""What a generator is, as data: its specification, its written distributions, and the graph of one draw.

Start at `spec.py`, then `graph.py`.
"""
