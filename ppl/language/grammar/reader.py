"""Parses the tokens of one statement into its tree, and refuses a statement that nests too deeply.

This is where `ppl.language.parser` enters the grammar.
"""

import pyparsing as pp

from ppl.language.expressions import Node
from ppl.language.grammar.commands import statement
from ppl.language.grammar.elements import too_nested
from ppl.language.grammar.operators import too_deep
from ppl.language.stream import MAX_DEPTH, TokenStream


def read_statement(stream: TokenStream) -> Node | None:
    """Return the statement's tree, or None if it does not parse. The stream then records how far it got."""
    try:
        # Not `parse_string`, which clears caches that other users of pyparsing share.
        _, (tree,) = statement.parseImpl(stream, 0)
    except pp.ParseBaseException:
        return None
    except RecursionError:  # in case another version of pyparsing needs more frames than were set aside
        raise too_nested(stream, stream.farthest) from None
    if stream.size > MAX_DEPTH // 2:
        _check_depth(tree)
    return tree


def _check_depth(tree: Node) -> None:
    level = [tree]
    for _ in range(MAX_DEPTH):
        level = [child for parent in level for child in parent.children()]
        if not level:
            return
    raise too_deep(level[0].span)
