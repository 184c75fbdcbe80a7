"""Rules that hold in every row of a table, and could not by chance: finding them, and keeping them in draws.

Start at `rule_book.py`. `scales.py` has the rules of one column, and `orders.py`, `identities.py` and
`nestings.py` each have one kind of rule among several.
"""
