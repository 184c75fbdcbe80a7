"""The words and operators of the language, shared by the grammar and the printer."""

from enum import IntEnum


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


STATEMENT_WORDS = _words(
    """ALTER ANALYZE CREATE DELETE DESCRIBE DROP ESTIMATE EXPLAIN FROM GUESS INFER INITIALIZE INSERT SELECT
    SHOW SIMULATE UPDATE VALUES WITH"""
)
TRANSACTION_WORDS = _words("BEGIN COMMIT ROLLBACK")

RESERVED = _words(
    "AND AS BY CASE DISTINCT ELSE FALSE FROM GIVEN NOT NULL OR SELECT THEN TRUE WHEN WHERE WITH"
)
"""These are names only in double quotes, or where the next token rules out the keyword."""

CONTINUATIONS = RESERVED | _words(
    """ASC ASSUMING BETWEEN DESC END FOR HAVING ILIKE IN IS LIKE
    LIMIT MODELED MODELLED NULLS OFFSET USING WITHIN"""
)
"""These can follow a name, so in `predict DESC` or `pairwise LIMIT 3` the first word is the name."""

KEYWORDS = (STATEMENT_WORDS | CONTINUATIONS) | _words(
    """ADD ANALYSES ANALYSIS ARE BASELINE BEST CAST CHECKPOINT COLUMNS CONDITIONAL CONFIDENCE CONTEXT
    CHANGE CHANGES MISSING MONTH MONTHS SUBJECT WEEKDAY WEEKDAYS
    CORRELATION DENSITY DEPENDENCE DEPENDENT DIAGNOSTICS DIRECT ENSURE ENTROPY EXISTS EXPLICIT FIRST FOCUSED
    GENERATIVE GENERATOR GENERATORS GPMS GROUP HOUR HOURS IF IGNORE INDEPENDENT INFORMATION INTO ITERATION
    ITERATIONS LAST LET METAMODEL MINUTE MINUTES MODEL MODELS MUTUAL OF OPTIMIZED ORDER OVERRIDE PAIRWISE
    PARAMETER POPULATION POPULATIONS PREDICT PREDICTIVE PROBABILITY PVALUE QUIET REPLACE SAMPLE SAMPLES
    SCHEMA SECOND SECONDS SEPARATING SET SIMILARITY STATTYPE STATTYPES TABLE TABLES TEMP TEMPORARY THE TO
    VARIABLE VARIABLES VIEW WAIT ACCURACY EXISTING HYPOTHETICAL RELEVANCE RENAME RESPECT ROWS VALUE"""
)

SHOWN_KINDS = ("TABLES", "POPULATIONS", "GENERATORS", "GPMS")


class Precedence(IntEnum):
    """How tightly an operator binds, from the loosest to the tightest."""

    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    CONCATENATION = 5
    SUM = 6
    PRODUCT = 7
    SIGN = 8
    POWER = 9
    OPERAND = 10


COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
SYNONYMS = {"==": "=", "<>": "!=", "**": "^"}
PREFIXES = {"NOT": Precedence.NOT, "-": Precedence.SIGN, "+": Precedence.SIGN}
INFIXES = {
    "OR": Precedence.OR,
    "AND": Precedence.AND,
    **dict.fromkeys((*COMPARISONS, "IS", "IS NOT"), Precedence.COMPARISON),
    **{
        negation + word: Precedence.COMPARISON
        for word in ("LIKE", "ILIKE", "BETWEEN", "IN")
        for negation in ("", "NOT ")
    },
    "||": Precedence.CONCATENATION,
    **dict.fromkeys("+-", Precedence.SUM),
    **dict.fromkeys("*/%", Precedence.PRODUCT),
    "^": Precedence.POWER,
}
