"""The data structures of a generator: its specification, its conditionals, and the graph of one draw.

Start at `spec.py`, then `graph.py`.
"""
