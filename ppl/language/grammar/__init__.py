"""The pyparsing grammar, over the tokens of one statement.

Start at `commands.py`, whose `statement` is the top rule. `elements.py` has the combinators that all rules
are built from.

Alternatives are told apart by their first few tokens, and `-` in place of `+` commits to one, so nothing long
is read twice. A rule's values fill its node's fields by position.
"""
