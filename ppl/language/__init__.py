"""The language as text: the tokenizer, the grammar, the syntax trees, and a printer from trees to text.

It knows no tables and no statistics. Start at `statements.py` for the trees, and at `parser.py` for `parse`.
"""

from ppl.language import expressions, statements
from ppl.language.bayesdb_forms import absent_name
from ppl.language.expressions import Condition, Expression, Name, Node, Query, Star, Term, Variables
from ppl.language.parser import is_complete, parse, starts_statement
from ppl.language.printer import to_text
from ppl.language.spelling import spell_literal, spell_name
from ppl.language.statements import (
    CreateGenerator,
    CreatePopulation,
    ModelReference,
    Ordering,
    SchemaClause,
    Scope,
    Sql,
)
from ppl.language.tokens import Kind, quote, tokenize, unquote
from ppl.language.trees import conjuncts, leaves, rewrite
from ppl.language.words import KEYWORDS, STATEMENT_WORDS

__all__ = [
    "KEYWORDS",
    "STATEMENT_WORDS",
    "Condition",
    "CreateGenerator",
    "CreatePopulation",
    "Expression",
    "Kind",
    "ModelReference",
    "Name",
    "Node",
    "Ordering",
    "Query",
    "SchemaClause",
    "Scope",
    "Sql",
    "Star",
    "Term",
    "Variables",
    "absent_name",
    "conjuncts",
    "expressions",
    "is_complete",
    "leaves",
    "parse",
    "quote",
    "rewrite",
    "spell_literal",
    "spell_name",
    "starts_statement",
    "statements",
    "to_text",
    "tokenize",
    "unquote",
]
