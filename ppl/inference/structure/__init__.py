"""Find the direct relations among a generator's variables, and the directions that they imply.

Start at `search.py`. It leaves a table to the PC search in `pc.py`, and a network with no data to
`written.py`.
"""
