"""Random syntax trees of every kind, with names chosen to be mistaken for keywords."""

import random

from ppl.language import expressions as ex
from ppl.language import statements as st
from ppl.language.words import COMPARISONS, INFIXES, KEYWORDS, SHOWN_KINDS

AWKWARD = ["gini index", 'say "hi"', "it's", "a;b", "50%", "--", "/*", "2x", "", "a.b", ":p", "\t\n", "a = 1"]
OTHER_SCRIPTS = ["größe", "身長", "ऊँचाई", "ſelect", "x$1", "e"]
TERM_WORDS = ["entropy", "correlation", "predict", "similarity", "estimate", "pairwise", "confidence", "let"]
KEYWORD_NAMES = sorted(word.lower() for word in KEYWORDS)
BINARY = [operator for operator in INFIXES if not operator.endswith(("IN", "BETWEEN"))]
NUMBERS = [0, 1, 14, 10**30, 0.1, 2.0, 1e-7, 1e300, 5e-324]


class Trees:
    """Each method makes one kind of node. `depth` is how many more levels may go below it."""

    def __init__(self, rng: random.Random):
        self.rng = rng

    def pick(self, *options):
        return self.rng.choice(options)

    def make(self, *makers):
        return self.rng.choice(makers)()

    def coin(self):
        return self.rng.random() < 0.5

    def maybe(self, make, *arguments):
        return make(*arguments) if self.coin() else None

    def some(self, make, *arguments, least=1):
        return tuple(make(*arguments) for _ in range(self.rng.randint(least, 2)))

    def text(self):
        return self.pick(*self.pick(AWKWARD, OTHER_SCRIPTS, TERM_WORDS, KEYWORD_NAMES, KEYWORD_NAMES))

    def name(self):
        return ex.Name(self.text())

    def bound(self):
        return ex.Bound(self.pick("p", "from", *OTHER_SCRIPTS))

    def leaf(self):
        return self.make(
            self.name,
            self.name,
            self.bound,
            lambda: ex.Name(self.text(), self.text()),
            lambda: ex.Literal(self.pick(*NUMBERS)),
            lambda: ex.Literal(self.pick(None, True, False, self.text())),
        )

    def expression(self, depth):
        if depth <= 0 or self.rng.random() < 0.2:
            return self.leaf()
        depth -= 1

        def inner():
            return self.expression(depth)

        return self.make(
            *[lambda: ex.Binary(self.pick(*BINARY), inner(), inner())] * 3,
            *[lambda: self.term(depth)] * 3,
            lambda: ex.Binary(self.pick("^", "-", "="), inner(), inner()),
            lambda: ex.Unary(self.pick("-", "+", "NOT"), inner()),
            lambda: self.comparison(depth),
            lambda: self.call(depth),
            lambda: ex.List(self.some(inner, least=0)),
            lambda: ex.Case(self.maybe(inner), self.some(lambda: (inner(), inner())), self.maybe(inner)),
            lambda: ex.Cast(inner(), self.pick("int", "DOUBLE PRECISION", "DECIMAL(10, 2)")),
            lambda: self.pick(ex.Subquery, ex.Exists)(self.query(depth)),
        )

    def comparison(self, depth):
        first, second, third = (self.expression(depth) for _ in range(3))
        return self.make(
            lambda: ex.Binary(self.pick(*COMPARISONS, "AND", "IS"), first, second),
            lambda: ex.Unary("NOT", first),
            lambda: ex.Between(first, second, third, self.coin()),
            lambda: ex.In(first, self.pick((second,), (second, third)), self.coin()),
            lambda: ex.In(first, ex.Subquery(self.query(depth - 1)), self.coin()),
        )

    def option(self, depth):
        return ex.Argument(self.expression(depth), keyword=self.name())

    def argument(self, depth):
        return self.make(
            lambda: self.option(depth),
            lambda: ex.Argument(self.expression(depth), label=self.maybe(self.expression, depth)),
            lambda: ex.Argument(self.pick(ex.Star(), ex.Binary("=", self.name(), self.leaf()))),
        )

    def call(self, depth):
        arguments = self.some(self.argument, depth, least=0)
        return ex.Call(self.name(), arguments, bool(arguments) and self.coin())

    def variables(self, depth=0, least=1):
        queries = [lambda: ex.Subquery(self.query(depth - 1))] * (depth > 0)
        return self.some(self.make, self.name, self.name, self.bound, ex.Star, *queries, least=least)

    def with_events(self, variables, depth):
        return tuple(self.pick(name, name, ex.Event(self.comparison(depth - 1))) for name in variables)

    def condition(self, depth):
        operator, count = self.pick(
            (None, 0),
            (self.pick(*COMPARISONS), 1),
            ("BETWEEN", 2),
            ("NOT BETWEEN", 2),
            ("IN", 1),
            ("NOT IN", 2),
        )
        return ex.Condition(self.name(), operator, tuple(self.expression(depth) for _ in range(count)))

    def term(self, depth):
        given, samples = self.some(self.condition, depth, least=0), self.maybe(self.expression, depth)
        with_ = self.variables(depth, least=0)
        of = self.variables(depth, least=0) if with_ else ()
        to = self.maybe(self.expression, depth)
        return self.make(
            lambda: ex.MutualInformation(
                self.with_events(of, depth), self.with_events(with_, depth), given, samples
            ),
            lambda: ex.Entropy(of if given or samples else self.variables(), given, samples),
            lambda: self.pick(ex.DependenceProbability, ex.DirectDependence, ex.SeparatingSet)(of, with_),
            lambda: ex.Correlation(of, with_, self.coin() or not with_),
            lambda: ex.ProbabilityOf(self.comparison(depth)),
            lambda: ex.Quantile(self.leaf(), self.leaf()),
            lambda: ex.Contrast(
                self.pick(self.name(), ex.Event(ex.Binary("<", self.name(), self.leaf()))),
                *(ex.Condition(self.name(), "=", (self.leaf(),)) for _ in range(2)),
                given,
                samples,
            ),
            lambda: ex.Density(
                self.some(lambda: ex.Condition(self.name(), "=", (to or self.leaf(),))), given
            ),
            lambda: ex.PredictiveProbability(self.variables(), with_),
            lambda: ex.Similarity(self.name(), to and samples, to),
            lambda: ex.Relevance(samples, self.leaf(), (), self.name()),
            lambda: ex.Relevance(None, to, ((ex.Condition(self.name(), "=", (self.leaf(),)),),), self.name()),
            lambda: ex.DensityOfValue(self.leaf(), given),
            lambda: ex.Predict(self.name(), to, samples),
        )

    def item(self, depth):
        value = self.make(ex.Star, *[lambda: self.expression(depth)] * 3, lambda: self.term(depth - 1))
        confidence = self.maybe(self.name) if isinstance(value, ex.Predict) else None
        return st.Item(value, self.maybe(self.name), confidence)

    def reference(self):
        ranges = self.some(self.pick, (0, 3), (7, 7), least=0)
        return st.ModelReference(self.name(), self.maybe(self.name), ranges)

    def tail(self, depth):
        def rarely():
            return self.maybe(self.maybe, self.expression, depth)

        orderings = self.some(lambda: st.Ordering(self.expression(depth), self.coin(), self.coin()), least=0)
        groups = self.maybe(self.some, self.expression, depth) or ()
        return st.Tail(rarely(), groups, rarely(), self.pick(orderings, ()), rarely(), rarely())

    def model_query(self, depth):
        items, model, scope = self.some(self.item, depth), self.reference(), self.pick(*st.Scope)
        subset = self.variables(depth, least=0) if scope is st.Scope.VARIABLE_PAIRS else ()
        first, second = (self.maybe(self.expression, depth - 1) for _ in range(2))
        return self.make(
            lambda: st.Estimate(items, scope, model, subset, self.tail(depth - 1), self.coin()),
            lambda: st.Simulate(
                items, model, self.some(self.condition, depth, least=0), first or self.leaf()
            ),
            lambda: st.Infer(items, model, self.coin(), first, second, self.tail(depth - 1)),
        )

    def query(self, depth):
        return self.make(
            *[lambda: self.model_query(depth)] * 3,
            lambda: st.Sql(
                ("select", "avg", "(", "estimate", ")", "::", "int", ",", self.bound(), "'it''s'")
            ),
            lambda: st.Sql(("SELECT", "*", "FROM", "(", self.model_query(depth - 1), ")", "t")),
            lambda: st.GuessSchema(self.name()),
            lambda: st.Show(self.pick(*SHOWN_KINDS)),
            lambda: st.Describe(
                self.pick(None, "TABLE", "POPULATION", "GENERATOR", "DIAGNOSTICS", "RULES", "COEFFICIENTS"),
                self.name(),
            ),
            lambda: st.Explain(self.model_query(depth - 1)),
        )

    def schema_clause(self):
        if self.coin():
            action = self.pick("MISSING", "SUBJECT", "HOUR", "WEEKDAY", "MONTH", "CHANGE")
            codes = self.some(self.expression, 1) if action == "MISSING" else ()
            return st.SchemaClause(action, self.variables(1), order=codes)
        action, stattype = self.pick(
            ("GUESS", None), ("IGNORE", None), ("SET", self.name()), ("ADD", self.maybe(self.name))
        )
        order = self.some(self.expression, 1, least=0) if stattype else ()
        return st.SchemaClause(action, self.variables(1), stattype, order)

    def clause(self, depth):
        value = self.expression(depth)
        return self.make(
            *[lambda: st.ModelClause(self.variables(1), value, self.variables(least=0), self.coin())] * 2,
            lambda: self.pick(st.ParameterClause, st.LetClause)(self.name(), value),
            lambda: st.EnsureClause(self.variables(), self.coin()),
        )

    def generator(self, depth):
        if self.coin() and self.coin():
            members = self.some(self.name)
            return st.CreateGenerator(self.name(), self.maybe(self.name), None, (), self.coin(), members)
        using = self.maybe(self.make, self.name, lambda: self.call(1))
        if using and self.coin() and self.coin():
            return st.CreateGenerator(self.name(), self.maybe(self.name), using, focused=True)
        clauses = self.some(self.clause, depth, least=0)
        return st.CreateGenerator(self.name(), self.maybe(self.name), using, clauses, self.coin())

    def statement(self, depth=2):
        name, first, second = self.name(), self.coin(), self.coin()
        path = self.pick(ex.Literal(self.text()), self.bound())
        return self.make(
            *[lambda: self.query(depth)] * 5,
            *[lambda: self.generator(depth + 1)] * 4,
            lambda: st.Sql(("INSERT", "INTO", "estimate", "(", "a", ")", self.model_query(1))),
            lambda: st.CreateTableFromFile(name, path, self.some(self.option, 1, least=0), first, second),
            lambda: st.CreateTableAs(name, self.query(1), first, second),
            lambda: st.CreatePopulation(name, self.name(), self.some(self.schema_clause, least=0), first),
            lambda: st.AlterPopulation(name, self.some(self.schema_clause)),
            lambda: st.Initialize(self.expression(1), self.reference(), first),
            lambda: st.Analyze(self.reference(), *self.pick((None, None), (self.expression(1), "SECONDS"))),
            lambda: st.Analyze(
                self.reference(), self.expression(1), "ITERATIONS", self.expression(1), "MINUTES"
            ),
            lambda: st.Rename(self.pick("POPULATION", "GENERATOR"), name, self.name()),
            lambda: st.Drop("MODELS", name, first, ((0, 3), (7, 7))),
            lambda: st.Sql(("SELECT", ex.ListedColumns(ex.Name("t"), st.Show("TABLES")), ",", ex.Bound("1"))),
            lambda: st.Drop(self.pick("TABLE", "POPULATION", "GENERATOR", "MODELS"), name, first),
        )
