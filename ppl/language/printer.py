"""Prints syntax trees as text that parses back to the same tree. Generators are stored in this form."""

from collections.abc import Iterable

from ppl.language import expressions as ex
from ppl.language import statements as st
from ppl.language.spelling import ends_open, precedence_of, spell_literal, spell_name, starts_like_option
from ppl.language.words import GENERATOR_REPORTS, INFIXES, PREFIXES, Precedence


def to_text(node: ex.Node) -> str:
    """Return a node's text, with only the parentheses that it needs and no final semicolon."""
    if isinstance(node, ex.Term):
        return _term(node)
    if isinstance(node, ex.Expression):
        return _expression(node)
    if isinstance(node, ex.Query):
        return _query(node)
    return _part(node) if isinstance(node, _PARTS) else _command(node)


def _words(*words: str | None) -> str:
    return " ".join(word for word in words if word)


def _commas(nodes: Iterable[ex.Node]) -> str:
    return ", ".join(map(to_text, nodes))


def _if(condition: object, text: str) -> str:
    return text if condition else ""


def _after(keyword: str, node: ex.Node | None) -> str:
    return "" if node is None else _words(keyword, to_text(node))


def _operand(node: ex.Expression, min_precedence: int) -> str:
    """Print an operand, in parentheses if its operator binds less tightly than `min_precedence`."""
    return f"({to_text(node)})" if precedence_of(node) < min_precedence else to_text(node)


def _enclosed(node: ex.Expression) -> str:
    return to_text(node) if isinstance(node, ex.Subquery) else f"({to_text(node)})"


def _closed(node: ex.Expression) -> str:
    """Print an expression so that it cannot absorb a GIVEN, WITH or USING that follows it."""
    return _enclosed(node) if ends_open(node) else to_text(node)


def _amount(before: str, node: ex.Expression | None, after: str | None = None) -> str:
    """Print a count or a threshold between its keywords, as in `USING 100 SAMPLES`."""
    if node is None:
        return ""
    is_number = isinstance(node, ex.Literal) and type(node.value) in (int, float)
    return _words(
        before, to_text(node) if is_number or isinstance(node, ex.Bound) else _enclosed(node), after
    )


def _samples(node: ex.Expression | None) -> str:
    return _amount("USING", node, "SAMPLES")


def _variables(keyword: str, variables: ex.Targets) -> str:
    listed = _commas(variables)
    is_bare = len(variables) == 1 and not isinstance(variables[0], ex.Event)
    return _if(variables, _words(keyword, listed if is_bare else f"({listed})"))


def _given(conditions: tuple[ex.Condition, ...]) -> str:
    return _if(conditions, f"GIVEN ({_commas(conditions)})")


def _expression(node: ex.Expression) -> str:
    match node:
        case ex.Literal(value):
            return spell_literal(value)
        case ex.Name(text, qualifier):
            return spell_name(text) if qualifier is None else f"{spell_name(qualifier)}.{spell_name(text)}"
        case ex.Bound(name):
            return f"?{name}" if name.isdecimal() else f":{name}"
        case ex.Star():
            return "*"
        case ex.Unary(operator, operand):
            inner = _operand(operand, PREFIXES[operator])
            # Two minus signs in a row would start a comment.
            return operator + _if(operator == "NOT" or inner.startswith("-"), " ") + inner
        case ex.Binary("^", left, right):
            return f"{_operand(left, Precedence.OPERAND)} ^ {_operand(right, Precedence.SIGN)}"
        case ex.Binary(operator, left, right):
            return f"{_operand(left, INFIXES[operator])} {operator} {_operand(right, INFIXES[operator] + 1)}"
        case ex.Between(operand, low, high, negated):
            ends = " AND ".join([_operand(end, Precedence.CONCATENATION) for end in (low, high)])
            return _words(_operand(operand, Precedence.COMPARISON), _if(negated, "NOT"), "BETWEEN", ends)
        case ex.In(operand, members, negated):
            listed = to_text(members) if isinstance(members, ex.Subquery) else f"({_commas(members)})"
            return _words(_operand(operand, Precedence.COMPARISON), _if(negated, "NOT"), "IN", listed)
        case ex.Subquery(query):
            return f"({to_text(query)})"
        case ex.ListedColumns(table, query):
            return f"{to_text(table)}.({to_text(query)})"
        case ex.Exists(query):
            return f"EXISTS ({to_text(query)})"
        case ex.List(members):
            return f"[{_commas(members)}]"
        case ex.Call(function, arguments, distinct):
            return f"{to_text(function)}({_words(_if(distinct, 'DISTINCT'), _commas(arguments))})"
        case ex.Case(tested, branches, otherwise):
            cases = [f"WHEN {to_text(test)} THEN {to_text(value)}" for test, value in branches]
            return _words("CASE", _after("", tested), *cases, _after("ELSE", otherwise), "END")
        case ex.Cast(operand, type_name):
            return f"CAST({to_text(operand)} AS {type_name})"
    raise TypeError(f"no text for {node!r}")


def _term(node: ex.Term) -> str:
    match node:
        case ex.MutualInformation(of, with_, given, samples):
            pair = _variables("OF", of), _variables("WITH", with_)
            return _words("MUTUAL INFORMATION", *pair, _given(given), _samples(samples))
        case ex.Entropy(of, given, samples):
            return _words("ENTROPY", _variables("OF", of), _given(given), _samples(samples))
        case ex.DependenceProbability(of, with_):
            return _words("DEPENDENCE PROBABILITY", _variables("OF", of), _variables("WITH", with_))
        case ex.DirectDependence(of, with_):
            return _words("DIRECT DEPENDENCE PROBABILITY", _variables("OF", of), _variables("WITH", with_))
        case ex.SeparatingSet(of, with_):
            return _words("SEPARATING SET", _variables("OF", of), _variables("WITH", with_))
        case ex.Correlation(of, with_, pvalue):
            return _words(
                "CORRELATION", _if(pvalue, "PVALUE"), _variables("OF", of), _variables("WITH", with_)
            )
        case ex.ProbabilityOf(comparison):
            return f"PROBABILITY OF ({to_text(comparison)})"
        case ex.Quantile(level, of):
            return f"{_amount('QUANTILE', level)} OF ({to_text(of)})"
        case ex.Contrast(of, first, second, given, samples):
            outcome = f"({to_text(of)})" if isinstance(of, ex.Event) else to_text(of)
            between = f"BETWEEN ({to_text(first)}) AND ({to_text(second)})"
            return _words("CONTRAST OF", outcome, between, _given(given), _samples(samples))
        case ex.Density(targets, given):
            return _words(f"PROBABILITY DENSITY OF ({_commas(targets)})", _given(given))
        case ex.DensityOfValue(value, given):
            return _words(f"PROBABILITY DENSITY OF VALUE {_enclosed(value)}", _given(given))
        case ex.Relevance(of, existing, hypothetical, context):
            values = ", ".join(f"({_commas(row)})" for row in hypothetical)
            examples = [
                f"EXISTING ROWS {_enclosed(existing)}" if existing else "",
                values and f"HYPOTHETICAL ROWS WITH VALUES ({values})",
            ]
            opening = _words("PREDICTIVE RELEVANCE", f"OF {_enclosed(of)}" if of else "", "TO")
            return _words(opening, " AND ".join(filter(None, examples)), _after("IN THE CONTEXT OF", context))
        case ex.PredictiveProbability(of, others):
            return _words("PREDICTIVE PROBABILITY", _variables("OF", of), _variables("GIVEN", others))
        case ex.Similarity(context, first, second):
            rows = [f"{word} {_enclosed(row)}" for word, row in (("OF", first), ("TO", second)) if row]
            return _words("SIMILARITY", *rows, _after("IN THE CONTEXT OF", context))
        case ex.Predict(variable, threshold, samples):
            return _words(
                _after("PREDICT", variable), _amount("WITH CONFIDENCE", threshold), _samples(samples)
            )
    raise TypeError(f"no text for {node!r}")


def _positional(node: ex.Expression) -> str:
    text = to_text(node)
    return f"({text})" if starts_like_option(text) else text


def _condition(node: ex.Condition) -> str:
    if node.operator in ("IN", "NOT IN"):
        values = f"({_commas(node.values)})"
    else:
        values = " AND ".join([_operand(value, Precedence.CONCATENATION) for value in node.values])
    return _words(to_text(node.variable), node.operator, values)


def _schema_clause(node: st.SchemaClause) -> str:
    opening = {
        "GUESS": "GUESS STATTYPES OF",
        "IGNORE": "IGNORE",
        "SET": "SET STATTYPES OF",
        "ADD": "ADD VARIABLE" if [type(column) for column in node.columns] == [ex.Name] else "ADD VARIABLES",
        "MISSING": "SET MISSING OF",
        "SUBJECT": "SET SUBJECT TO",
    }.get(node.action, f"ADD {node.action} OF")
    stattype = "TO" if node.action == "MISSING" else _after(_if(node.action == "SET", "TO"), node.stattype)
    return _words(_variables(opening, node.columns), stattype, _if(node.order, f"({_commas(node.order)})"))


_PARTS = (
    ex.Argument
    | ex.Condition
    | ex.Event
    | st.ModelReference
    | st.Item
    | st.Ordering
    | st.Tail
    | st.SchemaClause
    | st.Clause
)


def _part(node: ex.Node) -> str:
    match node:
        case ex.Argument(value, keyword=ex.Name() as keyword):
            return f"{to_text(keyword)} = {to_text(value)}"
        case ex.Argument(value, label=label):
            return _positional(value) if label is None else f"{_positional(label)}: {to_text(value)}"
        case ex.Condition():
            return _condition(node)
        case ex.Event(test):
            return to_text(test)
        case st.ModelReference(name, modeled_by, models):
            return _words(
                to_text(name),
                _after("MODELED BY", modeled_by),
                _if(models, f"USING MODELS {_ranges(models)}"),
            )
        case st.Item(value, alias, confidence):
            return _words(to_text(value), _after("AS", alias), _after("CONFIDENCE", confidence))
        case st.Ordering(value, descending, nulls_first):
            return _words(to_text(value), _if(descending, "DESC"), _if(nulls_first, "NULLS FIRST"))
        case st.Tail():
            return _words(
                _after("WHERE", node.where),
                _if(node.group_by, f"GROUP BY {_commas(node.group_by)}"),
                _after("HAVING", node.having),
                _if(node.order_by, f"ORDER BY {_commas(node.order_by)}"),
                _count("LIMIT", node.limit),
                _count("OFFSET", node.offset),
            )
        case st.SchemaClause():
            return _schema_clause(node)
        case st.ModelClause(outputs, right_side, inputs, override=True):
            opening = _variables("OVERRIDE MODEL FOR", outputs)
            return _words(opening, _variables("GIVEN", inputs), _after("USING", right_side))
        case st.ModelClause(outputs, right_side, inputs):
            written = _closed(right_side) if inputs else to_text(right_side)
            return _words(_variables("", outputs), "~", written, _variables("GIVEN", inputs))
        case st.ParameterClause(name, prior):
            return f"PARAMETER {to_text(name)} ~ {to_text(prior)}"
        case st.LetClause(name, value):
            return f"LET {to_text(name)} = {to_text(value)}"
        case st.EnsureClause(variables, dependent):
            return _words(
                _variables("ENSURE VARIABLES", variables), "DEPENDENT" if dependent else "INDEPENDENT"
            )
    raise TypeError(f"no text for {node!r}")


def _ranges(models: tuple[tuple[int, int], ...]) -> str:
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in models)


def _count(keyword: str, node: ex.Expression | None) -> str:
    return "" if node is None else f"{keyword} {_operand(node, Precedence.CONCATENATION)}"


def _infer(node: st.Infer) -> str:
    settings = _words(_amount("WITH CONFIDENCE", node.threshold), _samples(node.samples))
    *items, last = node.items
    is_exposed = settings and last.alias is None and last.confidence is None
    listed = ", ".join([*map(to_text, items), _closed(last.expression) if is_exposed else to_text(last)])
    source = _after("FROM", node.reference)
    return _words("INFER", _if(node.explicit, "EXPLICIT"), listed, settings, source, to_text(node.tail))


def _query(node: ex.Query) -> str:
    match node:
        case st.Estimate(items, scope, reference, subset, tail, distinct):
            opening = _words(
                "SIMULATE" if scope is st.Scope.MODELS else "ESTIMATE", _if(distinct, "DISTINCT")
            )
            return _words(
                opening, _commas(items), _after(scope, reference), _variables("FOR", subset), to_text(tail)
            )
        case st.Simulate(items, reference, given, limit):
            return _words(
                "SIMULATE", _commas(items), _after("FROM", reference), _given(given), _count("LIMIT", limit)
            )
        case st.Infer():
            return _infer(node)
        case st.Sql(pieces):
            return " ".join([piece if isinstance(piece, str) else to_text(piece) for piece in pieces])
        case st.GuessSchema(table):
            return _after("GUESS SCHEMA FOR", table)
        case st.Show(shown):
            return f"SHOW {shown}"
        case st.Describe(kind, name):
            return _words("DESCRIBE", kind, _if(kind in GENERATOR_REPORTS, "OF"), to_text(name))
        case st.Explain(query):
            return _after("EXPLAIN", query)
    raise TypeError(f"no text for {node!r}")


def _create(kind: str, name: ex.Name, if_not_exists: bool, temporary: bool = False) -> str:
    return _words("CREATE", _if(temporary, "TEMP"), kind, _if(if_not_exists, "IF NOT EXISTS"), to_text(name))


def _block(clauses: tuple[ex.Node, ...]) -> str:
    return _if(clauses, "(\n" + "".join(f"  {to_text(clause)};\n" for clause in clauses) + ")")


def _command(node: ex.Node) -> str:
    match node:
        case st.CreateTableFromFile(name, path, options, temporary, if_not_exists):
            opening = _create("TABLE", name, if_not_exists, temporary)
            return _words(opening, _after("FROM", path), _if(options, f"({_commas(options)})"))
        case st.CreateTableAs(name, query, temporary, if_not_exists):
            return _words(_create("TABLE", name, if_not_exists, temporary), _after("AS", query))
        case st.CreatePopulation(name, table, schema, if_not_exists):
            return _words(_create("POPULATION", name, if_not_exists), _after("FOR", table), _block(schema))
        case st.AlterPopulation(name, changes):
            return _words(_after("ALTER POPULATION", name), _commas(changes))
        case st.CreateGenerator(name, population, using, clauses, if_not_exists, members, focused):
            opening = _create("GENERATOR", name, if_not_exists)
            if members:
                return _words(opening, _after("FOR", population), f"AS BEST OF ({_commas(members)})")
            if focused:
                return _words(opening, _after("FOR", population), _after("AS FOCUSED", using))
            return _words(opening, _after("FOR", population), _after("USING", using), _block(clauses))
        case st.Initialize(count, reference, if_not_exists):
            opening = _amount("INITIALIZE", count, "MODELS")
            return _words(opening, _if(if_not_exists, "IF NOT EXISTS"), _after("FOR", reference))
        case st.Analyze(reference, amount, unit, other_amount, other_unit):
            limits = _amount("FOR", amount, unit), _amount("OR", other_amount, other_unit)
            return _words(_after("ANALYZE", reference), *limits)
        case st.Rename(kind, name, new_name):
            return _words(_after(f"ALTER {kind}", name), _after("RENAME TO", new_name))
        case st.Drop(kind, name, if_exists, models):
            return _words(
                "DROP",
                kind,
                _ranges(models),
                _if(kind == "MODELS", "FROM"),
                _if(if_exists, "IF EXISTS"),
                to_text(name),
            )
    raise TypeError(f"no text for {node!r}")
