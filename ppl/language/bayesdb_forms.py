"""BayesDB's forms that this language does not offer, each with the way to do it here."""

import re
from collections.abc import Sequence

# Each pattern is matched against a statement's tokens, in capitals and with a space between them.
_FORMS = (
    (r"^(REGRESS)\b", "Write ESTIMATE CONTRAST OF y BETWEEN (x = 0) AND (x = 1) GIVEN (z) BY p."),
    (r"^(PRAGMA)\b", "Use DESCRIBE name, or SHOW TABLES."),
    (r"^CREATE (BTABLE)\b", "Write CREATE TABLE t FROM 'file', and then CREATE POPULATION p FOR t."),
    (r"^CREATE (DEFAULT GENERATOR)\b", "Leave out DEFAULT: a population's only generator is its default."),
    (r"^ALTER TABLE \S+ ((UN)?SET DEFAULT GENERATOR)", "Name the generator, or add MODELED BY."),
    (r"^ESTIMATE (COLUMNS) OF\b", "Write ESTIMATE ... FROM VARIABLES OF p."),
    (r"^ESTIMATE (PAIRWISE) \w", "Write ESTIMATE ... FROM PAIRWISE VARIABLES OF p, or FROM PAIRWISE p."),
    (
        r"^(ALTER (GENERATOR|METAMODEL|ANALYSIS SCHEMA))\b(?! \S+ RENAME)",
        "Only RENAME TO changes a generator. Create another, with clauses such as ENSURE a, b DEPENDENT.",
    ),
    (r"^CREATE .*[(;,{] (SUBSAMPLE)\b", "Fit the whole table, or one made by SELECT ... USING SAMPLE n."),
    (r"^CREATE .* AND (EXPOSE)\b", "List the latent variable among the outputs, as in (x, y, z) ~ model."),
    (r"^CREATE .*[(;,{] (LATENT) \S+ \w", "A name on the left of ~ that is no column is latent."),
    (r"^CREATE .*(SET CATEGORY MODEL)", "Give the variable a statistical type, such as MAGNITUDE or COUNTS."),
    (
        r"^ANALYZE .*[(;,] (VARIABLES|SKIP|ROWS|SUBPROBLEMS?|LOOM)\b",
        "ANALYZE updates the whole generator. Leave that out, or make a generator of fewer variables.",
    ),
    (r"^(?:ESTIMATE|INFER|SIMULATE) .* (ISNULL|NOTNULL)\b", "Write IS NULL or IS NOT NULL."),
    (
        r"^(?:ESTIMATE|INFER|SIMULATE) .* (GLOB|REGEXP|MATCH|ESCAPE) '",
        "Use LIKE, or regexp_matches(x, 'a.*').",
    ),
    (r"^(?:ESTIMATE|INFER|SIMULATE) .* (COLLATE) \w", "Compare lower(x), or use ILIKE."),
    (r"(WITH RESPECT TO) (\* |\( [^()]*,)", "Name one variable: rows are alike within that variable's view."),
    (r"\b(TYPICALITY)\b", "Rank the rows by PREDICTIVE PROBABILITY OF x GIVEN (*)."),
)
_NAMES = (
    ("cyclic", "Model the angle's sine and cosine."),
    ("ordinary_least_squares", "Use the linear regression that SHOW GPMS lists."),
    ("(inline_)?venturescript", "Write the distribution as a clause of the generator, or as a plugin."),
    ("loom|lovecat|multivariate_kde|multivariate_knn", "Leave it out, or use a model that SHOW GPMS lists."),
    (r"bayesdb_\w+", "Use SHOW POPULATIONS, SHOW GENERATORS and DESCRIBE."),
    ("columns", "Write ESTIMATE ... FROM VARIABLES OF p."),
    ("sqlite_master", "Use SHOW TABLES and DESCRIBE."),
)


def absent_form(keys: Sequence[str]) -> str | None:
    """Return the error message for a statement that does not parse, if it has one of these forms."""
    text = " ".join(keys)
    for pattern, instead in _FORMS:
        if found := re.search(pattern, text):
            return f"This use of BayesDB's {found[1]} is not offered here. {instead}"
    return None


def absent_name(message: str) -> str | None:
    """Return a better message for an error about an unknown name, if BayesDB knew that name."""
    for pattern, instead in _NAMES:
        unknown = rf"(?:There is no [\w ,]+ '|Table with name )({pattern})\b"
        if found := re.search(unknown, message, re.IGNORECASE):
            return f"BayesDB's {found[1]} is not offered here. {instead}"
    return None
